"""Models and fits as text and as notebook HTML."""

import html
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bayesmort._forms import form_of
from bayesmort.inference.sampler.diagnostics import Diagnostics
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.default_priors import priors_of
from bayesmort.modelling.spec.schema import NO_LAST_YEAR, Spec
from bayesmort.modelling.terms.base import TERMS, Term

_CELL = 'style="text-align:left;vertical-align:top;padding:0.15em 1.2em 0.15em 0.3em"'
_ALARM = "border-left:4px solid #d62728;padding-left:0.6em"
_OF_THE_MODEL = ("Terms", "Priors")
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


class TextTable(NamedTuple):
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


type Section = tuple[str, Mapping[str, str] | TextTable]


def describe_spec(spec: Spec) -> dict[str, str]:
    rows = {"formula": f"{spec.link.text} = {spec.formula or ' + '.join(term.name for term in spec.terms)}"}
    rows["likelihood"] = spec.likelihood.replace("_", " ")
    window = spec.trend_window
    options: Mapping[str, object] = {
        "sexes": spec.pairs_sexes and "move together",
        "departures": spec.departures and "what the terms miss is estimated and carried forward",
        "excluded years": ", ".join(map(str, spec.exclude_years)),
        "cells left out": _cells(spec),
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


def _cells(spec: Spec) -> str:
    cells = [f"{population} {sex} at age {age} in {year}" for population, sex, age, year in spec.exclude_cells]
    return ", ".join(cells[:_CELLS_NAMED]) + f" and {len(cells) - _CELLS_NAMED} more" * (len(cells) > _CELLS_NAMED)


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


def _table(content: Mapping[str, str] | TextTable) -> TextTable:
    """Without the columns that are empty throughout."""
    header, rows = content if isinstance(content, TextTable) else ((), list(content.items()))
    kept = [column for column, cells in enumerate(zip(*rows, strict=True)) if any(cells)]
    return TextTable(header and tuple(header[at] for at in kept), [tuple(row[at] for at in kept) for row in rows])


def _width(text: str) -> int:
    """In a terminal's columns: none for the bar of x̄, and two for a Chinese character."""
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) == "W") for letter in text
    )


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
        return as_html(*self._description(), self._verdict())


def as_text(title: str, sections: list[Section]) -> str:
    lines = [title]
    for heading, content in sections:
        header, rows = _table(content)
        rows = [header, *rows] if header else rows
        widths = [max(map(_width, cells)) for cells in zip(*rows, strict=True)]
        lines += [f"{heading}:"] if heading and rows else []
        for row in rows:
            padded = (cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
            lines.append(f"  {'  '.join(padded)}".rstrip())
    return "\n".join(lines)


def as_html(title: str, sections: list[Section], verdict: Diagnostics | None) -> str:
    """A page is read from the top, so a result leads with its verdict, and folds away what its model had said."""

    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag} {_CELL}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    parts, folded = [], []
    if verdict is not None:
        parts.append(f'<div style="margin-top:0.3em;{_ALARM * (not verdict.ok)}">{verdict._repr_html_()}</div>')
    for heading, content in sections:
        header, rows = _table(content)
        if not rows:
            continue
        name, head = f"<b>{html.escape(heading)}</b>", f"<thead>{line(header, 'th')}</thead>" * bool(header)
        table = f'<table style="margin:0.3em 0">{head}{"".join(line(row, "td") for row in rows)}</table>'
        if verdict is not None and heading in _OF_THE_MODEL:
            folded.append(f'<details style="margin-top:0.5em"><summary>{name}</summary>{table}</details>')
        else:
            parts.append(f'<div style="margin-top:0.8em">{name}</div>' * bool(heading) + table)
    # The classes keep MathJax from reading a label's $ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(title)}</b>{"".join(parts + folded)}</div>'
