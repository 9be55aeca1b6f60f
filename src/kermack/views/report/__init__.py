"""One self-contained page on a result, an analysis or a fit."""
