"""The part of a fit's display that gives its drifts, volatilities and like parameters."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr

from bayesmort.forecast.blocks import DRAW_DIMS, SERIES_DIMS
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.pace import pace_in_words
from bayesmort.report.display import Section, TextTable

# By the end of the name; the first that fits.
_MEANINGS = {
    "_outside_drift": "drift outside the trend window",
    "_drift": "drift",
    "_slope_sigma": "volatility of the trend",
    "_transient_sigma": "volatility that passes",
    "_sigma": "volatility",
    "_mean": "long-run mean",
    "_rho": "autocorrelation",
    "_theta": "moving average",
    "_age_corr": "correlation over age",
    "_sex_corr": "correlation of the sexes",
    "_corr": "correlation",
    "_tilt": "change of volatility with age",
    "dispersion": "dispersion",
}
_ON_THE_PREDICTOR = ("_drift", "_sigma")
# A parameter with more elements gets one row, of their range.
_MOST_ROWS = 4


def estimate_sections(estimate: Estimate) -> list[Section]:
    link, middle = estimate.structure.spec.link, "median and 95% interval" if estimate.is_bayesian else "estimate"
    header = ("parameter", "is", "for", middle, f"as a change in {link.text}")
    return [
        ("Outlook", pace_in_words(estimate)),
        ("ARIMA orders chosen by AIC", _chosen_orders(estimate)),
        ("Estimates (drifts and volatilities are per year)", TextTable(header, _rows(estimate))),
    ]


def _rows(estimate: Estimate) -> Sequence[tuple[str, ...]]:
    structure, rows = estimate.structure, []
    factors = {variable.name for variable in structure.factors if variable.axes[3]}
    order = {name: at for at, name in enumerate(structure.priors.slots)}
    for name, draws in sorted(estimate.parameters.items(), key=lambda item: order.get(str(item[0]), len(order))):
        if name in factors or {"age", "year", "cohort"} & set(draws.dims):
            continue
        meaning, unit = _meaning(estimate, str(name))
        quantiles = draws.quantile([0.5, 0.025, 0.975], DRAW_DIMS).transpose(..., "quantile")
        medians = quantiles.isel(quantile=0)
        figures = dict(zip(_labels(medians), quantiles.values.reshape(-1, 3), strict=True))
        if medians.size > _MOST_ROWS:
            figures = {_count(medians): np.array([medians.min(), medians.max()])}
        for at, (label, figure) in enumerate(figures.items()):
            effect = _text(figure / unit, ".2%") if unit else ""
            rows.append((*(("", "") if at else (str(name), meaning)), label, _text(figure, "#.3g"), effect))
    return rows


def _meaning(estimate: Estimate, name: str) -> tuple[str, float | None]:
    """In words, and how far the parameter must move to move the predictor by 1, where that is known."""
    structure = estimate.structure
    slots = structure.priors.slots
    below, _, key = name.rpartition("_")
    if name not in slots and any(name.startswith(f"{slot}_") for slot in structure.priors.given):
        return f"{key} in the prior of {below}", None
    meaning = next((words for end, words in _MEANINGS.items() if name.endswith(end)), "")
    owners = [term for term in structure.spec.indices if name.startswith(f"{term.time.name}_")]
    if not owners or not name.endswith(_ON_THE_PREDICTOR):
        return meaning, None
    # A point fit can have a drift that the Bayesian model's constraints remove, and so no slot for it.
    in_units = name not in slots or slots[name].in_units
    return meaning, structure.unit(max(owners, key=lambda term: len(term.time.name))) if in_units else 1.0


def _chosen_orders(estimate: Estimate) -> TextTable:
    rows = []
    for path in [] if estimate.is_bayesian else estimate.structure.paths.values():
        own = {
            str(name).removeprefix(f"{path.name}_"): draws[0, 0]
            for name, draws in estimate.parameters.items()
            if str(name).startswith(f"{path.name}_")
        }
        if not own or not path.time.process:
            continue
        like = min(own.values(), key=lambda figure: figure.ndim)
        for label, at in zip(_labels(like), np.ndindex(like.shape), strict=True):
            if order := path.time.process.chosen_order({suffix: figure.values[at] for suffix, figure in own.items()}):
                rows.append((path.name, label, order))
    return TextTable((), rows)


def _labels(values: xr.DataArray) -> list[str]:
    """Of each element, by the dims along which there are several."""
    named = [dim for dim, size in values.sizes.items() if size > 1 or str(dim).endswith(("_partner", "_pair"))]
    return [" ".join(one) for one in product(*([_label(str(dim), x) for x in values[dim].values] for dim in named))]


def _label(dim: str, label: object) -> str:
    if dim in SERIES_DIMS or dim.endswith("_pair"):
        return str(label)
    return f"with {label}" if dim.endswith("_partner") else f"{dim.rpartition('_')[2]} {label}"


def _count(values: xr.DataArray) -> str:
    series = int(np.prod([size for dim, size in values.sizes.items() if dim in SERIES_DIMS]))
    others = [
        f"{size} {str(dim).rpartition('_')[2]}s"
        for dim, size in values.sizes.items()
        if dim not in SERIES_DIMS and size > 1
    ]
    return " by ".join([f"{series} series"] * (series > 1) + others)


def _text(figures: np.ndarray, form: str) -> str:
    """A median with its interval, or else just the ends of a range."""
    *middle, low, high = (
        f"{one:,.0f}" if abs(one) >= 100 and "%" not in form else format(one, form) for one in figures
    )
    if middle:
        return middle[0] if figures[1] == figures[2] else f"{middle[0]} ({low} to {high})"
    return low if low == high else f"from {low} to {high}"
