"""Fitting with chance, where the likelihood is a particle filter's and so is itself noisy.

Iterated filtering climbs to the top. Filters at many points about it are then smoothed into a `Surface`,
which stands in for the likelihood wherever one without noise is needed. Particle MCMC uses the filter itself.
"""
