"""Runs and searches over runs, and their results."""
