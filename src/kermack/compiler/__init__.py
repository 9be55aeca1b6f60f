"""Vector machine code from Python expressions. The only package that knows LLVM."""
