"""A scheme's members as its table gives them: who they are, and the terms of their pensions."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, warn
from bayesmort.actuarial.dates import in_words, years_since
from bayesmort.actuarial.headings import check_heading, check_titles, to_exact_age
from bayesmort.actuarial.rating import populations_of, positions
from bayesmort.actuarial.statuses import DEAD, GONE, PAID, WAITING, statuses
from bayesmort.data.factors import RatingFactor
from bayesmort.data.panel import MortalityData
from bayesmort.data.records.columns import ROLES
from bayesmort.demography.ages import OLDEST_AGE
from bayesmort.demography.annuities import Payments
from bayesmort.demography.arguments import among, number_between, one_of
from bayesmort.demography.streams import FOREVER, TIMINGS
from bayesmort.forecast.base_tables import PERCENT_RANGE, Cell, FileOptions, Percent, percent_by_sex
from bayesmort.io.readers import labels
from bayesmort.io.user_table import UserTable

type MemberTable = pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]

# Each column, and other headings that mean it.
COLUMNS: dict[str, tuple[str, ...]] = {
    "id": ROLES["id"],
    "population": (),
    "sex": (),
    "age": (
        "exact_age",
        "age_last",
        "age_last_birthday",
        "age_next",
        "age_next_birthday",
        "age_nearest",
        "age_nearest_birthday",
    ),
    "date_of_birth": ("birth", *ROLES["birth"]),
    "amount": ("pension", "annual_pension", "yearly_pension", "pension_amount", "annual_amount", "pension_pa"),
    "timing": (),
    "frequency": (),
    "deferred": (),
    "retirement_age": ("normal_retirement_age", "nra", "pension_age", "normal_pension_age", "npa"),
    "retirement_date": ("normal_retirement_date", "nrd", "date_of_retirement", "pension_start_date"),
    "term": (),
    "escalation": ("increase_in_payment", "pension_increase", "pension_increases", "indexation", "escalation_rate"),
    "revaluation": ("increase_in_deferment",),
    "percent": ("percent_of_table", "mortality_percent"),
    "status": ("member_status",),
    "date_of_death": ROLES["death"],
}
# Headings that say who a member is, and cannot change a value.
NAMES = (
    "name",
    "member_name",
    "full_name",
    "surname",
    "last_name",
    "first_name",
    "forename",
    "reference",
    "ref",
    "policy",
    "policy_number",
    "policy_no",
    "policy_id",
)
_LEAST_RISE, _MOST_BARE_RISE = 0.001, 0.15
_TIMING_WORDS = {"due": 0, "advance": 0, "inadvance": 0, "immediate": 1, "arrears": 1, "inarrears": 1}
_FREQUENCY_WORDS = {
    "annual": 1,
    "annually": 1,
    "yearly": 1,
    "halfyearly": 2,
    "quarterly": 4,
    "monthly": 12,
    "weekly": 52,
}


class MemberOptions(FileOptions, total=False):
    """The keywords of every method that takes members. `Forecast.portfolio` explains them."""

    retirement_age: float | None
    escalation: float
    revaluation: float
    percent: Percent
    date_order: str | None
    statuses: Mapping[Cell, str] | None


class MemberTerms(MemberOptions, total=False):
    """The arguments of a call, which serve where a member's own cell is blank."""

    timing: str
    frequency: int


DEFAULT_TERMS: MemberTerms = {"timing": "due", "frequency": 1, "escalation": 0.0, "revaluation": 0.0, "percent": 100}


def checked_terms(given: MemberTerms) -> MemberTerms:
    """With the defaults of those that were left out."""
    among("argument", terms := DEFAULT_TERMS | given, MemberTerms.__annotations__)
    Payments(terms["timing"], terms["frequency"], escalation=terms["escalation"])
    number_between("revaluation", terms["revaluation"], -0.5, 0.5, "0.02 for 2% a year")
    if terms.get("retirement_age") is not None:
        number_between("retirement_age", terms["retirement_age"], 0, OLDEST_AGE, "65")
    if terms.get("date_order") is not None:
        one_of("date_order", terms["date_order"], ("day_first", "month_first"))
    return terms


@dataclass(frozen=True)
class Life:
    """One `person` of each member's household. Only a death in the first `until` years counts."""

    person: int
    population: np.ndarray
    sex: np.ndarray
    age: np.ndarray
    percent: np.ndarray
    until: np.ndarray | float = FOREVER

    def reaching(self, years: np.ndarray) -> "Life":
        """The same life, for payments that are certain once it has lived so many more years."""
        return replace(self, until=years)


@dataclass(frozen=True)
class Stream:
    """For each member, `amount` a year from `start` to `end` years hence, while one or two `lives` all survive.

    The amount rises by `escalation` on each anniversary of `start`. `timing` is a position in `TIMINGS`, and `chance`
    the probability that the stream exists, as for a spouse who is only assumed.
    """

    amount: np.ndarray
    lives: tuple[Life, ...]
    start: np.ndarray | float
    end: np.ndarray | float
    escalation: np.ndarray | float
    frequency: np.ndarray | int
    timing: np.ndarray | int
    chance: np.ndarray | float = 1.0

    def but(self, **changes: Any) -> "Stream":
        return replace(self, **changes)

    def __neg__(self) -> "Stream":
        return self.but(amount=-self.amount)


@dataclass(frozen=True)
class Members:
    """A table of members on the valuation `date`. Every array has a value for each row; times are in years."""

    table: UserTable
    data: MortalityData
    date: datetime.date
    terms: MemberTerms
    # The columns of dates that hold any.
    days: Mapping[str, np.ndarray]
    # The forecast's rating factors, by the column that holds each.
    factors: Mapping[str, RatingFactor]

    @cached_property
    def life(self) -> Life:
        population, sex = self._populations(), self.sexes("sex", self.valued)
        percent = self.numbers("percent", *PERCENT_RANGE, blank=np.nan)
        age = self.ages("age", "date_of_birth", self.valued)
        return Life(0, population, sex, age, np.where(np.isnan(percent), self.percents[sex], percent))

    @cached_property
    def pension(self) -> Stream:
        """The member's own pension, from which other benefits are derived."""
        term = self.numbers("term", 0, OLDEST_AGE, blank=np.inf)
        self.table.refuse(term == 0, "term", "would pay nothing. Leave it blank for life.")
        start, amount = np.maximum(self.to_retirement, 0), self.amount
        return Stream(
            amount * (1 + self.revaluation) ** start,
            (self.life,),
            start,
            start + term,
            self._rise("escalation", self.terms["escalation"]),
            self._coded("frequency", _FREQUENCY_WORDS, self.terms["frequency"], most=365),
            self._coded("timing", _TIMING_WORDS, list(TIMINGS).index(self.terms["timing"])),
        )

    @cached_property
    def amount(self) -> np.ndarray:
        """The yearly pension as it stands today."""
        check_titles(self.table)
        amount = self.numbers("amount", 0, np.inf, blank=np.nan)
        self.table.refuse(np.isnan(amount) & self.valued, "amount", "must be a number of at least 0.")
        return np.where(self.valued, amount, 0)

    @cached_property
    def person(self) -> np.ndarray:
        """A number for each person. Rows with the same id, series and age are parts of one member's pension."""
        life, ids = self.life, self.table.texts("id")
        own = np.where((ids == "") | ~self.valued, np.arange(ids.size), -1)
        rows = pd.DataFrame({"id": ids, "own": own, "population": life.population, "sex": life.sex, "age": life.age})
        return rows.groupby(list(rows), sort=False).ngroup().to_numpy()

    @cached_property
    def revaluation(self) -> np.ndarray:
        return self._rise("revaluation", self.terms["revaluation"])

    @cached_property
    def to_retirement(self) -> np.ndarray:
        """The years until the pension begins; negative where it began that long ago."""
        table, status, age = self.table, self.status, self.life.age
        stated = self.numbers("deferred", 0, OLDEST_AGE, blank=np.nan)
        if (stated == 1).sum() > 1 and np.isin(np.nan_to_num(stated), (0, 1)).all() and not table.is_told("deferred"):
            raise BayesmortError(
                "The members' column 'deferred' holds only 0 and 1. If those are the years until payment, pass "
                f"columns={{{table.heading('deferred')!r}: 'deferred'}}. If they mean no and yes, give a status."
            )
        by_age = self.numbers("retirement_age", 0, OLDEST_AGE, blank=np.nan) - age
        by_date = -years_since(self._dates("retirement_date"), self.date)
        table.refuse(self.valued & (age + by_date < 0), "retirement_date", "is before the member's birth.")
        table.refuse(
            self.valued & (status != PAID) & (np.abs(np.maximum(by_date, 0) - np.maximum(by_age, 0)) >= 1),
            "retirement_date",
            "does not agree with the age and the retirement_age. Leave one of the two blank.",
        )
        years = np.where(np.isnan(by_date), by_age, by_date)
        # Someone who retired early is in payment, whatever the scheme's normal age.
        years = np.where(status == PAID, np.minimum(years, 0), years)
        table.refuse(
            self.valued & ((np.abs(stated - np.maximum(years, 0)) >= 1) | ((status == PAID) & (stated > 0))),
            "deferred",
            "does not agree with the member's status, or age and retirement_age. Leave one of the two blank.",
        )
        years = np.where(stated > 0, stated, np.where(stated == 0, np.fmin(years, 0), years))
        if (usual := self.terms.get("retirement_age")) is not None:
            years = np.where(np.isnan(years) & (status != PAID), usual - age, years)
        # Beside members who are marked as not yet retired, a blank does not show that a pension is being paid.
        some = (status == WAITING).any() or "deferred" in " ".join(table.titles).lower()
        waiting = (status == WAITING) | ((status == "") & some)
        if (unsaid := self.valued & waiting & np.isnan(years)).any():
            raise table.fault(
                int(unsaid.argmax()),
                f"this member is not marked as a pensioner, and has no retirement_age ({unsaid.sum():,} such in all). "
                "Give that column or a retirement_date, or pass retirement_age=65 for all who have neither.",
            )
        # A deferred member who is past the retirement age retires now.
        return np.where(status == WAITING, np.fmax(years, 0), np.nan_to_num(years))

    @cached_property
    def retired(self) -> np.ndarray:
        return (self.to_retirement <= 0) & (self.status != WAITING)

    @cached_property
    def dead(self) -> np.ndarray:
        death = self._dates("date_of_death")
        return (death < np.datetime64(self.date)) | ((self.status == DEAD) & np.isnat(death))

    @cached_property
    def valued(self) -> np.ndarray:
        """All but those who have died, or to whom nothing more is owed."""
        dead, gone, when = self.dead, (self.status == GONE) & ~self.dead, in_words(self.date)
        if (dead | gone).all():
            raise BayesmortError(f"All the members had died or left by {when}. Check the date= and their status.")
        if dead.any():
            warn(
                f"{dead.sum():,} of the members had died by {when}, and are left out: "
                f"{self.table.places(dead)}. A spouse who is now paid needs a row of their own."
            )
        if gone.any():
            warn(f"{gone.sum():,} of the members are owed nothing more, and are left out: {self.table.places(gone)}.")
        return ~(dead | gone)

    def numbers(self, name: str, low: float, high: float, *, blank: float) -> np.ndarray:
        """A column that may be absent."""
        check_heading(self.table, name, self.date)
        return self.table.numbers(name, low, high, blank=blank)

    def ages(self, name: str, born: str, needed: np.ndarray, otherwise: np.ndarray | float = np.nan) -> np.ndarray:
        """Exact ages from the dates of birth in the column `born` or, where that is blank, from the column `name`."""
        table, first = self.table, int(self.data.age_widths["age"].values[0])
        ages, exact = np.full(len(table), np.nan), years_since(self._dates(born), self.date)
        if name in table:
            check_heading(table, name, self.date)
            ages = table.ages(name)
            table.refuse(
                needed & (np.abs(ages - exact) > 1),
                name,
                f"is not that which the {born} gives on {in_words(self.date)}. Check the date=, or leave the ages "
                f"out with columns={{{table.heading(name)!r}: None}}.",
            )
            ages = ages + to_exact_age(table.heading(name)) * (ages % 1 == 0)
        stated = np.isnan(exact)
        ages = np.where(stated, ages, exact)
        ages = np.where(np.isnan(ages), otherwise, ages)
        if (wrong := needed & ~((ages >= first) & (ages <= OLDEST_AGE))).any():
            row = int(wrong.argmax())
            if np.isnan(ages[row]):
                raise table.fault(row, f"there is no {name} and no {born}. Give one of them.")
            mend = f"the rates begin at {first}. Fit data that reach this age" if 0 <= ages[row] < first else ""
            when = f" on {in_words(self.date)}" * (not stated[row])
            raise table.fault(
                row, f"the {name} is {ages[row]:.4g}{when}, and {mend or 'nobody is that age. Correct it'}."
            )
        return np.where(needed, ages, first)

    def sexes(self, name: str, needed: np.ndarray, otherwise: np.ndarray | str = "") -> np.ndarray:
        """Positions among the forecast's sexes, from the column `name` or, where that is blank, from `otherwise`."""
        given, known = self.table.sexes(name, blank=""), self.labels("sex")
        if known == ["total"] and (needed & np.isin(given, ("female", "male"))).any():
            raise BayesmortError(
                f"The forecast is of both sexes together, so it cannot use the members' {name}. Fit data by sex, "
                f"or say that it does not matter, with columns={{{self.table.heading(name)!r}: None}}."
            )
        return positions(self.table, name, np.where(given == "", otherwise, given), known, needed)

    def populations_beside(self, prefix: str, needed: np.ndarray) -> np.ndarray:
        """Another life's: the member's own, but for the factors that have a column such as `spouse_ill_health`."""
        factors = {prefix + name: one for name, one in self.factors.items()}
        own = self.life.population
        return populations_of(self.table, factors, needed, self._to_band, own) if factors else own

    def _populations(self) -> np.ndarray:
        """A column that names the populations outranks the factors, unless it is itself one of them."""
        given, known, named = self.table.texts("population"), self.labels("population"), "population" in self.table
        if not self.factors or (
            named and ("population" not in self.factors or np.isin(given[self.valued], known).any())
        ):
            return positions(self.table, "population", given, known, self.valued)
        return populations_of(self.table, self.factors, self.valued, self._to_band)

    def _to_band(self, name: str) -> np.ndarray:
        """A pension in several parts is banded by their sum."""
        if name != "amount":
            return self.numbers(name, -np.inf, np.inf, blank=np.nan)
        alike = [self.table.texts(own) for own in ("id", "sex", "age", "date_of_birth")]
        return np.where(alike[0] == "", self.amount, pd.Series(self.amount).groupby(alike).transform("sum"))

    def labels(self, dim: str) -> list[str]:
        return self.data.deaths[dim].values.tolist()

    @cached_property
    def percents(self) -> np.ndarray:
        """The call's percentage of the table, for each of the forecast's sexes."""
        return percent_by_sex(self.terms["percent"], self.labels("sex"))

    def _dates(self, name: str) -> np.ndarray:
        return self.days.get(name, np.full(len(self.table), "NaT", "datetime64[D]"))

    @cached_property
    def status(self) -> np.ndarray:
        return statuses(self.table, self.terms.get("statuses"))

    def _rise(self, name: str, default: float) -> np.ndarray:
        rise = self.numbers(name, -np.inf, np.inf, blank=default)
        self.table.refuse(np.abs(rise) >= 0.5, name, "is 50% a year or more. Write 2% or 0.02.")
        if name in self.table:
            size = np.abs(rise) * ~self.table.blank(name)
            # As 0.02 under "Indexation (%)", or 0.25 under a bare heading.
            unlikely = (size > 0) & (size.max() < _LEAST_RISE) if self.table.has_unit(name) else size > _MOST_BARE_RISE
            self.table.refuse(unlikely, name, "may be a fraction or a percentage. Write a % after each, as in 2%.")
        return rise

    def _coded(self, name: str, words: Mapping[str, int], default: int, most: int = 0) -> np.ndarray:
        """Whole numbers from `words`, or written as such from 1 to `most`."""
        known = {"": default, "na": default, **words, **{str(number): number for number in range(1, most + 1)}}
        allowed = f"a whole number of payments a year, up to {most}" if most else "due or immediate"

        def meant(text: str) -> int | None:
            return known.get(labels.code(text) if text[:1].isdigit() or text[:1] == "-" else labels.squashed(text))

        return self.table.each(name, meant, f"must be {allowed}.")
