"""The model as typed, its checks, and the flat system that it expands to."""
