"""Learning what the covariates do to the mean of the dose, and with it to each outcome's mean.

The mean is a sum of terms: lines, curves, cycles, categories and their products. Each term is a
Gaussian process in a finite basis, whose size and smoothness the data chooses. `docs/method.md` has
the whole method. The work is in float64 on the CPU, wherever the model then runs.
"""
