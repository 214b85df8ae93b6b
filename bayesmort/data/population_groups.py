"""Groups of populations, such as the region of each district."""

from collections.abc import Callable, Mapping

import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.io.readers import labels
from bayesmort.io.readers.options import listed

# The names of dimensions, and of the columns of `to_frame`.
_TAKEN = (*CELL_DIMS, *DRAW_DIMS, "cohort", "deaths", "exposure", "age_group", "period")


def checked_labels(name: str, given: object, populations: list[str]) -> dict[str, str]:
    """Each population's label, as text. Those of other populations are ignored."""
    if name in _TAKEN or not name.strip():
        raise BayesmortError(f"A grouping cannot be called {name!r}. Give it another name, such as 'region'.")
    if isinstance(given, xr.DataArray) and given.ndim == 1:
        given = given.to_series()
    if not isinstance(given, Mapping | pd.Series):
        raise BayesmortError(
            f"{name}= must give each population's label, as in {name}={{{populations[0]!r}: 'North'}}, or be a Series "
            f"indexed by population; not a {type(given).__name__}."
        )
    found: dict[str, set[str]] = {}
    for population, label in given.items():
        if not pd.api.types.is_scalar(label):
            raise BayesmortError(f"{name}= must map each population to one label, not {population!r} to {label!r:.60}.")
        if not pd.isna(label) and label_text(label):
            found.setdefault(label_text(population), set()).add(label_text(label))
    own = {population: sorted(found.get(label_text(population), ())) for population in populations}
    if missing := [repr(population) for population in populations if not own[population]]:
        raise BayesmortError(f"{name!r} has no label for {listed(missing)}. Add them, or leave them out with data.sel.")
    for population in (population for population in populations if len(own[population]) > 1):
        raise BayesmortError(f"{population!r} has more than one {name}: {listed(own[population])}. Give it one.")
    return {population: own[population][0] for population in populations}


def matcher(populations: list[str]) -> Callable[[str], str | None]:
    """What gives the population that a text in another table names, however it is spelt; or None."""
    known = {labels.code(one): one for one in populations} | {labels.population(one): one for one in populations}
    return lambda text: known.get(labels.population(text), known.get(labels.code(text)))


def grouping_name(heading: str) -> str:
    """The name for a grouping by a column, which may be headed as a dimension is."""
    return heading + "_label" * (heading in _TAKEN)


def heading_of(name: str) -> str:
    """The reverse of `grouping_name`."""
    return heading if (heading := name.removesuffix("_label")) in _TAKEN else name


def label_text(label: object) -> str:
    """A code is the same whether a table held it as 7 or as 7.0."""
    return labels.population(str(int(label) if isinstance(label, float) and label.is_integer() else label))
