"""What a fit settles from its method and its data, wherever the model leaves it open.

Each step returns keys to write into the model's tables. So a fit's spec looks as if the user had named them, and a
saved fit keeps the model that it was fitted with, whatever the defaults become.
"""

import json
from collections.abc import Collection

import numpy as np

from bayesmort.data.panel import MortalityData
from bayesmort.data.wild_cells import wild_cells
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.old_age import NO_IMPROVEMENT_AGE
from bayesmort.demography.open_group import is_wide
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.default_priors import slot_names
from bayesmort.modelling.spec.options import Document
from bayesmort.modelling.spec.parsing import parse
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.terms.struck import (
    COVID,
    PANDEMIC_YEARS,
    WAVE_YEARS,
    pandemic_excess,
    pandemic_years,
    struck_years,
)

# A clear excess of this much, in log rate, gets the pandemic's whole prior; none gets the least share of it.
_FULL_EXCESS, _LEAST_SHARE = 0.05, 0.1


def for_posterior(spec: Spec) -> Spec:
    """The model of a Bayesian fit, as far as it is known without data."""
    document = json.loads(spec.document)
    return _with(document, {"likelihood": _overdispersion(spec, document), "sexes": _sexes(document, 2)})


def settled(spec: Spec, data: MortalityData, bayesian: bool) -> Spec:
    document, grid = json.loads(spec.document), Grid.of(data._with_every_year()._without_years(spec.exclude_years))
    if cells := _wild_cells(document, grid):
        grid = grid.without(cells["exclude_cells"])
    shocks = {} if "shocks" in document else _shocks(spec, grid)
    chosen = {
        "likelihood": _overdispersion(spec, document) if bayesian else {},
        "sexes": _sexes(document, len(grid.sexes)),
        "shocks": shocks,
        "cells left out": cells,
        "open group": _open_group(spec, document, AgeGrid.of(data.age_widths)),
    }
    first = spec.pandemic if "pandemic" in document else _pandemic_start(spec, grid)
    if first is not None and first <= grid.years[-1]:
        others = shocks.get("shocks", spec.shocks)
        chosen["pandemic"] = (
            _fading_excess(document, grid, first) if bayesian else _as_shocks(spec, grid, first, others)
        )
    # A prior goes with the default that gave it a place.
    lost = slot_names(for_posterior(spec)) - slot_names(_with(document, chosen))
    if lost & document.get("priors", {}).keys():
        document["priors"] = {name: one for name, one in document["priors"].items() if name not in lost}
    return _with(document, chosen)


def describe(spec: Spec) -> dict[str, str]:
    """What a model leaves to its fit."""
    document = json.loads(spec.document)
    treats = {"pandemic": f"the pandemic of {COVID}", "shocks": "wars and epidemics that the data show"}
    left = [text for key, text in treats.items() if key not in document]
    return {"treats": f"{', and '.join(left)}; textbook=True leaves them in the trend"} if left else {}


def turned_off(spec: Spec) -> dict[str, str]:
    """The defaults whose absence leaves no other mark on a spec."""
    document = json.loads(spec.document)
    return {key: "off" for key in ("open_group", "wild_cells") if document.get(key) is False}


def _with(document: Document, chosen: dict[str, Document]) -> Spec:
    keys = {key: value for one in chosen.values() for key, value in one.items()}
    made = [name for name, one in chosen.items() if one and (name == "likelihood" or name not in document)]
    return parse(document | keys | ({"by_default": made} if made else {}))


def _overdispersion(spec: Spec, document: Document) -> Document:
    wider = spec.family._overdispersed
    if wider is None or not document.get("overdispersion", "likelihood" not in document):
        return {}
    # The same predictor, so that the parameters keep their meaning.
    link = next(link for link in FAMILIES.find(wider)._links if link.text == spec.link.text)
    return {"likelihood": wider, "link": link.name}


def _sexes(document: Document, sexes: int) -> Document:
    return {"sexes_together": True} if sexes > 1 and "sexes_together" not in document else {}


def _wild_cells(document: Document, grid: Grid) -> Document:
    if not document.get("wild_cells", True):
        return {}
    named, labels = document.get("exclude_cells", []), (grid.populations, grid.sexes, grid.ages, grid.years)
    grid = grid.without(named)
    found = np.argwhere(wild_cells(grid.deaths, grid.exposure, grid.ages))
    cells = [[along.tolist()[at] for along, at in zip(labels, cell, strict=True)] for cell in found]
    return {"exclude_cells": named + cells} if cells else {}


def _open_group(spec: Spec, document: Document, ages: AgeGrid) -> Document:
    """A late group may pass for one age, but would still bend a curve that it shared with the ages below it."""
    curved = any(term.age.smooth or term.age.shape == "splines" for term in spec.terms if term.kind != "excess")
    matters = is_wide(ages) or (curved and ages.is_open and ages.closed_end < NO_IMPROVEMENT_AGE)
    return {"open_group": True} if matters and "open_group" not in document else {}


def _named_years(spec: Spec) -> set[int]:
    return {*spec.shocks, *spec.exclude_years, *map(int, json.loads(spec.document).get("year_weights", ()))}


def _shocks(spec: Spec, grid: Grid) -> Document:
    """Whoever turns the pandemic off does not want its years back as shocks."""
    found = struck_years(grid, _named_years(spec), COVID if spec.pandemic is None else spec.pandemic)
    return {"shocks": sorted(set().union(*found.values()))} if found else {}


def _pandemic_start(spec: Spec, grid: Grid) -> int | None:
    """None if the data miss it, or if other options name every year of its waves."""
    held, named = set(grid.years.tolist()), _named_years(spec)
    waves = held & set(range(COVID, COVID + WAVE_YEARS))
    for start, end in grid.periods:
        named |= set(range(start, end + 1)) if named & set(range(start, end + 1)) else set()
    return COVID if held & set(range(COVID, COVID + PANDEMIC_YEARS)) and not (waves and waves <= named) else None


def _fading_excess(document: Document, grid: Grid, first: int) -> Document:
    """Smaller where the deaths showed little of it, or those years would be lost to the trend for nothing."""
    if "pandemic_sizes" in document or grid.years[0] >= first:
        return {"pandemic": first}
    largest = np.nan_to_num(pandemic_excess(grid, first, WAVE_YEARS), nan=_FULL_EXCESS).max(axis=1)
    shares = np.clip(largest / _FULL_EXCESS, _LEAST_SHARE, 1).round(2).tolist()
    sizes = {name: share for name, share in zip(grid.populations.tolist(), shares, strict=True) if share < 1}
    return {"pandemic": first} | ({"pandemic_sizes": sizes} if sizes else {})


def _as_shocks(spec: Spec, grid: Grid, first: int, others: Collection[int]) -> Document:
    """Only a posterior can split a year between the trend and an excess. A point fit takes the struck years whole."""
    struck = set(grid.years[pandemic_years(grid, first).any(axis=0)].tolist()) - _named_years(spec)
    return {"pandemic": False, "shocks": sorted({*others, *struck})} if struck or spec.pandemic else {}
