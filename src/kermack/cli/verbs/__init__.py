"""A file for each verb, whose function `command` is imported only when it is asked for."""
