"""One self-contained page on a result, an analysis or a fit."""

from kermack.views.report.page import write_report

__all__ = ["write_report"]
