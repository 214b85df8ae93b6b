"""Covariates by population and year."""

import os
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.data import limits
from bayesmort.data.checks import runs
from bayesmort.data.readers import labels, numerals, vocabulary
from bayesmort.data.readers.containers import frame_sheet, sheets
from bayesmort.data.readers.options import Options
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.sources import expand


def covariate_array(name: str, source: Any, populations: np.ndarray, decimal: str | None = None) -> xr.DataArray:
    """The covariate over (population, year), NaN where the source has no value.

    A source with no populations serves them all; other populations in the source are ignored.
    """
    if not isinstance(name, str) or not name.strip():
        raise BayesmortError(f"A covariate's name must be text, such as 'gdp', not {name!r:.60}.")
    options = Options(decimal=decimal)
    sheet, (population_column, year_column, value_column) = _table(name, source, options)
    if population_column is None:
        owner = np.zeros(len(sheet), int)
    else:
        codes, texts = sheet.distinct(population_column)
        known = {labels.population(label): position for position, label in enumerate(populations.tolist())}
        known = {label.casefold(): position for label, position in known.items()} | known
        names = map(labels.population, texts)
        owner = np.array([known.get(text, known.get(text.casefold(), -1)) for text in names], int)[codes]
    sheet, owner = sheet.take(np.flatnonzero(owner >= 0)), owner[owner >= 0]

    codes, texts = sheet.distinct(year_column)
    year = np.array([labels.year(text) or 0 for text in texts], int)[codes]
    if not year.all():
        position = int(year.argmin())
        raise sheet.fault(
            position, f"{texts[codes[position]]!r} is not a year from {limits.FIRST_YEAR} to {limits.LAST_YEAR}."
        )
    repeated = pd.Index(owner * 10_000 + year).duplicated()
    if repeated.any():
        position = int(repeated.argmax())
        whose = "" if population_column is None else f"{populations[owner[position]]} in "
        raise sheet.fault(position, f"{name} is given twice for {whose}{year[position]}. Keep one row.")
    values = numerals.parse(sheet.columns[value_column], decimal, sheet.separator, sheet.fault)
    if np.isinf(values).any():
        raise sheet.fault(int(np.isinf(values).argmax()), f"{name} must be finite.")

    given = ~np.isnan(values)
    years, column = np.unique(year[given], return_inverse=True)
    grid = np.full((populations.size, years.size), np.nan)
    grid[slice(None) if population_column is None else owner[given], column] = values[given]
    return xr.DataArray(grid, {"population": populations, "year": years}, ("population", "year"), name)


def _table(name: str, source: Any, options: Options) -> tuple[Sheet, tuple[int | None, int, int]]:
    """The rows under the header, and the columns of the population, the year and the value."""
    if isinstance(source, xr.DataArray):
        source = source.to_dataframe(name)
    elif isinstance(source, pd.Series):
        source = source.rename(name).to_frame().rename_axis([level or "year" for level in source.index.names])
    if not isinstance(source, pd.DataFrame | xr.Dataset | str | os.PathLike):
        raise BayesmortError(
            f"The covariate must be a DataFrame or a file with columns population, year and {name}, "
            f"not a {type(source).__name__}."
        )
    with ExitStack() as stack:
        parts = expand(source, stack)
        if len(parts) > 1:
            raise BayesmortError(f"{source} holds several files. Name the one with the covariate {name!r}.")
        part = parts[0]
        grids = sheets(part.where, part.content(), options) if part.content else [frame_sheet(part.where, part.frame)]
    for sheet in grids:
        for position in range(min(len(sheet), 50)):
            row = sheet.row(position)
            keys = [vocabulary.heading(cell).get("key") for cell in row]
            named = [column for column, cell in enumerate(row) if labels.plain(cell) == labels.plain(name)]
            if "year" in keys and len(named) == 1:
                # A column headed "population" outranks a synonym such as "country".
                owners = [column for column, key in enumerate(keys) if key == "population" and column != named[0]]
                owner = min(owners, key=lambda column: labels.plain(row[column]) != "population", default=None)
                return sheet.take(np.arange(position + 1, len(sheet))), (owner, keys.index("year"), named[0])
    found = grids[0].row(0) if grids and len(grids[0]) else []
    raise BayesmortError(
        f"{part.where} needs the columns population, year and {name!r}, but has "
        f"{', '.join(filter(None, found))[:200] or 'none'}."
    )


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
