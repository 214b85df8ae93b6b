"""A panel as a tidy table, and as a Dataset that netCDF can hold and that gives it back whole."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, implied_widths
from bayesmort._errors import BayesmortError
from bayesmort.data.arrays import Bounds, PanelArrays
from bayesmort.data.checks import checked_counts
from bayesmort.data.population_groups import checked_labels
from bayesmort.demography import periods

# Covariates may reach past the data's years, so they have a year dimension of their own.
_COVARIATE_DIMS = ("covariate", "population", "covariate_year")
_BY_LIVES = ("deaths_by_lives", "exposure_by_lives")
_BOUNDS = ("least_deaths", "most_deaths", "cells_summed")


def _counts(own: PanelArrays) -> dict[str, xr.DataArray]:
    return {name: own.shown(name) for name in ("deaths", "exposure")}


def as_frame(own: PanelArrays) -> pd.DataFrame:
    values = _counts(own) if own.rounding is None else {"rate": own.shown("rates")}
    frame = xr.Dataset(values).to_dataframe(CELL_DIMS).reset_index()
    if (hidden := own.hidden.ravel()).any():
        frame["deaths"] = frame["deaths"].astype(object).mask(hidden, "suppressed")
    ages, widths = own.labels["age"], own.widths
    # A single age is "60-60" where a bare 60 would pass for a group's start.
    if (spelt := np.maximum(widths, implied_widths(ages)) > 1).any():
        ends = ["+" if np.isinf(end) else f"-{end:.0f}" for end in ages + widths - 1]
        frame["age_group"] = frame["age"].map({age: f"{age}{ends[at] * int(spelt[at])}" for at, age in enumerate(ages)})
    if spans := own.own_periods():
        frame["period"] = frame["year"].map({periods.middle(*period): periods.text(period) for period in spans})
    for name, labels in own.own_groups().items():
        frame[name] = frame["population"].map(dict(zip(own.labels["population"], labels, strict=True)))
    return frame


def as_dataset(own: PanelArrays) -> xr.Dataset:
    dataset = xr.Dataset(_counts(own) | {"age_widths": ("age", own.widths.copy())})
    sums = {"squared_amounts": own.squares, **dict(zip(_BY_LIVES, own.lives, strict=False))}
    if (empty := own.exposure == 0).any():
        sums["zero_exposure"] = empty.astype(np.int8)
    if own.bounds and own.hidden.any():
        sums |= dict(zip(_BOUNDS, own.bounds, strict=True), starting_deaths=own.deaths)
    dataset.update({name: (CELL_DIMS, values.copy()) for name, values in sums.items() if values is not None})
    if own.rounding is not None:
        dataset["rates"] = own.shown("rates")
        dataset["effective_exposure"] = CELL_DIMS, own.exposure.copy(), {"rounding": own.rounding}
    if own.causes:
        dataset["cause_deaths"] = own.by_cause().where(dataset["exposure"] > 0, own.labelled("empty", 0 * own.exposure))
    if covariates := own.own_covariates():
        aligned = xr.align(*covariates.values(), join="outer")
        dataset["covariates"] = _COVARIATE_DIMS, np.stack(aligned)
        dataset.coords.update({"covariate": list(covariates), "covariate_year": aligned[0]["year"].values})
    # A grouping's name may be any text, so all are in one variable.
    if groups := own.own_groups():
        dataset["groups"] = ("grouping", "population"), np.stack(list(groups.values()))
        dataset.coords["grouping"] = list(groups)
    if pairs := own.own_borders():
        dataset["neighbours"] = ("border", "side"), np.array(pairs)
    attrs = {
        "source": own.from_records and "records",
        "undated": own.undated and "yes",
        "periods": own.own_periods() and json.dumps(own.own_periods()),
        "balance": own.balanced and json.dumps({"reference": own.reference}),
    }
    return dataset.assign_attrs({name: text for name, text in attrs.items() if text})


def stored_arrays(dataset: xr.Dataset) -> PanelArrays:
    """All but the balance, which the panel checks."""
    if not isinstance(dataset, xr.Dataset | xr.DataTree) or not {"deaths", "exposure"} <= set(dataset.data_vars):
        raise BayesmortError("from_dataset needs an xarray Dataset with the variables 'deaths' and 'exposure'.")
    deaths, exposure, rounding = dataset.get("starting_deaths", dataset["deaths"]), dataset["exposure"], None
    if (effective := dataset.get("effective_exposure")) is not None:
        deaths, exposure, rounding = dataset["rates"] * effective, effective, float(effective.attrs.get("rounding", 0))
    elif "zero_exposure" in dataset:
        exposure = exposure.where(exposure.notnull() | (dataset["zero_exposure"] != 1), 0)
    own = checked_counts(deaths, exposure, dataset.get("age_widths"))
    stored = xr.Dataset(dict(dataset.data_vars)).sortby(["age", "year"]).transpose(*CELL_DIMS, ...)

    def parts(name: str, dim: str) -> dict[str, xr.DataArray]:
        return {str(one[dim].item()): one for one in stored[name].transpose(dim, ...)} if name in stored else {}

    def sums(*names: str) -> tuple[np.ndarray, ...]:
        return tuple(np.array(stored[name], float) for name in names) if set(names) <= set(stored) else ()

    def covariate(name: str, values: xr.DataArray) -> xr.DataArray:
        coords = [("population", own.labels["population"]), ("year", values["covariate_year"].values)]
        return xr.DataArray(np.array(values), coords, name=name).dropna("year", how="all")

    squares, populations = next(iter(sums("squared_amounts")), None), own.labels["population"].tolist()
    if squares is not None and not (squares[own.exposure > 0] > 0).all():
        raise BayesmortError("squared_amounts must be positive wherever the exposure is. Read the records again.")
    return own.but(
        causes={name: np.array(one, float) for name, one in parts("cause_deaths", "cause").items()},
        squares=squares,
        lives=sums(*_BY_LIVES),
        bounds=Bounds(*bounds) if (bounds := sums(*_BOUNDS)) else None,
        rounding=rounding,
        covariates={name: covariate(name, one) for name, one in parts("covariates", "covariate").items()},
        groups={name: checked_labels(name, one, populations) for name, one in parts("groups", "grouping").items()},
        borders=tuple(map(tuple, np.asarray(dataset.get("neighbours", ())).tolist())),
        periods=periods.checked_periods(json.loads(dataset.attrs.get("periods", "[]"))),
        from_records=dataset.attrs.get("source") == "records",
        undated="undated" in dataset.attrs,
    )
