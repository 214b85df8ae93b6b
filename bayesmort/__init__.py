"""Bayesian mortality forecasts for one population or many."""

from importlib import import_module
from typing import Any

from bayesmort._errors import BayesmortError, BayesmortWarning

__version__ = "0.1.0"

# Loaded on first use, so that importing the package and `bayesmort --help` stay quick.
_HOMES = {
    "MortalityData": "bayesmort.data.panel",
    "read": "bayesmort.data.reading",
    "Model": "bayesmort.modelling.model",
    "model": "bayesmort.modelling.model",
    "models": "bayesmort.spec.catalogue",
    "Fit": "bayesmort.results.fit",
    "Forecast": "bayesmort.results.forecast",
    "load": "bayesmort.results.fit",
    "compare": "bayesmort.evaluation.comparison",
    "backtest": "bayesmort.evaluation.backtesting",
    "Backtest": "bayesmort.evaluation.backtest_result",
    "stack": "bayesmort.evaluation.stacking",
    "fit_many": "bayesmort.evaluation.many_fits",
    "cluster_series": "bayesmort.evaluation.clusters",
    "choose_clusters": "bayesmort.evaluation.clusters",
    "plot_age_profile": "bayesmort.results.fit_plots",
    "Kannisto": "bayesmort.demography.kannisto",
}

__all__ = ["BayesmortError", "BayesmortWarning", "datasets", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("bayesmort.data.datasets")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'bayesmort' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
