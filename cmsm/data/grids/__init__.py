"""From the files of a grid to one table."""
