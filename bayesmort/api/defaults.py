"""What a fit settles from its method and its data, wherever the model leaves it open.

Each step returns keys to write into the model's tables. So a fit's spec looks as if the user had named them, and a
saved fit keeps the model that it was fitted with, whatever the defaults become.
"""

import numpy as np

from bayesmort._forms import form_of
from bayesmort._tables import Document
from bayesmort.data.broken_records import broken_cells
from bayesmort.data.panel import MortalityData
from bayesmort.data.wild_cells import wild_cells
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.old_age import NO_IMPROVEMENT_AGE
from bayesmort.demography.open_group import is_wide
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.default_priors import slots_of
from bayesmort.modelling.spec.parsing import parse
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.terms.age_curve import power_in_cohorts
from bayesmort.modelling.terms.base import TERMS
from bayesmort.modelling.terms.cohort import WIDEST_COHORT


def for_posterior(spec: Spec) -> Spec:
    """The model of a Bayesian fit, as far as it is known without data."""
    document = spec.tables()
    chosen = {"overdispersion": _overdispersion(spec, document), "sexes_together": _sexes(document, 2)}
    return _with(document, chosen | _for_forecasts(spec, document))


def settled(spec: Spec, data: MortalityData, bayesian: bool) -> Spec:
    document, grid = spec.tables(), Grid.of(data.with_every_year().without_years(spec.exclude_years))
    if cells := _wild_cells(document, grid.without(spec.exclude_cells)):
        grid = grid.without([*spec.exclude_cells, *cells["exclude_cells"]])
    grid = form_of(spec).sampled_grid(grid, data)
    chosen = {
        "overdispersion": _overdispersion(spec, document) if bayesian else {},
        "sexes_together": _sexes(document, len(grid.sexes)),
        "wild_cells": cells,
        "open_group": _open_group(spec, document, AgeGrid.of(data.age_widths)),
        **{key: kind.settle(document, spec.terms, grid, bayesian) for key, kind in TERMS.items()},
        **(_for_forecasts(spec, document) if bayesian else {}),
    }
    if spec.departures and not bayesian:
        document["departures"] = False
    found = _with(document | _without_optional_terms(spec, grid, bayesian), chosen)
    # A prior goes with the default or the term that gave it a place.
    if lost := dict(found.priors).keys() - slots_of(found).keys():
        return parse(found.tables() | {"priors": {k: one for k, one in document["priors"].items() if k not in lost}})
    return found


def describe(spec: Spec) -> dict[str, str]:
    """What a model leaves to its fit."""
    left = [kind.default.treats for key, kind in TERMS.items() if kind.default and key not in spec.tables()]
    return {"treats": f"{', and '.join(left)}; textbook=True leaves them in the trend"} if left else {}


def turned_off(spec: Spec) -> dict[str, str]:
    """The defaults whose absence leaves no other mark on a spec."""
    return {key: "off" for key in ("open_group", "wild_cells") if spec.tables().get(key) is False}


def _with(document: Document, chosen: dict[str, Document]) -> Spec:
    """`chosen` has what each default writes, under the key that turns it off. A list adds to what is there."""
    made = [key for key, keys in chosen.items() if keys and (key not in document or key not in keys)]
    for key, value in (item for keys in chosen.values() for item in keys.items()):
        document = document | {key: sorted(document.get(key, []) + value) if isinstance(value, list) else value}
    return parse(document | {"by_default": made} if made else document)


def _without_optional_terms(spec: Spec, grid: Grid, bayesian: bool) -> Document:
    """A point estimator drops them all, and the ages may not show cohorts."""
    shown = grid.widest_group <= WIDEST_COHORT and len(grid.ages) >= 3
    dropped = {t.name: t.time.name for t in spec.terms if t.optional and (not bayesian or (t.by_cohort and not shown))}
    terms = {name: table for name, table in spec.tables()["terms"].items() if name not in dropped}
    formula = spec.formula and f"{spec.formula}, without {' and '.join(dropped.values())}"
    return {"terms": terms, "formula": formula} if dropped else {}


def _overdispersion(spec: Spec, document: Document) -> Document:
    wider = spec.family.overdispersed
    if wider is None or not document.get("overdispersion", "likelihood" not in document):
        return {}
    # The same predictor, so that the parameters keep their meaning.
    link = next(link for link in FAMILIES.find(wider).links if link.text == spec.link.text)
    return {"likelihood": wider, "link": link.name}


def _sexes(document: Document, sexes: int) -> Document:
    return {"sexes_together": True} if sexes > 1 and "sexes_together" not in document else {}


def _for_forecasts(spec: Spec, document: Document) -> dict[str, Document]:
    """A model whose trend is on splines in age leaves no departures."""
    needed = {
        "age_curve": power_in_cohorts(spec.terms) is not None,
        "departures": not any(term.age.shape == "splines" for term in spec.periods),
    }
    return {key: {key: True} for key, wanted in needed.items() if wanted and key not in document}


def _wild_cells(document: Document, grid: Grid) -> Document:
    if not document.get("wild_cells", True):
        return {}
    labels = grid.populations, grid.sexes, grid.ages, grid.years
    wild = wild_cells(grid.deaths, grid.exposure, grid.ages)
    wild |= broken_cells(grid.deaths * ~wild, grid.exposure * ~wild, AgeGrid(grid.ages, grid.widths))
    cells = [[along.tolist()[at] for along, at in zip(labels, cell, strict=True)] for cell in np.argwhere(wild)]
    return {"exclude_cells": cells} if cells else {}


def _open_group(spec: Spec, document: Document, ages: AgeGrid) -> Document:
    """A late group may pass for one age, but would still bend a curve that it shared with the ages below it."""
    curved = any(term.age.smooth or term.age.shape == "splines" for term in spec.terms if not term.passes)
    matters = is_wide(ages) or (curved and ages.is_open and ages.closed_end < NO_IMPROVEMENT_AGE)
    return {"open_group": True} if matters and "open_group" not in document else {}
