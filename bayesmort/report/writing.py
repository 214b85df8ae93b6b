"""Putting the report together."""

import inspect
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesmort
from bayesmort import _progress
from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort._files import atomic_path
from bayesmort.actuarial.capital import Risk
from bayesmort.actuarial.change import checked_steps
from bayesmort.actuarial.dates import in_words
from bayesmort.actuarial.members import DEFAULT_TERMS, MemberOptions, MemberTerms
from bayesmort.actuarial.scheme import Scheme
from bayesmort.actuarial.valuation import Basis
from bayesmort.demography.annuities import Payments
from bayesmort.demography.arguments import among, plain
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import SERIES_DIMS
from bayesmort.forecast.checking import each_fault_once
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid
from bayesmort.report import page, plain_words, privacy
from bayesmort.report.experience import book_sections
from bayesmort.report.liabilities import LiabilitySections, sensitivity_table
from bayesmort.report.outlook import Outlook
from bayesmort.report.page import Html
from bayesmort.report.provenance import Provenance

_USUAL_AGE, _MOST_POPULATIONS, _MOST_KEY_FIGURES = 65, 3, 4
_CHECKS = "Diagnostics and checks"
_FOR_MEMBERS = {*MemberOptions.__annotations__, "lifetimes", "level", "stress", "seed", "changes"} - {"escalation"}


def write_report(forecast: Any, projection: Projection, asked: dict[str, Any], terms: MemberTerms) -> Path:
    """Write the page for `Forecast.report(**asked)`. Every warning on the way is both raised and shown on the page."""
    if not isinstance(path := asked["path"], str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise BayesmortError(f"The report is a web page, so end its name in .html, not {path!s}. Print it for a PDF.")
    usual = {name: one.default for name, one in inspect.signature(forecast.report).parameters.items()} | DEFAULT_TERMS
    stated = asked | terms | {"path": Path(path).name, "command": None}
    same = {name for name, own in stated.items() if own is None or (np.isscalar(own) and own == usual.get(name))}
    given = {name: own for name, own in stated.items() if name not in same}
    if asked["members"] is None and (idle := given.keys() & _FOR_MEMBERS):
        raise BayesmortError(f"{min(idle)}= applies only to the members' values. Give members=, or leave it out.")
    with atomic_path(path) as scratch, each_fault_once():
        with warnings.catch_warnings(record=True, action="always", category=BayesmortWarning) as caught:
            report = _Report(forecast, projection, asked, terms)
            sections = report.sections(given, asked["command"])
        distinct = {str(one.message): one for one in caught}
        caveats = [text for text, one in distinct.items() if issubclass(one.category, BayesmortWarning)]
        scratch.write_text(report.page(sections, caveats), encoding="utf-8", errors="replace")
    for one in distinct.values():
        warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    return Path(path).expanduser()


class _Report:
    """Without members, the sensitivities are those of one life from each series that is shown."""

    def __init__(self, forecast: Any, projection: Projection, asked: dict[str, Any], terms: MemberTerms) -> None:
        basis = Basis.of(projection, asked["interest"], asked["year"], asked["date"], asked["closure"])
        grid, age = age_grid(projection), plain(asked["age"])
        self._forecast, self._projection, self._asked = forecast, projection, asked
        self._changes = None if asked["changes"] is None else checked_steps(asked["changes"])
        self._age = grid.starting_age(max(_USUAL_AGE, int(grid.ages[0])) if age is None else age)
        scheme = None if asked["members"] is None else Scheme(basis, asked["members"], **terms)
        self._series, self._left_out = _shown_series(projection, scheme, asked["population"])
        one_of_each = pd.MultiIndex.from_product(self._series.values(), names=SERIES_DIMS).to_frame(index=False)
        self._scheme = scheme or Scheme(basis, one_of_each.assign(age=self._age, amount=1), **terms)
        risk = scheme and Risk(scheme, asked["lifetimes"], asked["seed"])
        self._values = risk and LiabilitySections(risk, asked["level"], asked["stress"])
        payments = Payments(terms["timing"], terms["frequency"], escalation=self._scheme.members.terms["escalation"])
        self._outlook = Outlook(forecast, replace(basis, checked=False), payments, self._age, self._series)
        self._provenance, self._check = Provenance(projection), forecast.check()

    def sections(self, arguments: dict[str, object], command: str | None) -> dict[str, list[Html]]:
        values, changes, provenance = self._values, self._changes, self._provenance
        digests = {"members' hash (SHA-256)": self._scheme.digest()} if values else {}
        digests["draws"] = f"{self._projection.noise()['family'].size:,}"
        others = f"Not shown: {listed(self._left_out)}. Choose populations with population=."
        what = "the members' benefits" if values else f"1 a year to one life aged {self._age} from each series shown"
        varied = page.paragraph(f"The best estimate of {what}, with one assumption changed.")
        experience, review = book_sections(self._projection, self._series["population"])
        makers = {
            "Why the value moved": lambda: values.changes(changes) if values and changes is not None else [],
            "Values": values.values if values else list,
            "Sensitivities": lambda: [varied, sensitivity_table(self._scheme)],
            "Forecast": lambda: [page.note(others)] * bool(self._left_out) + self._outlook.fans(),
            "Tables": self._outlook.tables,
            "Data": lambda: (values.members() if values else []) + experience + provenance.data(),
            _CHECKS: lambda: [page.facts({**provenance.diagnostics, "plausibility": str(self._check)}), *review],
            "Model": provenance.model,
            "Priors": provenance.priors,
            "How to make this again": lambda: provenance.again(self._forecast.horizon, arguments, command, digests),
        }
        return {name: makers[name]() for name in _progress.if_slow("Report", " sections", list(makers))}

    def page(self, sections: dict[str, list[Html]], warned: list[str]) -> str:
        """The sections, under a summary that has the caveats."""
        parts = [page.paragraph(text) for text in str(self._asked["notes"] or "").split("\n\n") if text]
        parts += self._values.summary(self._changes) if self._values else []
        parts += [page.key_figures(self._outlook.key_figures()[:_MOST_KEY_FIGURES])]
        if caveats := self._caveats(warned):
            title = f"Read these before relying on the figures. They are in full under {_CHECKS}."
            parts.append(page.caveats(title, dict.fromkeys(map(plain_words.without_code, caveats))))
            sections[_CHECKS].insert(0, page.caveats("Warnings", caveats))
        stated = plain_words.assumptions(self._scheme, bool(self._values))
        parts += [page.heading("Dates and assumptions"), page.facts(stated)]
        parts += [page.note("A member's own terms come before these.")] * bool(self._values)
        parts += [page.paragraph("The checks of the model and its forecast found nothing amiss.")] * (not caveats)
        subtitle = f"As at {in_words(self._scheme.basis.date)}. Made with bayesmort {bayesmort.__version__}."
        return page.page(str(self._asked["title"]), subtitle, {"Summary": parts, **sections})

    def _caveats(self, warned: list[str]) -> list[str]:
        # A verdict is one line, and what there is to say of the fit follows it.
        carried, members = self._projection.caveats, self._scheme.members
        lines = (line[2:] for text in self._provenance.diagnostics.values() for line in text.split("\n")[1:])
        found = [*carried, *(line for line in lines if not any(caveat.endswith(line) for caveat in carried))]
        found += [f"The forecast failed its check. {problem}" for problem in self._check.problems]
        labels = [*members.table.headings, *members.labels("population"), *members.labels("sex")]
        labels += bayesmort.models().index.tolist()
        return found + [privacy.without_cells(warning, labels) if self._values else warning for warning in warned]


def _shown_series(
    projection: Projection, scheme: Scheme | None, chosen: object
) -> tuple[dict[str, list[str]], list[str]]:
    """The populations asked for, or else the first few that have members; and the rest."""
    populations, sexes = (projection.data.mask[dim].values.tolist() for dim in SERIES_DIMS)
    if chosen is None:
        met = populations if scheme is None else set(scheme.lives["population"])
        chosen = [name for name in populations if name in met][:_MOST_POPULATIONS]
    chosen = among("population", chosen, populations)
    return {"population": chosen, "sex": sexes}, [name for name in populations if name not in chosen]
