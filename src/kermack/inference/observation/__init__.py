"""What the data are, and what in the model they are compared with.

It offers a checked `Specification` of a fit, tables in one form (`as_table`), the `Timeline` between dates
and the model's times, the columns and rows that a likelihood reads, and warnings about data that may not
mean what they are taken for (`data_warnings`).
"""
