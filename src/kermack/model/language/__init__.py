"""Expressions and flows as text: the parser, its syntax trees, and errors that show the user's line."""
