"""simulate, sweep, solve, compare and sensitivity.

`after` and `options` turn their keywords into `Settings`, and an `Experiment` runs a model with those.
"""
