"""The numbered form of a model that every later stage reads, and the passes over its expressions.

`system` and `nodes` are the data. `operations` is the one table of what a node may do, with its rules in
`derivative_rules` and `interval_rules`. `evaluate` and `differentiate` apply the table.
"""
