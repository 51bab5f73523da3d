"""Measurements of speed, memory and statistical validity. Run them through the Makefile."""
