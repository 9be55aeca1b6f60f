"""Models set against data: fits, forecasts and scores.

It offers the public `fit`, `Fit`, `forecast`, `Forecast` and `score`. The plots and reports read a fit's
`Solution`, from which profiles, draws and predictive bands follow; `storage` keeps a fit as a file.

Its rooms are:

- `observation`: the data, their times, and what each column counts.
- `likelihood`: the unknowns, and the cost of any values of them.
- `estimation`: the best fit, its intervals, MCMC, and the warnings about them.
- `forecasting`: quantiles of the next reports, hub files and scores.
"""
