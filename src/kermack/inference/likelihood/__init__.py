"""How probable the data are, for any values of the unknowns.

It offers the `Problem`, which gives the predictions, cost and slopes of a batch of points, and the `Space`
of coordinates in which those points lie. The families of noise, the priors, and each unknown's first guess
and bounds are defined here.
"""
