"""SBML through libSBML. The rooms `reading` and `writing` share the form of its mathematics, `terms`."""
