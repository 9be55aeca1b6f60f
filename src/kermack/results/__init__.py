"""`Result`, the plain arrays behind it (`Contents`), its summaries and its files."""
