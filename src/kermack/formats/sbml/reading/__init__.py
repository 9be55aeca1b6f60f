"""From an SBML file to a model, by way of a `Network`. It offers `read_sbml`."""
