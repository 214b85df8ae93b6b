"""Models and fits as text and as notebook HTML."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from bayesmort._display import Section, TextTable, as_html, as_text
from bayesmort._forms import form_of
from bayesmort.inference.sampler.diagnostics import Diagnostics
from bayesmort.io.readers.options import listed
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.default_priors import priors_of
from bayesmort.modelling.spec.schema import NO_LAST_YEAR, Spec
from bayesmort.modelling.terms.base import TERMS, Term

# By the key of each default that is no term's, its row and how to do without it.
_OTHERWISE = {
    "overdispersion": ("likelihood", "likelihood= names another"),
    "sexes_together": ("sexes", "correlate=[] parts them"),
    "age_curve": ("age curve", "age_curve=False leaves it there"),
    "departures": ("departures", "departures=False leaves them out"),
    "open_group": ("open group", "textbook=True takes it for one age"),
    "wild_cells": ("cells left out", "wild_cells=False keeps those that are far from their neighbours"),
}
_CELLS_NAMED = 10
_SCALES = {"sum": "sums to 1", "sum_each": "sums to 1 in each series", "unit": "squares sum to 1"}
_REMOVED = {-1: "", 0: "sums to 0", 1: "sums to 0, no linear trend", 2: "sums to 0, no linear or quadratic trend"}
_SHAPES = {
    "linear": "x - x̄",
    "reversed": "x̄ - x",
    "to_pivot": "pivot - x",
    "quadratic": "(x - x̄)² - s²",
    "below_mean": "max(x̄ - x, 0)",
    "fading": "weights by age",
}


def describe_spec(spec: Spec) -> dict[str, str]:
    rows = {"formula": f"{spec.link.text} = {spec.formula or ' + '.join(term.name for term in spec.terms)}"}
    rows["likelihood"] = spec.likelihood.replace("_", " ")
    window = spec.trend_window
    cells = [f"{population} {sex} at age {age} in {year}" for population, sex, age, year in spec.exclude_cells]
    options: Mapping[str, object] = {
        "sexes": spec.pairs_sexes and "move together",
        "departures": spec.departures and "what the terms miss is estimated and carried forward",
        "excluded years": ", ".join(map(str, spec.exclude_years)),
        "cells left out": listed(cells, _CELLS_NAMED),
        "trend window": window and _window(window),
        "starting age": spec.start_age,
        "open group": spec.open_group and "taken for the many ages that it holds",
        "catching up": spec.catch_up and f"{spec.catch_up.rate:.1%} a year of the gap to the frontier",
        "stalls": spec.catch_up and spec.catch_up.stalls and "with a chance that each population's own record sets",
        "common term": spec.common,
    }
    for described in (*(term.describe() for term in spec.terms), options):
        rows |= {key: str(value) for key, value in described.items() if value}
    otherwise = _OTHERWISE | {key: (key, kind.default.otherwise) for key, kind in TERMS.items() if kind.default}
    marked = dict(otherwise[key] for key in spec.by_default if key in otherwise)
    return {row: f"{text} (by default; {marked[row]})" if row in marked else text for row, text in rows.items()}


def _window(window: int | tuple[int, int]) -> str:
    if isinstance(window, int):
        return f"the last {window} years"
    first, last = window
    return f"from {first}" if last == NO_LAST_YEAR else f"{first}-{last}" if first else f"to {last}"


def describe_grid(grid: Grid) -> str:
    labels = grid.series_labels()
    series = ", ".join(labels) if len(labels) <= 4 else f"{len(labels)} series"
    top = "+" if grid.widths[-1] == float("inf") else ""
    return f"{series}; ages {grid.ages[0]}-{grid.ages[-1]}{top}; {grid.years[0]}-{grid.years[-1]}"


def term_table(spec: Spec, bayesian: bool = True) -> TextTable:
    """A row for each factor of each term."""
    form, priors = form_of(spec), priors_of(spec)
    captions, constraints, rows = form.captions(), form.constraints(), []
    for term in spec.terms:
        age, time = term.age, term.time
        own = []
        if age.free:
            fixed = bayesian and priors.fixed(age.name)
            kind = "fixed" if fixed else "splines in age" if age.smooth else "estimated at each age"
            dims = ("age", *["shock year"] * bool(term.year_weights), *["cluster"] * age.mixed, *age.by)
            own.append((age.name, dims, kind, "" if fixed else constraints.get(age.name, _age_constraint(spec, term))))
        elif age.shape != "constant":
            own.append((_SHAPES.get(age.shape, age.shape), ("age",), "a fixed shape", ""))
        if process := term.describe_time():
            dims = ("year of birth" if term.by_cohort else "year", *["cluster"] * time.mixed, *time.by)
            removed = constraints.get(time.name, _REMOVED[time.removed_degree(bayesian)])
            own.append((time.name or term.name, dims, captions.get(time.name, process), removed))
        rows += [("" if at else term.name, name, ", ".join(dims), *rest) for at, (name, dims, *rest) in enumerate(own)]
    return TextTable(("term", "factor", "varies by", "process", "constraint"), rows)


def _age_constraint(spec: Spec, term: Term) -> str:
    scale = _SCALES.get(term.age.scale, "")
    others = [other.age.name or other.name for other in map(spec.term, term.age.orthogonal_to)]
    parts = [scale + " on average" * bool(term.pooled_dims), f"orthogonal to {', '.join(others)}" * bool(others)]
    return ", ".join(filter(None, parts))


class Displayed(ABC):
    """Shows its `_description` in a terminal or a notebook, with any diagnostics."""

    @abstractmethod
    def _description(self) -> tuple[str, list[Section]]:
        """A title, and sections."""

    def _verdict(self) -> Diagnostics | None:
        return None

    def __repr__(self) -> str:
        return as_text(*self._description()) + ("" if self._verdict() is None else f"\n{self._verdict()}")

    def _repr_html_(self) -> str:
        if (verdict := self._verdict()) is None:
            return as_html(*self._description())
        return as_html(*self._description(), verdict._repr_html_(), verdict.ok)
