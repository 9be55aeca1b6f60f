"""The `ode` method.

`integrator` does all but the stepping, and `adaptive` chooses the steps of `dormand_prince` and `rosenbrock`.
"""
