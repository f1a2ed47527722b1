"""The likelihood, the penalty and their solvers, on arrays alone.

Everything here solves a batch of R problems at once, because on small matrices a NumPy call
costs more than its arithmetic. Coefficients have shape (R, K, p): problems, groups, terms.
The mathematics is in docs/model.md.
"""
