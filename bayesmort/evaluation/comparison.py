"""Ranking fits of the same cells by LOO."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError, warn
from bayesmort.api.fit import Fit, pareto_advice
from bayesmort.api.fit_scores import pareto_finding
from bayesmort.data.panel import MortalityData
from bayesmort.evaluation.arguments import labelled_results
from bayesmort.forecast.exposure import listed
from bayesmort.inference.scores.weights import stacking_weights

_MEND = "Fit every model to the same data, or use bm.backtest to compare forecasts."


def compare(fits: Mapping[Any, Fit] | Iterable[Fit]) -> pd.DataFrame:
    """Rank fits of the same data by leave-one-out cross-validation.

    LOO measures how well a model describes the fitted years. To choose a model to forecast with, use `backtest`.

    Parameters
    ----------
    fits
        A dict of label to fit, or a list of fits of differently named models. All must have the same cells and
        counts, and a posterior (`method="nuts"` or `"laplace"`). Their likelihoods may differ.

    Returns
    -------
    pandas.DataFrame
        The table of `arviz.compare`, unrounded and best first: `rank`, `elpd`, its standard error `se`, the
        difference from the best `elpd_diff` with its standard error `dse`, the effective number of parameters `p`,
        the stacking `weight`, and ArviZ's notes. `attrs["notes"]` repeats any warning.
    """
    from arviz_stats import compare as arviz_compare

    labelled = labelled_results(fits, (Fit,))
    if len(labelled) < 2:
        raise BayesmortError("compare needs at least two fits. For one, call fit.loo().")
    results, notes = comparable_loo(labelled)
    with warnings.catch_warnings(record=True, action="always") as caught:
        # ArviZ's own stacking exponentiates each cell's score unscaled, which underflows on national counts.
        table = arviz_compare(results, method="pseudo-BMA", round_to="none")
    table["weight"] = loo_weights(results)
    notes += [str(doubt.message) for doubt in caught if doubt.category is UserWarning]
    warn_of(notes)
    table.attrs["notes"] = notes
    return table


def comparable_loo(fits: Mapping[str, Fit]) -> tuple[dict[str, Any], list[str]]:
    """Each fit's LOO over the cells in one order, and the reasons to doubt a ranking by them."""
    (first_label, first), *others = fits.items()
    for label, fit in fits.items():
        fit._require_posterior(f"LOO of {label!r}")
    for label, fit in others:
        difference = _difference(first_label, first.data, label, fit.data)
        if difference:
            raise BayesmortError(f"LOO compares only fits of the same cells and counts, but {difference}. {_MEND}")

    results, notes = {}, []
    for label, fit in fits.items():
        results[label] = result = _in_order_of(first._loo, fit._loo)
        if not np.isfinite(result.elpd):
            raise BayesmortError(
                f"Some draws of {label!r} give the observed deaths no probability, so it has no LOO. "
                "Look at its diagnostics(), or leave it out."
            )
        if result.warning:
            notes.append(f"LOO of {label}: {pareto_finding(result)}")
        if fit._form.loo_caveat:
            notes.append(f"LOO of {label}: {fit._form.loo_caveat}")
        if (fit.data.weights != 1).any():
            notes.append(
                f"LOO of {label}: it was fitted to balanced data, but LOO counts every cell once, so its score is only "
                "approximate. Compare balanced fits by bm.backtest."
            )
        if not fit.diagnostics().ok:
            notes.append(f"LOO of {label}: the fit did not pass its diagnostics, so its score may be wrong too.")
    if heavy := [fit for label, fit in fits.items() if results[label].warning]:
        notes.append(f"On Pareto k: {pareto_advice(heavy)}")
    return results, notes


def warn_of(notes: list[str]) -> None:
    """One warning for all, so that the table is not buried under them."""
    if notes:
        warn("The ranking is in doubt." + "".join(f"\n- {note}" for note in notes))


def loo_weights(results: Mapping[str, Any]) -> pd.Series:
    log_density = np.stack([result.elpd_i.values for result in results.values()], axis=1)
    return pd.Series(stacking_weights(log_density), list(results), name="weight")


def _in_order_of(model: Any, result: Any) -> Any:
    """`result` with its cells in `model`'s order: the same populations may have been selected in another."""
    wanted, given = (pd.MultiIndex.from_arrays([r.elpd_i[dim].values for dim in CELL_DIMS]) for r in (model, result))
    order = given.get_indexer(wanted)
    return replace(result, elpd_i=result.elpd_i[order], pareto_k=result.pareto_k[order])


def _difference(label_a: str, a: MortalityData, label_b: str, b: MortalityData) -> str | None:
    """The first way in which the cells that two fits used differ."""
    cells_a, cells_b = (data.to_frame().dropna().set_index(list(CELL_DIMS)) for data in (a, b))
    sides = [(label_a, cells_a, label_b, cells_b), (label_b, cells_b, label_a, cells_a)]
    for dim in CELL_DIMS:
        for label, cells, other_label, other in sides:
            extra = cells.index.unique(dim).difference(other.index.unique(dim))
            if len(extra):
                return f"{label!r} has the {dim} {listed(extra.tolist())} and {other_label!r} does not"
    for label, cells, other_label, other in sides:
        extra = cells.index.difference(other.index)
        if len(extra):
            return f"{label!r} uses {len(extra):,} cells that {other_label!r} masks, such as {cell_text(extra[0])}"
    for count in ("deaths", "exposure"):
        changed = ~np.isclose(cells_a[count], cells_b[count].reindex(cells_a.index), rtol=1e-9, atol=0)
        if changed.any():
            cell = cells_a.index[changed][0]
            return (
                f"{label_a!r} and {label_b!r} have different {count} in {changed.sum():,} cells, such as "
                f"{cell_text(cell)} ({cells_a[count][cell]:.10g} and {cells_b[count][cell]:.10g})"
            )
    return None


def cell_text(cell: Iterable[Any]) -> str:
    population, sex, age, year = cell
    return f"{population} {sex}, age {age}, {year}"
