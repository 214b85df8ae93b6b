"""Ranking fits by how well they predict cells that are left out."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError, warn
from bayesmort.api.fit import Fit, pareto_advice
from bayesmort.api.fit_scores import QUESTIONS, pareto_finding
from bayesmort.data.panel import MortalityData
from bayesmort.demography.arguments import one_of
from bayesmort.evaluation.arguments import labelled_results
from bayesmort.forecast.alignment import listed
from bayesmort.inference.scores.weights import stacking_weights

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData


def compare(fits: Mapping[Any, Fit] | Iterable[Fit], *, leave: str = "cell") -> pd.DataFrame:
    """Rank fits of the same data by cross-validation.

    Parameters
    ----------
    fits
        A dict of label to fit, or a list of fits of differently named models. Their likelihoods may differ. All must
        have the same cells and counts, and a posterior; for `leave="future"` they need only end in the same year.
    leave : {"cell", "year", "cohort", "future"}
        What is left out, as in `Fit.loo`. Only `"future"` tells which model to forecast with.

    Returns
    -------
    pandas.DataFrame
        Best first, and headed by the question that it answers: `rank`, `elpd`, its standard error `se`, the
        difference from the best `elpd_diff` with its standard error `dse`, and the stacking `weight`. By cell it is
        the whole table of `arviz.compare`, unrounded. `attrs["notes"]` repeats any warning.
    """
    labelled = labelled_results(fits, (Fit,))
    if len(labelled) < 2:
        raise BayesmortError("compare needs at least two fits. For one, call fit.loo().")
    if one_of("group to leave out, leave=", leave, QUESTIONS) != "future":
        _require_same_cells(labelled)
    table, notes = _by_cell(labelled) if leave == "cell" else _by_group(labelled, leave)
    if notes:
        # One warning for all, so that the table is not buried under them.
        warn("The ranking is in doubt." + "".join(f"\n- {note}" for note in notes))
    table.attrs |= {"leave": leave, "question": QUESTIONS[leave], "notes": notes}
    return table.rename_axis(columns=QUESTIONS[leave])


def _by_cell(fits: Mapping[str, Fit]) -> tuple[pd.DataFrame, list[str]]:
    """The ranking, and the reasons to doubt it."""
    from arviz_stats import compare as arviz_compare

    results = {label: fit._loo for label, fit in fits.items()}
    densities, notes = _side_by_side(results), []
    for label, fit in fits.items():
        if results[label].warning:
            notes.append(f"LOO of {label}: {pareto_finding(results[label])}")
        if fit._form.loo_caveat:
            notes.append(f"LOO of {label}: {fit._form.loo_caveat}")
        if (fit.data.weights != 1).any():
            notes.append(
                f"LOO of {label}: it was fitted to balanced data, but LOO counts every cell once, so its score is only "
                "approximate. Compare balanced fits with leave='future'."
            )
    notes += _unconverged(fits)
    if heavy := [fit for label, fit in fits.items() if results[label].warning]:
        notes.append(f"On Pareto k: {pareto_advice(heavy)}")
    # The same populations may have been selected in another order.
    aligned = {label: replace(one, elpd_i=xr.DataArray(densities[label].to_numpy())) for label, one in results.items()}
    with warnings.catch_warnings(record=True, action="always") as caught:
        # ArviZ's own stacking exponentiates each cell's score unscaled, which underflows on national counts.
        table = arviz_compare(aligned, method="pseudo-BMA", round_to="none")
    table["weight"] = pd.Series(stacking_weights(densities.to_numpy()), densities.columns)
    return table, notes + [str(doubt.message) for doubt in caught if doubt.category is UserWarning]


def _by_group(fits: Mapping[str, Fit], leave: str) -> tuple[pd.DataFrame, list[str]]:
    from bayesmort.api.cross_validation import origins_of, standard_error

    data = {label: fit.data for label, fit in fits.items()}
    origins = origins_of(common_data(data, "compare")) if leave == "future" else None
    results = {label: fit._left_out(leave, origins) for label, fit in fits.items()}
    densities = _side_by_side(results)
    cells, elpd = densities.index.to_frame(), densities.sum().sort_values(ascending=False, kind="stable")
    differences = densities.sub(densities[elpd.index[0]], axis=0)
    columns = {
        "rank": pd.Series(range(len(elpd)), elpd.index),
        "elpd_diff": differences.sum(),
        "dse": differences.apply(standard_error, cells=cells, raw=True),
        "elpd": elpd,
        "se": densities.apply(standard_error, cells=cells, raw=True),
        "weight": pd.Series(stacking_weights(densities.to_numpy()), densities.columns),
    }
    notes = [f"{label}: {note}" for label, result in results.items() for note in result.notes]
    return pd.DataFrame(columns, elpd.index), notes + ([] if leave == "future" else _unconverged(fits))


def _side_by_side(results: Mapping[str, "ELPDData"]) -> pd.DataFrame:
    """Log densities (cell, model), in the cells that all have scored: they may differ in their years of shock."""
    columns = {}
    for label, result in results.items():
        if not np.isfinite(result.elpd):
            raise BayesmortError(
                f"Some draws of {label!r} give the observed deaths no probability, so it has no score. "
                "Look at its diagnostics(), or leave it out."
            )
        cells = result.elpd_i.to_dataframe("elpd")
        columns[label] = cells.set_index(sorted(cells.columns.drop("elpd")))["elpd"]
    return pd.concat(columns, axis=1, join="inner")


def _unconverged(fits: Mapping[str, Fit]) -> list[str]:
    failed = [label for label, fit in fits.items() if not fit.diagnostics().ok]
    return [f"LOO of {label}: the fit did not pass its diagnostics, so its score may be wrong too." for label in failed]


def _require_same_cells(fits: Mapping[str, Fit]) -> None:
    (first_label, first), *others = fits.items()
    for label, fit in fits.items():
        fit._require_posterior(f"LOO of {label!r}")
    for label, fit in others:
        if difference := _difference(first_label, first.data, label, fit.data):
            raise BayesmortError(
                f"LOO compares only fits of the same cells and counts, but {difference}. Fit every model to the same "
                "data, or compare forecasts with leave='future'."
            )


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
            return f"{label!r} uses {len(extra):,} cells that {other_label!r} masks, such as {_cell_text(extra[0])}"
    for count in ("deaths", "exposure"):
        changed = ~np.isclose(cells_a[count], cells_b[count].reindex(cells_a.index), rtol=1e-9, atol=0)
        if changed.any():
            cell = cells_a.index[changed][0]
            return (
                f"{label_a!r} and {label_b!r} have different {count} in {changed.sum():,} cells, such as "
                f"{_cell_text(cell)} ({cells_a[count][cell]:.10g} and {cells_b[count][cell]:.10g})"
            )
    return None


def common_data(members: Mapping[str, MortalityData], action: str) -> MortalityData:
    """The first member's data over the years that all were fitted to; an error if they describe different people."""
    (first_label, first), *others = members.items()
    mend = "Fit all to the same series and ages, up to the same year."
    years = first.mask["year"].values
    for label, data in others:
        pair = f"Cannot {action} {first_label!r} with {label!r}"
        for dim in CELL_DIMS[:3]:
            if unshared := sorted(set(first.mask[dim].values.tolist()) ^ set(data.mask[dim].values.tolist())):
                raise BayesmortError(f"{pair}: only one has the {dim} {listed(unshared)}. {mend}")
        if (first.age_widths != data.age_widths).any():
            raise BayesmortError(f"{pair}: their age groups differ in width, or only one has an open age. {mend}")
        if (last := data.mask["year"].values[-1]) != years[-1]:
            raise BayesmortError(f"{pair}: one ends in {years[-1]} and the other in {last}. {mend}")
        ours, theirs = xr.align(first.rates, data.rates, join="inner")
        changed = (abs(ours - theirs) > 1e-9 * ours).to_series()
        if changed.any():
            raise BayesmortError(f"{pair}: their observed rates differ, as in {_cell_text(changed.idxmax())}. {mend}")
        years = np.intersect1d(years, data.mask["year"].values)
    return first.sel(year=years)


def _cell_text(cell: Iterable[Any]) -> str:
    population, sex, age, year = cell
    return f"{population} {sex}, age {age}, {year}"
