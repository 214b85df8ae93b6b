"""Covariates by population and year."""

import os
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError, warn
from bayesmort.data.arrays import CellLabels
from bayesmort.data.population_groups import matcher
from bayesmort.io import limits
from bayesmort.io.readers import labels
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.user_table import UserTable, read_table


def covariate_array(name: str, source: object, cells: CellLabels, options: Options) -> xr.DataArray:
    """The covariate over (population, year), NaN where the source has no value.

    A source with no populations serves them all, and one with no years serves all those of the `cells`;
    other populations in the source are ignored.
    """
    if not isinstance(name, str) or not name.strip():
        raise BayesmortError(f"A covariate's name must be text, such as 'gdp', not {name!r:.60}.")
    populations, years = cells["population"].tolist(), np.arange(cells["year"][0], cells["year"][-1] + 1)
    table, keys = _table(name, source, populations, options), dict[str, np.ndarray]()
    if "population" in table and name != "population":
        codes, texts = table.distinct("population")
        keys["population"] = np.array([*map(matcher(populations), texts)], object)[codes]
        if not keys["population"].any():
            warn(
                f"The covariate {name!r} is given for {listed(texts)}, and for none of the data's populations "
                f"({listed(populations)}). Name them alike."
            )
    if "year" in table or not keys:
        keys["year"] = table.each("year", labels.year, f"is not a year from {limits.FIRST_YEAR} to {limits.LAST_YEAR}.")
    rows = pd.DataFrame(keys).dropna()
    for row, twice in rows[rows.duplicated()].iterrows():
        raise table.fault(row, f"{name} is given twice for {' in '.join(map(str, twice))}. Keep one row.")
    # A covariate is in whatever unit its user chose.
    values = rows.assign(value=table.parsed(name, as_written=True)[rows.index]).dropna().set_index([*keys])["value"]
    every = {dim: own for dim, own in (("population", populations), ("year", years)) if dim not in keys}
    grid = values.to_xarray().expand_dims(every).reindex(population=populations).sortby("year")
    return grid.assign_coords(population=cells["population"]).transpose("population", "year").rename(name)


def _table(name: str, source: object, populations: list[str], options: Options) -> UserTable:
    if isinstance(source, Mapping) and all(map(pd.api.types.is_scalar, source.values())):
        source = pd.Series(source)
    if isinstance(source, xr.DataArray):
        source = source.to_dataframe(name)
    elif isinstance(source, pd.Series):
        unnamed = "population" if source.index.map(str).isin(populations).any() else "year"
        source = source.rename(name).to_frame().rename_axis([level or unnamed for level in source.index.names])
    if not isinstance(source, pd.DataFrame | xr.Dataset | str | os.PathLike):
        raise BayesmortError(
            f"The covariate must be a DataFrame or a file with columns population, year and {name}, "
            f"not a {type(source).__name__}."
        )
    places = ["country", *sorted(labels.words("place") - {labels.squashed(name)})]
    columns = {"population": places, "year": (), name: ()}
    return read_table(source, f"the covariate {name!r}", columns, (name, "year or population"), options)


def required(covariates: dict[str, xr.DataArray], name: str, years: list[int]) -> xr.DataArray:
    """A covariate in these years, or an error that names the populations and years it lacks."""
    if name not in covariates:
        raise BayesmortError(
            f"The data have no covariate {name!r} (they have: {', '.join(covariates) or 'none'}). "
            f"Attach it with data.with_covariate({name!r}, frame), from columns population, year and {name}."
        )
    values = covariates[name].reindex(year=years)
    gaps = [
        f"{population} in {runs(values.year.values[lacking])}"
        for population, lacking in zip(values.population.values, np.isnan(values.values), strict=True)
        if lacking.any()
    ]
    if gaps:
        raise BayesmortError(
            f"The covariate {name!r} has no value for {'; '.join(gaps)}. "
            "Add the values with data.with_covariate, or leave those out with data.sel."
        )
    return values
