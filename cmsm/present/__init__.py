"""Text, frames and plots, from arrays and labels."""
