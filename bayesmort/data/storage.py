"""The parts of a panel's Dataset beyond its counts, in forms that netCDF can hold."""

import numpy as np
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.data.checks import CellLabels
from bayesmort.data.suppression import Bounds

# Covariates may reach past the data's years, so they have a year dimension of their own.
_COVARIATE_DIMS = ("covariate", "population", "covariate_year")
_GROUP_DIMS = ("grouping", "population")
BY_LIVES = ("deaths_by_lives", "exposure_by_lives")
EFFECTIVE_EXPOSURE = "effective_exposure"
# The `Bounds`, and then what stands in for the deaths at the start of a fit.
SUPPRESSED = ("least_deaths", "most_deaths", "cells_summed", "starting_deaths")


def with_extras(counts: xr.Dataset, zero_exposure: np.ndarray, covariates: dict[str, xr.DataArray]) -> xr.Dataset:
    """The counts, with the covariates and a record of which masked cells are empty and not missing."""
    dataset = counts.assign(zero_exposure=(CELL_DIMS, zero_exposure.astype(np.int8))) if zero_exposure.any() else counts
    if not covariates:
        return dataset
    aligned = xr.align(*covariates.values(), join="outer")
    dataset = dataset.assign(covariates=(_COVARIATE_DIMS, np.stack([values.values for values in aligned])))
    return dataset.assign_coords(covariate=list(covariates), covariate_year=aligned[0]["year"].values)


def with_groups(dataset: xr.Dataset, groups: dict[str, xr.DataArray]) -> xr.Dataset:
    """The dataset with the populations' labels in one variable, since a grouping's name may be any text."""
    if not groups:
        return dataset
    labels = np.stack([own.values for own in groups.values()])
    return dataset.assign(groups=(_GROUP_DIMS, labels)).assign_coords(grouping=list(groups))


def stored_groups(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each grouping's labels, by population."""
    names = dataset["grouping"].values if "groups" in dataset else ()
    return {str(name): dataset["groups"].sel(grouping=name) for name in names}


def stored_counts(dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Deaths and exposure, the exposure zero again where it was."""
    if not isinstance(dataset, xr.Dataset | xr.DataTree) or not {"deaths", "exposure"} <= set(dataset.data_vars):
        raise BayesmortError("from_dataset needs an xarray Dataset with the variables 'deaths' and 'exposure'.")
    if EFFECTIVE_EXPOSURE in dataset:
        return dataset["rates"] * dataset[EFFECTIVE_EXPOSURE], dataset[EFFECTIVE_EXPOSURE]
    exposure = dataset["exposure"]
    if "zero_exposure" in dataset:
        exposure = exposure.where(exposure.notnull() | (dataset["zero_exposure"] != 1), 0)
    return dataset.get(SUPPRESSED[-1], dataset["deaths"]), exposure


def stored_squares(dataset: xr.Dataset, labels: CellLabels, exposure: np.ndarray) -> np.ndarray | None:
    """The exposure by squared amounts, in the order of the labels, if the data are by amounts."""
    if "squared_amounts" not in dataset:
        return None
    order = {dim: labels[dim] for dim in CELL_DIMS[2:]}
    squares = np.array(dataset["squared_amounts"].sel(order).transpose(*CELL_DIMS).values, float)
    if not (squares[exposure > 0] > 0).all():
        raise BayesmortError("squared_amounts must be positive wherever the exposure is. Read the records again.")
    return squares


def stored_lives(dataset: xr.Dataset, labels: CellLabels) -> tuple[np.ndarray, ...]:
    """The deaths and exposure by lives, in the order of the labels, if data by amounts have them."""
    return _stored(dataset, labels, BY_LIVES)


def stored_causes(dataset: xr.Dataset, labels: CellLabels) -> dict[str, np.ndarray]:
    """Each cause's deaths, in the order of the labels."""
    names = dataset["cause"].values.tolist() if "cause_deaths" in dataset else []
    return {name: _stored(dataset.sel(cause=name), labels, ("cause_deaths",))[0] for name in names}


def stored_bounds(dataset: xr.Dataset, labels: CellLabels) -> Bounds | None:
    """In the order of the labels, if any count is suppressed."""
    return Bounds(*found) if (found := _stored(dataset, labels, SUPPRESSED[:-1])) else None


def _stored(dataset: xr.Dataset, labels: CellLabels, names: tuple[str, ...]) -> tuple[np.ndarray, ...]:
    order, names = {dim: labels[dim] for dim in CELL_DIMS[2:]}, names * all(name in dataset for name in names)
    return tuple(np.array(dataset[name].sel(order).transpose(*CELL_DIMS).values, float) for name in names)


def stored_covariates(dataset: xr.Dataset, populations: np.ndarray) -> dict[str, xr.DataArray]:
    """Each covariate over its own years."""
    if "covariates" not in dataset:
        return {}
    stacked = dataset["covariates"].transpose(*_COVARIATE_DIMS)
    coords = {"population": populations, "year": stacked["covariate_year"].values}
    return {
        str(name): xr.DataArray(values.copy(), coords, ("population", "year"), str(name)).dropna("year", how="all")
        for name, values in zip(stacked["covariate"].values, stacked.values, strict=True)
    }
