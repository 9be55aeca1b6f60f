"""Advancing runs. It offers `running.ensemble.Ensemble`, with its `Settings` and `State`.

Rooms: `planning` works out what a kernel must compute, `kernel` holds the code that all methods share, and
`running` compiles kernels and drives them from Python. Beside them is a file or a folder for each method.
"""
