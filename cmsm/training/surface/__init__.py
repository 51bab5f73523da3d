"""Learning what the covariates do to the mean of the dose, and with it to each outcome's mean.

The mean is a sum of terms: lines, curves, cycles, categories and their products. Each term is a
Gaussian process in a finite basis, whose size and smoothness the data chooses. `docs/method.md` has
the whole method. The work is on the CPU, wherever the model then runs: features and their
products are float32, and all that follows is float64.
"""
