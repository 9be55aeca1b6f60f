"""Plots, diagrams, reports and the explorer."""
