"""From what was typed to a `System`. It offers `Model` and `flatten`.

Rooms: `language` parses expressions, `input` checks the shape of what was given, `expansion` spreads it over
groups and stages, and `builtin` holds the built-in models.
"""
