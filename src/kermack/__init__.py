"""Compartmental epidemic models, written once as flows and run four ways.

The names here are the public interface. The subpackages are private, and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING

from kermack.errors import KermackError, KermackWarning
from kermack.version import __version__

if TYPE_CHECKING:
    from kermack.analysis.analyze import Analysis, analyze
    from kermack.experiments.compare import compare
    from kermack.experiments.sensitivity import sensitivity
    from kermack.experiments.simulate import simulate
    from kermack.experiments.solve import solve
    from kermack.experiments.sweep import sweep
    from kermack.formats.load import load
    from kermack.inference.fit import fit
    from kermack.inference.fitted import Fit
    from kermack.inference.forecasting.forecast import Forecast, forecast
    from kermack.inference.forecasting.score import score
    from kermack.model.model import Model
    from kermack.results.result import Result
    from kermack.tables.series.read_data import read_data

__all__ = [
    "Analysis",
    "Fit",
    "Forecast",
    "KermackError",
    "KermackWarning",
    "Model",
    "Result",
    "__version__",
    "analyze",
    "compare",
    "fit",
    "forecast",
    "load",
    "read_data",
    "score",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]

# Each name is imported on first use, so that a command pays only for what it runs.
_HOMES = {
    "Analysis": "analysis.analyze",
    "Fit": "inference.fitted",
    "Forecast": "inference.forecasting.forecast",
    "Model": "model.model",
    "Result": "results.result",
    "analyze": "analysis.analyze",
    "compare": "experiments.compare",
    "fit": "inference.fit",
    "forecast": "inference.forecasting.forecast",
    "load": "formats.load",
    "read_data": "tables.series.read_data",
    "score": "inference.forecasting.score",
    "sensitivity": "experiments.sensitivity",
    "simulate": "experiments.simulate",
    "solve": "experiments.solve",
    "sweep": "experiments.sweep",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'kermack' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"kermack.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
