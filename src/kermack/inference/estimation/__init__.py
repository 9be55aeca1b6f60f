"""What a likelihood says about its unknowns.

Given a `Problem`, it offers the best fit from many starts (`search`), profile-likelihood intervals (`trace`),
draws from the posterior (`sample`, `resample`), and in `diagnostics` the warnings about convergence, bounds
and identifiability.
"""
