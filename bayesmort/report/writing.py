"""Putting the report together."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

import bayesmort
from bayesmort import _progress
from bayesmort._errors import BayesmortError, BayesmortWarning, warn
from bayesmort._files import atomic_path
from bayesmort.actuarial.change import checked_steps
from bayesmort.actuarial.dates import in_words
from bayesmort.actuarial.interest import yield_curve
from bayesmort.actuarial.members import MemberTable, MemberTerms
from bayesmort.actuarial.portfolio import Portfolio
from bayesmort.actuarial.scheme import Scheme
from bayesmort.actuarial.valuation import Basis
from bayesmort.demography.annuities import Payments
from bayesmort.demography.arguments import among, plain
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import SERIES_DIMS
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid
from bayesmort.report import page, plain_words, privacy
from bayesmort.report.experience import book_data, book_experience
from bayesmort.report.liabilities import LiabilitySections, sensitivity_table
from bayesmort.report.outlook import Outlook
from bayesmort.report.page import Html
from bayesmort.report.provenance import Provenance

_USUAL_AGE, _MOST_POPULATIONS, _MOST_KEY_FIGURES = 65, 3, 4
_CHECKS = "Diagnostics and checks"
_WITHOUT_MEMBERS = {"timing", "frequency", "escalation", "date", "title", "notes", "age", "population"}


@dataclass(frozen=True)
class Request:
    """The arguments of `Forecast.report` besides the basis and the terms of payment."""

    title: str = "Mortality basis"
    notes: str | None = None
    age: int | None = None
    population: object = None
    lifetimes: bool = True
    level: float = 0.995
    stress: float = 0.2
    seed: int | None = None


def write_report(
    forecast: Any,
    path: str | os.PathLike[str],
    members: MemberTable | None,
    basis: Basis,
    terms: MemberTerms,
    request: Request,
    command: str | None = None,
    changes: pd.DataFrame | None = None,
) -> Path:
    """Write the page for a `Forecast`. Every warning on the way is both raised and shown on the page."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise BayesmortError(f"The report is a web page, so end its name in .html, not {path!s}. Print it for a PDF.")
    given = _changed(terms) | _changed(request) | ({} if changes is None else {"changes": checked_steps(changes)})
    idle = given.keys() - _WITHOUT_MEMBERS
    if members is None and idle:
        raise BayesmortError(f"{min(idle)}= applies only to the members' values. Give members=, or leave it out.")
    stated = {
        "path": Path(path).name,
        "members": members,
        "interest": basis.interest,
        "year": None if basis.date else basis.year,
    }
    arguments = {name: own for name, own in (stated | {"closure": basis.closure}).items() if own is not None} | given

    with atomic_path(path) as scratch:
        with warnings.catch_warnings(record=True, action="always", category=BayesmortWarning) as caught:
            basis = replace(basis, interest=yield_curve(basis.interest))
            report = _Report(forecast, members, basis, terms, request, changes)
            sections = report.sections(arguments, command)
        caveats = list(dict.fromkeys(str(one.message) for one in caught if issubclass(one.category, BayesmortWarning)))
        shown = report.caveats(caveats)
        sections[_CHECKS][:0] = [page.caveats("Warnings", shown)] * bool(shown)
        text = page.page(str(request.title), report.subtitle(), {"Summary": report.summary(shown), **sections})
        scratch.write_text(text, encoding="utf-8", errors="replace")
    for other in (one for one in caught if not issubclass(one.category, BayesmortWarning)):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    for caveat in caveats:
        warn(caveat)
    return Path(path).expanduser()


class _Report:
    def __init__(
        self,
        forecast: Any,
        members: MemberTable | None,
        basis: Basis,
        terms: MemberTerms,
        request: Request,
        changes: pd.DataFrame | None,
    ) -> None:
        self._forecast, self._request, self._changes = forecast, request, changes
        self._projection = projection = basis.projection
        grid = age_grid(projection)
        self._age = grid.starting_age(max(_USUAL_AGE, int(grid.ages[0])) if request.age is None else plain(request.age))
        scheme = None if members is None else Scheme(members, projection, basis.year, terms)
        self._series, self._left_out = _shown_series(projection, scheme, request.population)
        one_of_each = pd.MultiIndex.from_product(self._series.values(), names=SERIES_DIMS).to_frame(index=False)
        standard = scheme or Scheme(one_of_each.assign(age=self._age, amount=1), projection, basis.year, terms)
        self._portfolio = Portfolio(basis, standard)
        self._values = scheme and LiabilitySections(
            forecast, self._portfolio, request.lifetimes, request.level, request.stress, request.seed
        )
        payments = Payments(terms.timing, terms.frequency, escalation=terms.escalation)
        self._outlook = Outlook(forecast, replace(basis, checked=False), payments, self._age, self._series)
        self._provenance, self._check = Provenance(projection), forecast.check()

    def subtitle(self) -> str:
        return f"As at {in_words(self._portfolio.met.date)}. Made with bayesmort {bayesmort.__version__}."

    def _without_cells(self, warning: str) -> str:
        members = self._portfolio.scheme.members
        labels = [*members.table.headings, *members.labels("population"), *members.labels("sex"), *bayesmort.models()]
        return privacy.without_cells(warning, labels) if self._values else warning

    def sections(self, arguments: Mapping[str, object], command: str | None) -> dict[str, list[Html]]:
        values, provenance = self._values, self._provenance
        digests = {"members' hash (SHA-256)": self._portfolio.scheme.digest()} if values else {}
        digests["draws"] = f"{self._projection.noise()['family'].size:,}"
        others = f"Not shown: {listed(self._left_out)}. Choose populations with population=."
        makers = {
            "Why the value moved": lambda: (
                values.changes(self._changes) if values and self._changes is not None else []
            ),
            "Values": values.values if values else list,
            "Sensitivities": self._sensitivities,
            "Forecast": lambda: [page.note(others)] * bool(self._left_out) + self._outlook.fans(),
            "Tables": self._outlook.tables,
            "Data": lambda: (values.members() if values else []) + book_data(self._projection) + provenance.data(),
            _CHECKS: self._checks,
            "Model": provenance.model,
            "Priors": provenance.priors,
            "How to make this again": lambda: provenance.again(self._forecast.horizon, arguments, command, digests),
        }
        return {name: makers[name]() for name in _progress.if_slow("Report", " sections", list(makers))}

    def summary(self, caveats: list[str]) -> list[Html]:
        parts = [page.paragraph(text) for text in str(self._request.notes or "").split("\n\n") if text]
        parts += self._values.summary(self._changes) if self._values else []
        parts += [page.key_figures(self._outlook.key_figures()[:_MOST_KEY_FIGURES])]
        if caveats:
            title = f"Read these before relying on the figures. They are in full under {_CHECKS}."
            parts.append(page.caveats(title, dict.fromkeys(map(plain_words.without_code, caveats))))
        stated = plain_words.assumptions(self._portfolio, bool(self._values))
        parts += [page.heading("Dates and assumptions"), page.facts(stated)]
        parts += [page.note("A member's own terms come before these.")] * bool(self._values)
        return parts + [page.paragraph("The checks of the model and its forecast found nothing amiss.")] * (not caveats)

    def caveats(self, warned: list[str]) -> list[str]:
        # A verdict is one line, and what there is to say of the fit follows it.
        carried = self._projection.caveats
        lines = (line[2:] for text in self._provenance.diagnostics.values() for line in text.split("\n")[1:])
        found = [*carried, *(line for line in lines if not any(caveat.endswith(line) for caveat in carried))]
        failed = [f"The forecast failed its check. {problem}" for problem in self._check.problems]
        return [*found, *failed, *map(self._without_cells, warned)]

    def _checks(self) -> list[Html]:
        verdicts = page.facts({**self._provenance.diagnostics, "plausibility": str(self._check)})
        return [verdicts, *book_experience(self._projection, self._series["population"])]

    def _sensitivities(self) -> list[Html]:
        what = (
            "the members' benefits" if self._values else f"1 a year to one life aged {self._age} from each series shown"
        )
        return [
            page.paragraph(f"The best estimate of {what}, with one assumption changed."),
            sensitivity_table(self._portfolio),
        ]


def _shown_series(
    projection: Projection, scheme: Scheme | None, chosen: object
) -> tuple[dict[str, list[str]], list[str]]:
    """The populations asked for, or else the first few that have members; and the rest."""
    populations, sexes = (projection.data.mask[dim].values.tolist() for dim in SERIES_DIMS)
    if chosen is None:
        met = populations if scheme is None else set(scheme.liabilities.lives["population"])
        chosen = [name for name in populations if name in met][:_MOST_POPULATIONS]
    chosen = among("population", chosen, populations)
    return {"population": chosen, "sex": sexes}, [name for name in populations if name not in chosen]


def _changed(arguments: MemberTerms | Request) -> dict[str, object]:
    """The fields of a dataclass that differ from their defaults."""
    values = {field.name: (plain(getattr(arguments, field.name)), field.default) for field in fields(arguments)}
    return {name: value for name, (value, default) in values.items() if value != default}
