"""One file for each format, and `formats`, the table of them."""
