"""The textbook R0: where the model settles with no infection, and over its cycle. It offers `r0`."""
