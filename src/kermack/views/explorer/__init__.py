"""A local page on which sliders drive a model."""
