"""Dates and times, as people and agencies write them.

It offers `given_date.given_date`, for one date in an option or a model, and `dates.spell`, for what a cell
says of a date; neither imports pandas. For a whole table, `time_columns` finds the columns of times,
`row_times` reads them, and `calendars` settles what single cells leave open. `interval` finds how often a
series is reported, and `time_names` what a column's name says of its times.
"""
