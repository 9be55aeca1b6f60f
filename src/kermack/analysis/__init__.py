"""What follows from a model's equations. It offers `analyze`, the `advice` that runs give, and equilibria.

The room `transmission` finds the infected compartments and the reproduction numbers, and `disease_free` the
R0 of a population that has never met the infection.
"""
