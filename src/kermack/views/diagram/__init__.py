"""The stock-and-flow diagram: its `parts`, their `placement` and the `drawing`."""
