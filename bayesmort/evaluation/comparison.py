"""Ranking fits by how well they predict cells that are left out."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import compare as arviz_compare
from arviz_stats.utils import ELPDData

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError, BayesmortWarning, warn
from bayesmort._forms import form_of
from bayesmort.api.cross_validation import by_future, origins_of, pareto_advice, pareto_finding
from bayesmort.api.fit import Fit, estimate_of
from bayesmort.api.fit_scores import QUESTIONS, require_posterior
from bayesmort.api.labelling import labelled_results
from bayesmort.data.panel import MortalityData
from bayesmort.demography.arguments import one_of
from bayesmort.forecast.alignment import listed
from bayesmort.inference.scores.groups import standard_error
from bayesmort.inference.scores.weights import stacking_weights

# These score the fitted cells.
_BY_FIT = ("cell", "year", "cohort")


class _Ranking(pd.DataFrame):
    """Rounded in a notebook, and there alone."""

    def _repr_html_(self) -> str:
        return self.to_html(float_format="{:,.2f}".format, na_rep="")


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
    labelled = labelled_results(fits, (Fit,), "fit")
    if len(labelled) < 2:
        raise BayesmortError("compare needs at least two fits. For one, call fit.loo().")
    if one_of("group to leave out, leave=", leave, QUESTIONS) in _BY_FIT:
        for label, fit in labelled.items():
            require_posterior(estimate_of(fit), f"LOO of {label!r}")
    data = common_data({label: fit.data for label, fit in labelled.items()}, leave)
    origins = origins_of(data) if leave == "future" else None
    # Their caveats are gathered below.
    with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
        results = {
            label: by_future(estimate_of(fit), origins)
            if origins and origins != origins_of(fit.data)
            else fit.loo(leave)
            for label, fit in labelled.items()
        }
    densities = _side_by_side(results)
    notes = [note for label, fit in labelled.items() for note in _caveats(label, fit, results[label], leave)]
    if heavy := [fit for label, fit in labelled.items() if leave == "cell" and results[label].warning]:
        notes.append(f"On Pareto k: {pareto_advice(heavy)}")
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = _by_cell(results, densities) if leave == "cell" else _by_group(densities)
    notes += [str(one.message) for one in caught if one.category is UserWarning]
    table["weight"] = pd.Series(stacking_weights(densities.to_numpy()), densities.columns)
    if notes:
        # One warning for all, so that the table is not buried under them.
        warn("The ranking is in doubt." + "".join(f"\n- {note}" for note in notes))
    table = _Ranking(table.rename_axis(columns=QUESTIONS[leave]))
    table.attrs |= {"leave": leave, "question": QUESTIONS[leave], "notes": notes}
    return table


def _caveats(label: str, fit: Fit, result: ELPDData, leave: str) -> Iterator[str]:
    yield from (f"{label}: {note}" for note in getattr(result, "notes", ()))
    if leave == "cell" and result.warning:
        yield f"LOO of {label}: {pareto_finding(result)}"
    if leave == "cell" and (caveat := form_of(estimate_of(fit).structure.spec).loo_caveat):
        yield f"LOO of {label}: {caveat}"
    if leave == "cell" and (fit.data.weights != 1).any():
        yield (
            f"LOO of {label}: it was fitted to balanced data, but LOO counts every cell once, so its score is only "
            "approximate. Compare balanced fits with leave='future'."
        )
    if leave in _BY_FIT and not fit.diagnostics().ok:
        yield f"LOO of {label}: the fit did not pass its diagnostics, so its score may be wrong too."


def _by_cell(results: Mapping[str, ELPDData], densities: pd.DataFrame) -> pd.DataFrame:
    # The same populations may have been selected in another order.
    aligned = {label: replace(one, elpd_i=xr.DataArray(densities[label].to_numpy())) for label, one in results.items()}
    # ArviZ's own stacking exponentiates each cell's score unscaled, which underflows on national counts.
    return arviz_compare(aligned, method="pseudo-BMA", round_to="none")


def _by_group(densities: pd.DataFrame) -> pd.DataFrame:
    cells, elpd = densities.index.to_frame(), densities.sum().sort_values(ascending=False, kind="stable")
    differences = densities.sub(densities[elpd.index[0]], axis=0)
    dse, se = (terms.apply(standard_error, cells=cells, raw=True) for terms in (differences, densities))
    columns = {"rank": range(len(elpd)), "elpd_diff": differences.sum(), "dse": dse, "elpd": elpd, "se": se}
    return pd.DataFrame(columns, elpd.index)


def _side_by_side(results: Mapping[str, ELPDData]) -> pd.DataFrame:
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
