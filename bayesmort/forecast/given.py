"""Draws of rates that were made elsewhere."""

import hashlib
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort
from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError, warn, whole_number
from bayesmort.data.checks import describe_cell
from bayesmort.data.panel import AgeWidths, MortalityData, checked_data
from bayesmort.demography.arguments import one_of
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import CELL_DIMS, DIMS, DRAW_DIMS, SERIES_DIMS, computed, in_blocks
from bayesmort.forecast.projection import MAX_HORIZON, Projection, unobserved
from bayesmort.forecast.schedules import last_fitted_year

_DRAW_NAMES = ("draw", "sample", "simulation", "sim", "path", "scenario", "iteration", "trial")
_RATE_NAMES = ("rates", "rate", "mx", "m")
_UNNAMED = {"population": "all", "sex": "total"}
# No population's typical rate reaches the first below the second age, nor the third at any.
_HIGH_RATE, _OLD_AGE, _HIGHEST_RATE = 0.5, 80, 10.0


class GivenRates(Projection):
    """It ends where its draws do, and may have no fitted years."""

    def __init__(
        self,
        rates: object,
        data: MortalityData | None,
        *,
        name: str,
        open_age: int | None,
        age_widths: AgeWidths,
        beyond: str,
        seed: int,
    ) -> None:
        self.name, self.seed = str(name), whole_number("seed", seed, 0)
        self._beyond = one_of("beyond", beyond, ("refuse", "constant"))
        if data is not None and (open_age is not None or age_widths is not None):
            raise BayesmortError("The data give the age groups, so drop open_age and age_widths.")
        rates = _with_every_dim(_as_array(rates), None if data is None else checked_data(data))
        # Made for its checks of the labels, and for their usual types.
        cells = unobserved({dim: rates[dim].values for dim in CELL_DIMS}, age_widths, open_age)
        labels = {dim: cells.mask[dim].values for dim in CELL_DIMS}
        years = labels["year"]
        if (np.diff(years) > 1).any():
            raise BayesmortError(
                f"The rates must be for consecutive years, and are for {runs(years)}. Interpolate their logarithms."
            )
        self._rates = in_blocks(rates.sortby(["age", "year"]).assign_coords(labels)).rename("rates")
        _check_values(self._rates)
        before = labels | {"year": years[:1] - 1}
        self.data = unobserved(before, cells.age_widths.values) if data is None else _history(data, before)
        self._last = last_fitted_year(self)
        self.horizon = int(years[-1]) - self._last
        if self.horizon < 1:
            raise BayesmortError(
                f"The rates end in {years[-1]} and the data in {self._last}, so nothing is forecast. Give only the "
                "years that were fitted as data; plot(observed=...) takes the later ones."
            )
        if self.horizon > MAX_HORIZON:
            raise BayesmortError(
                f"A forecast has {MAX_HORIZON} years at most. Drop those after {self._last + MAX_HORIZON}."
            )

    def fitted_rates(self) -> xr.DataArray:
        return self._rates.isel(year=slice(None, -self.horizon))

    def future_rates(self, horizon: int) -> xr.DataArray:
        future, end = self._rates.isel(year=slice(-self.horizon, None)), self._last + self.horizon
        if horizon <= self.horizon:
            return future.isel(year=slice(horizon))
        if self._beyond == "refuse":
            raise BayesmortError(
                f"This needs rates until {self._last + horizon}, and the draws given end in {end}: a cohort meets a "
                "later year at each age, to the end of life. Give draws that reach that far; or keep the last year's "
                "rates, with no more improvement, by from_rates(..., beyond='constant'); or use one year's rates "
                "alone, with kind='period'."
            )
        held = future.isel(year=np.minimum(np.arange(horizon), self.horizon - 1))
        return in_blocks(held.assign_coords(year=self._last + np.arange(1, horizon + 1)))

    def assumptions(self) -> dict[str, str]:
        years = self._rates["year"].values
        held = {f"after {years[-1]}": "each draw's last rates, with no improvement"}
        return {
            "model": self.name,
            "method": f"{np.prod(self._rates.shape[:2]):,} draws for {runs(years)}, made outside bayesmort",
            "rates hash (SHA-256)": self._digest,
            **(held if self._beyond == "constant" else {}),
            "forecast seed": str(self.seed),
            "versions": f"bayesmort {bayesmort.__version__}",
        }

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256()
        for population, sex in np.ndindex(self._rates.shape[2:4]):
            digest.update(np.ascontiguousarray(computed(self._rates[:, :, population, sex]).values, "<f8").data)
        return digest.hexdigest()


def _as_array(rates: object) -> xr.DataArray:
    if isinstance(rates, pd.DataFrame):
        frame = rates.reset_index(level=[name for name in rates.index.names if name is not None])
        rates = frame.set_index([c for c in frame.columns if c in (*DIMS, *_DRAW_NAMES)] or frame.index)
    if isinstance(rates, pd.DataFrame | xr.Dataset):
        names, what = list(rates), "variable" if isinstance(rates, xr.Dataset) else "column"
        known = [name for name in names if name in _RATE_NAMES]
        if len(names) != 1 and len(known) != 1:
            raise BayesmortError(f"Give one {what} of central death rates, or name it 'rates'. There are: {names}.")
        if others := [name for name in names if known and name not in known]:
            warn(f"from_rates uses the {what} {known[0]!r}, and not {listed(others)}.")
        rates = rates[(known or names)[0]]
    if isinstance(rates, pd.Series):
        if rates.index.has_duplicates:
            raise BayesmortError(
                f"The rates have several rows for {rates.index[rates.index.duplicated()][0]}. Tell them apart by "
                "the columns population, sex and draw."
            )
        rates = rates.to_xarray()
    if not isinstance(rates, xr.DataArray) or rates.dtype.kind not in "fiu":
        raise BayesmortError(
            "The rates must be labelled numbers, such as xr.DataArray(values, {'age': ages, 'year': years}, "
            f"('draw', 'age', 'year')), not a {type(rates).__name__} of {getattr(rates, 'dtype', 'other things')}."
        )
    if str(rates.name).lower() in ("q", "qx", "death_probabilities"):
        raise BayesmortError(
            "These are probabilities of death. Give central rates: m = q / (1 - q / 2), named 'rates'."
        )
    return rates


def _with_every_dim(rates: xr.DataArray, data: MortalityData | None) -> xr.DataArray:
    """A copy, so that later changes to the user's array do not reach the forecast."""
    if not rates.size:
        raise BayesmortError("The rates are empty. Check the selection that made them.")
    for dim in CELL_DIMS:
        if dim in rates.coords and not rates[dim].ndim:
            rates = rates.expand_dims(dim)
        elif dim in SERIES_DIMS and dim not in rates.dims:
            labels = [_UNNAMED[dim]] if data is None else data.mask[dim].values.tolist()
            if len(labels) > 1:
                raise BayesmortError(f"The rates do not say which {dim} they are for. Select it in the data.")
            rates = rates.expand_dims({dim: labels})
        if dim not in rates.dims or dim not in rates.coords:
            raise BayesmortError(
                f"The rates need a labelled dim {dim!r}, and have {rates.dims}. Use rename or assign_coords."
            )
    samples = [dim for dim in rates.dims if dim not in (*CELL_DIMS, "chain")]
    if len(samples) > 1 or (samples and samples[0] not in _DRAW_NAMES):
        stranger = next((dim for dim in samples if dim not in _DRAW_NAMES), samples[-1])
        raise BayesmortError(
            f"The rates have the dim {stranger!r}. Rename it 'draw', 'population' or 'sex' if it is one of those, or "
            "select one of its labels."
        )
    # Whole-number labels of chains and draws are kept, so that results can be joined to the user's other draws.
    kept = [dim for dim, own in rates.indexes.items() if dim in DRAW_DIMS and own.dtype.kind in "iu" and own.is_unique]
    dims = ["draw" if dim in samples else dim for dim in rates.dims]
    bare = xr.DataArray(rates.data.astype(float), {dim: rates[dim].values for dim in (*kept, *CELL_DIMS)}, dims)
    bare = bare.expand_dims([dim for dim in DRAW_DIMS if dim not in dims]).transpose(*DIMS)
    return bare.assign_coords({dim: bare[dim].values for dim in DRAW_DIMS})


def _check_values(rates: xr.DataArray) -> None:
    summary = xr.Dataset({"lowest": rates.min(DRAW_DIMS, skipna=False), "mean": rates.mean(DRAW_DIMS, skipna=False)})
    lowest, mean = (values.values for values in summary.compute(scheduler="synchronous").values())
    too_high = np.where(rates["age"].values < _OLD_AGE, _HIGH_RATE, _HIGHEST_RATE)[:, None]
    faults = {
        "is missing or infinite in some draw. Fill it, or drop that age or year": ~np.isfinite(mean),
        "is negative. If these are log rates, give np.exp(rates)": lowest < 0,
        "is zero in some draw. Give the underlying rates, not simulated deaths over exposure": lowest == 0,
        "is above any population's in every draw. If these are per 1,000 or in per cent, divide them": lowest
        > too_high,
    }
    for cause, faulty in faults.items():
        if faulty.any():
            cell = describe_cell({dim: rates[dim].values for dim in CELL_DIMS}, np.argwhere(faulty)[0])
            raise BayesmortError(f"The rate of {cell} {cause}.")


def _history(data: MortalityData, labels: dict[str, np.ndarray]) -> MortalityData:
    """The data on these series and ages, masked in any years between theirs and this one."""
    wanted = {dim: labels[dim].tolist() for dim in CELL_DIMS[:3]}
    for dim, own in wanted.items():
        if lacking := np.setdiff1d(own, data.mask[dim].values).tolist():
            raise BayesmortError(f"The data lack the {dim} {listed(lacking)} of the rates. Select what both have.")
    data = data.sel(**wanted)
    years = np.arange(data.mask["year"].values[0], max(data.mask["year"].values[-1], *labels["year"]) + 1)
    return data.with_counts(*(one.sel(wanted).reindex(year=years) for one in (data.deaths, data.exposure)))
