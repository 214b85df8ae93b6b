"""Any labelled draws as a tidy table, a caterpillar plot or a map."""

import os
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import plots
from bayesmort._dimensions import DRAW_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.data.population_groups import label_text
from bayesmort.demography.arguments import interval_probabilities, one_of
from bayesmort.forecast.alignment import aligned, listed
from bayesmort.forecast.blocks import computed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BOUNDS = ("lower", "median", "upper")
_STATISTICS = ("mean", "sd", *_BOUNDS, "rank", "rank_lower", "rank_upper", "below")


def summary(
    draws: xr.DataArray | xr.Dataset,
    level: float = 0.95,
    rank: bool | str = False,
    *,
    reference: float | xr.DataArray | None = None,
) -> pd.DataFrame:
    """Draws as a table, with a row for each combination of their other labels.

    Parameters
    ----------
    draws : xarray.DataArray or Dataset
        With the dims chain and draw, such as `fit.life_expectancy(0)`. A Dataset adds the column `variable`.
    level : float
        The probability inside the intervals.
    rank : bool or str
        Rank the populations, or the labels of the dim that you name, in each draw. The highest value has rank 1.
    reference : float or xarray.DataArray, optional
        Such as the same figure for `fit.total()`. Its draws are compared with these one by one.

    Returns
    -------
    pandas.DataFrame
        The labels, then `mean`, `sd`, `median`, `lower` and `upper`; with ranks, their median `rank`, `rank_lower` and
        `rank_upper`; and with a reference, `below`, the chance of lying below it.
    """
    if isinstance(draws, xr.Dataset):
        tables = {name: summary(one, level, rank, reference=reference) for name, one in draws.items()}
        table = pd.concat(tables, names=["variable"]).reset_index(0).reset_index(drop=True)
        return table[sorted(table, key=lambda column: column in _STATISTICS)]
    draws, probabilities = _checked(draws), interval_probabilities(level)
    if reference is not None:
        reference = _reference(reference, draws)
    dims = [str(dim) for dim in draws.dims[2:]]
    values = computed(draws).values.reshape(-1, *draws.shape[2:])
    lower, median, upper = np.quantile(values, probabilities, axis=0)
    columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0), "median": median, "lower": lower, "upper": upper}
    if rank is not False:
        from scipy.stats import rankdata

        along = one_of("dim to rank along, rank=", "population" if rank is True else rank, dims)
        ranks = rankdata(-values, "min", axis=1 + dims.index(along), nan_policy="omit")
        lower, median, upper = np.quantile(ranks, probabilities, axis=0, method="inverted_cdf")
        columns |= {"rank": median, "rank_lower": lower, "rank_upper": upper}
    if reference is not None:
        columns["below"] = np.heaviside(reference.values.reshape(-1, *values.shape[1:]) - values, 0).mean(axis=0)
    table = pd.DataFrame({name: column.ravel() for name, column in columns.items()})
    table = table.astype({name: "Int64" for name in columns if name.startswith("rank")})
    if not dims:
        return table
    return table.set_index(pd.MultiIndex.from_product([draws[dim].values for dim in dims], names=dims)).reset_index()


def plot_caterpillar(
    draws: xr.DataArray, level: float = 0.95, *, reference: float | xr.DataArray | None = None, title: str | None = None
) -> "Figure":
    """Each population's median and interval, from the highest to the lowest, in a panel for each sex.

    Of draws over several years it shows the last. The arguments are `summary`'s; the intervals that lie wholly to one
    side of a `reference`, draw by draw, are coloured.
    """
    draws = _checked(draws)
    one_of("dim of the draws:", "population", map(str, draws.dims))
    draws = draws.isel(year=[-1], missing_dims="ignore")
    table = summary(draws, level, reference=reference)
    if reference is not None:
        table["reference"] = summary(_reference(reference, draws))["median"]
    name = str(draws.name or "draws").replace("_", " ").capitalize()
    return plots.caterpillar(_panels(table), title=title or name, level=level)


def plot_map(
    table: pd.DataFrame,
    shapes: pd.DataFrame | str | os.PathLike[str],
    column: str = "median",
    *,
    on: str | None = None,
    title: str | None = None,
) -> "Figure":
    """One column of a `summary` on a map, in a panel for each sex. It needs GeoPandas: `pip install bayesmort[maps]`.

    Parameters
    ----------
    table : pandas.DataFrame
        From `summary`. Of several years, the last is shown.
    shapes : geopandas.GeoDataFrame or path
        A shape for each population. Any others are left grey.
    column : str
    on : str, optional
        The column of the shapes that names the populations; by default the one, or the index, that has them all.
    title : str, optional
    """
    try:
        import geopandas
    except ImportError:
        raise BayesmortError("A map needs GeoPandas. Install it with: pip install 'bayesmort[maps]'") from None
    if not isinstance(table, pd.DataFrame) or "population" not in table:
        raise BayesmortError("A map shows a table with a column of populations. Make one with bm.summary(draws).")
    one_of("column", column, table.columns)
    if not isinstance(shapes, geopandas.GeoDataFrame):
        try:
            shapes = geopandas.read_file(shapes)
        except Exception as error:  # each of its engines has errors of its own
            raise BayesmortError(f"The shapes must be a GeoDataFrame, or a file that makes one: {error}") from error
    table = table[table["year"] == table["year"].max()] if "year" in table else table
    names = _names(shapes, on, set(table["population"].map(label_text)))
    panels = {
        label: names.map(rows.set_index(rows["population"].map(label_text))[column]).to_numpy(float, na_value=np.nan)
        for label, rows in _panels(table).items()
    }
    return plots.choropleth(shapes.geometry, panels, title=title or column.replace("_", " ").capitalize())


def _checked(draws: object) -> xr.DataArray:
    if not isinstance(draws, xr.DataArray) or "draw" not in draws.dims or draws.dtype.kind not in "biuf":
        raise BayesmortError(
            "The draws must be numbers in a DataArray with the dims chain and draw, such as fit.life_expectancy(0)."
        )
    draws = draws if "chain" in draws.dims else draws.expand_dims("chain")
    return _labelled(draws).astype(float).transpose(*DRAW_DIMS, ...)


def _labelled(values: xr.DataArray) -> xr.DataArray:
    """A dim that has no labels is numbered."""
    return values.assign_coords({dim: values[dim].values for dim in values.dims})


def _reference(reference: float | xr.DataArray, draws: xr.DataArray) -> xr.DataArray:
    """On the labels of the draws. A total's one population, or one sex, serves them all."""
    if not isinstance(reference, Real | xr.DataArray):
        raise BayesmortError(f"reference must be a number or a DataArray, not a {type(reference).__name__}.")
    given = _labelled(xr.DataArray(reference))
    for dim in given.dims:
        if (
            given.sizes[dim] == 1
            and (dim != "year" or dim not in draws.dims)
            and (dim != "sex" or given[dim] == "total")
        ):
            given = given.squeeze(dim)
    labels = {str(dim): draws[dim].values for dim in draws.dims}
    return draws.copy(data=aligned("reference", given.reset_coords(drop=True), labels))


def _panels(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each combination of the labels other than population."""
    dims = [column for column in table if column not in (*_STATISTICS, "population", "reference")]
    dims = [dim for dim in dims if table[dim].nunique() == 1 or table.groupby("population")[dim].nunique().max() > 1]
    parts = table.groupby(dims, sort=False) if dims else [((), table)]
    return {", ".join(str(label) for label in labels if label != "total"): rows for labels, rows in parts}


def _names(shapes: pd.DataFrame, on: str | None, populations: set[str]) -> pd.Series:
    """Each shape's population."""
    columns = {"index": shapes.index.to_series(), **shapes.drop(columns=shapes.geometry.name)}
    columns = {str(name): column.map(label_text) for name, column in columns.items()}
    if on is None:
        found = {name: len(populations & set(column)) for name, column in columns.items()}
        on, *tied = (name for name in found if found[name] == max(found.values()))
        if found[on] == len(populations) and any(not columns[name].equals(columns[on]) for name in tied):
            raise BayesmortError(
                f"The shapes' columns {listed([on, *tied])} all have the populations. Name one in on=."
            )
    names = columns[one_of("column of the shapes, on=", on, columns)]
    if missing := sorted(populations - set(names)):
        raise BayesmortError(
            f"The shapes' column {on!r} lacks {listed(missing)}. Name another in on=, or leave those rows out."
        )
    return names
