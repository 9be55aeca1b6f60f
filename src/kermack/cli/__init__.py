"""The command line: flags in, text out. `main` finds one of the `verbs`, which share the other files."""
