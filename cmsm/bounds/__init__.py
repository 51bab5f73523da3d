"""Solvers: Gaussian mixtures in, bounds on their mean under hidden confounding out."""
