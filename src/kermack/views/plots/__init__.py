"""Plots of results, fits and forecasts, drawn from their data. `result_plot` chooses among them."""
