"""A model's data in one normal form, checked and frozen. It offers `normalised` and `edited`."""
