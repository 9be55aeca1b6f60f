"""The four methods, and the runner that sends batches to their kernels."""
