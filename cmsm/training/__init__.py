"""Data in, a `FittedModel` out: preparing, fitting, assessing and tuning."""
