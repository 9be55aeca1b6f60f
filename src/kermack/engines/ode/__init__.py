"""The `ode` method."""
