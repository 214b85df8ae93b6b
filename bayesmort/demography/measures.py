"""What a life table says beyond life expectancy: how unequal lives are, when most end, and why two tables differ."""

import numpy as np
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS
from bayesmort._errors import BayesmortError, warn
from bayesmort.demography.ages import AgeGrid, by_age
from bayesmort.demography.tables import COLUMNS, RADIX

_END_OF_CHILDHOOD = 10
# Chance alone makes a peak this much above its neighbours in observed rates.
_CLEARLY_SPARSER = 0.85


def lifespan_disparity(table: np.ndarray, grid: AgeGrid) -> np.ndarray:
    """e†: the mean life expectancy at the moment of death. The table is (column, age, ...)."""
    columns = dict(zip(COLUMNS, table, strict=True))
    left = columns["ex"].copy()
    left[:-1] += columns["ax"][:-1] / by_age(grid.widths[:-1], left) * np.diff(left, axis=0)
    return np.sum(columns["dx"] * left, axis=0) / RADIX


def modal_age(table: np.ndarray, grid: AgeGrid) -> np.ndarray:
    """The top of a parabola through the densest deaths and their neighbours (Kannisto's formula, at any widths).

    It is NaN unless deaths are clearly sparser at both ends of the closed adult ages, since it may lie beyond them.
    """
    adult = slice(int(np.searchsorted(grid.ages, _END_OF_CHILDHOOD)), grid.n_closed)
    deaths, ages = table[list(COLUMNS).index("dx")][adult], grid.midpoints[adult]
    if ages.size < 3:
        return np.full(deaths.shape[1:], np.nan)
    density = deaths / by_age(grid.widths[adult], deaths)
    top = density.argmax(axis=0)
    rows = np.add.outer([-1, 0, 1], top.clip(1, ages.size - 2))
    x, y = ages[rows], np.take_along_axis(density, rows, axis=0)
    (rise, fall), (before, after) = np.diff(y, axis=0) / np.diff(x, axis=0), (x[:-1] + x[1:]) / 2
    inside = np.maximum(density[0], density[-1]) < _CLEARLY_SPARSER * y[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(inside, before + (after - before) * rise / (rise - fall), np.nan)


def checked_modes(modes: xr.DataArray) -> xr.DataArray:
    if missing := int(modes.isnull().sum()):
        warn(
            f"{missing:,} of the modal ages are NaN: a rate is missing, or deaths peak near an end of the table. "
            "If that is an open age group, closure=bm.Kannisto() spreads it over single ages."
        )
    return modes.rename("modal_age")


def decompose(a: xr.Dataset, b: xr.Dataset, causes: tuple[xr.DataArray, xr.DataArray] | None = None) -> xr.DataArray:
    """Each age's part of `b`'s life expectancy less `a`'s, by Arriaga's method averaged over both directions.

    Parameters
    ----------
    a, b : xarray.Dataset
        From `life_table`, on the same ages. Select what is to be compared, as in `table.sel(sex="male")`. A dim with
        one label serves all of the other table's; longer ones must have the same labels, and draws are paired.
    causes : pair of xarray.DataArray, optional
        Each table's `cause_rates` or `cause_deaths`, to split each age's part by cause too. Their top age serves any
        older ones.

    Returns
    -------
    xarray.DataArray
        Years of life, which sum over `age` to the gap at the first age.
    """
    if causes is not None and not (isinstance(causes, tuple | list) and len(causes) == 2):
        raise BayesmortError("causes= is a pair, such as (data.cause_deaths, forecast.cause_rates).")
    a, b = _paired(*(_checked(table, parts) for table, parts in zip((a, b), causes or (None, None), strict=True)))
    alive = (a["lx"] / a["lx"].isel(age=0, drop=True) + b["lx"] / b["lx"].isel(age=0, drop=True)) / 2
    onward = alive * (b["ex"] - a["ex"])
    parts = onward - onward.shift(age=-1, fill_value=0)
    if causes is not None:
        change = b["mx"] - a["mx"]
        # Where the two rates are equal the causes' changes cancel, and each moves life expectancy by its slope.
        slope = -(a["ex"] + a["ex"].shift(age=-1, fill_value=0)) / 2 * a["Lx"] / a["lx"].isel(age=0, drop=True)
        parts = (b["by_cause"] - a["by_cause"]) * (parts / change.where(abs(change) > 1e-9 * a["mx"])).fillna(slope)
    return parts.drop_attrs().rename("contribution").transpose(*DRAW_DIMS, *CELL_DIMS, ..., missing_dims="ignore")


def _checked(table: object, causes: xr.DataArray | None) -> xr.Dataset:
    if not (isinstance(table, xr.Dataset) and {"lx", "ex"} <= table.keys() and "age" in table.dims):
        raise BayesmortError(f"decompose takes two results of life_table(), not a {type(table).__name__}.")
    if causes is None:
        return table[["lx", "ex"]]
    if not (isinstance(causes, xr.DataArray) and {"cause", "age"} <= set(causes.dims)):
        raise BayesmortError("Each of causes= is by cause and age, as data.cause_deaths and forecast.cause_rates are.")
    try:
        own = causes.sel({dim: table[dim].values for dim in causes.dims if dim not in ("cause", "age")})
        own = own.sel(age=table["age"].values, method="ffill").assign_coords(age=table["age"]).compute()
    except KeyError as error:
        raise BayesmortError(f"The causes lack a label of their life table: {error}") from None
    # An age with no deaths has no rate to share out.
    shares = own / own.sum("cause", skipna=False).where(lambda total: total != 0, 1)
    return table[["lx", "ex", "mx", "Lx"]].assign(by_cause=shares.reset_coords(drop=True) * table["mx"])


def _paired(a: xr.Dataset, b: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    for dim in a.sizes.keys() & b.sizes.keys():
        if a[dim].values.tolist() == b[dim].values.tolist():
            continue
        if dim != "age" and 1 in (a.sizes[dim], b.sizes[dim]):
            a, b = (one.squeeze(dim) if one.sizes[dim] == 1 else one for one in (a, b))
        elif set(a[dim].values) != set(b[dim].values):
            mend = "Give both one age=, one closure= and the same groups" if dim == "age" else "Select one from each"
            raise BayesmortError(f"The two life tables differ in {dim}. {mend}.")
    return a.reset_coords(drop=True), b.reset_coords(drop=True)
