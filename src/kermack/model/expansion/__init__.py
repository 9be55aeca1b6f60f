"""From a model's data to its `System`, with every group and stage written out. It offers `Structure`.

`scopes` resolves names, `algebra` does arithmetic on all groups at once, and the others build a section each.
"""
