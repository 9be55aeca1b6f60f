"""From a model's system to SBML. It offers `sbml_text`."""
