"""What the bounds mean: effects, the calibration of Λ, and overlap."""
