"""From a table to an ensemble: preparing, fitting, assessing and tuning."""
