"""Python's side of a run. It offers `Ensemble`, `Settings` and `State`.

An ensemble checks its `points`, and hands a `job` to `workers` on this machine or to `remote` ones.
"""
