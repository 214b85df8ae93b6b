"""Ranking fits by how well they predict cells that are left out."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import permutations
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

# These score the fitted cells.
_BY_FIT = ("cell", "year", "cohort")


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
    if one_of("group to leave out, leave=", leave, QUESTIONS) in _BY_FIT:
        for label, fit in labelled.items():
            fit._require_posterior(f"LOO of {label!r}")
    data = common_data({label: fit.data for label, fit in labelled.items()}, leave)
    table, notes = _by_cell(labelled) if leave == "cell" else _by_group(labelled, leave, data)
    if notes:
        # One warning for all, so that the table is not buried under them.
        warn("The ranking is in doubt." + "".join(f"\n- {note}" for note in notes))
    table.attrs |= {"leave": leave, "question": QUESTIONS[leave], "notes": notes}
    return table.rename_axis(columns=QUESTIONS[leave])


def _by_cell(fits: Mapping[str, Fit]) -> tuple[pd.DataFrame, list[str]]:
    """The ranking, and its caveats."""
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
    return table, notes + [str(one.message) for one in caught if one.category is UserWarning]


def _by_group(fits: Mapping[str, Fit], leave: str, data: MortalityData) -> tuple[pd.DataFrame, list[str]]:
    from bayesmort.api.cross_validation import origins_of, standard_error

    origins = origins_of(data) if leave == "future" else None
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


def common_data(members: Mapping[str, MortalityData], leave: str | None = None) -> MortalityData:
    """The first member's data in the years that all have; an error unless they can be scored so, or else stacked."""
    (first_label, first), *others = members.items()
    years = first.mask["year"].values
    for label, data in others:
        if difference := next(_differences({first_label: first, label: data}, leave), None):
            needs = "cells and counts" if leave in _BY_FIT else "series and ages, up to the same year"
            raise BayesmortError(f"The fits must be of the same {needs}, but {difference}. Fit all to the same data.")
        years = np.intersect1d(years, data.mask["year"].values)
    return first.sel(year=years)


def _differences(pair: Mapping[str, MortalityData], leave: str | None) -> Iterator[str]:
    (label_a, a), (label_b, b) = pair.items()
    cells = {label: data.to_frame().dropna().set_index(list(CELL_DIMS)) for label, data in pair.items()}
    for dim in CELL_DIMS if leave in _BY_FIT else CELL_DIMS[:3]:
        for label, other in permutations(pair):
            if len(extra := cells[label].index.unique(dim).difference(cells[other].index.unique(dim))):
                yield f"{label!r} has the {dim} {listed(extra.tolist())} and {other!r} does not"
    for label, other in permutations(pair) if leave in _BY_FIT else ():
        if len(extra := cells[label].index.difference(cells[other].index)):
            yield f"{label!r} uses {len(extra):,} cells that {other!r} masks, such as {_cell_text(extra[0])}"
    if (a.age_widths != b.age_widths).any():
        yield f"the age groups of {label_a!r} and {label_b!r} differ in width, or only one has an open age"
    if leave not in _BY_FIT and (ends := [data.mask["year"].values[-1] for data in (a, b)])[0] != ends[1]:
        yield f"{label_a!r} ends in {ends[0]} and {label_b!r} in {ends[1]}"
    for name in ("deaths", "exposure") if leave else ("rates",):
        ours, theirs = xr.align(getattr(a, name), getattr(b, name), join="inner")
        if (changed := (abs(ours - theirs) > 1e-9 * ours).to_series()).any():
            where = f"{changed.sum():,} cells, such as {_cell_text(changed.idxmax())}"
            yield f"{label_a!r} and {label_b!r} have different {name} in {where}"


def _cell_text(cell: Iterable[Any]) -> str:
    population, sex, age, year = cell
    return f"{population} {sex}, age {age}, {year}"
