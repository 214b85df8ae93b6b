"""What the caller told `read`, checked, and the account of how the source was read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesmort._dimensions import SEXES, as_list
from bayesmort._errors import BayesmortError, unknown, warn, whole_number
from bayesmort.demography.arguments import number_between, one_of
from bayesmort.io import limits
from bayesmort.io.readers import labels

_CHOICES = {
    "exposure": ("central", "initial", "start_of_year", "end_of_year"),
    "decimal": (".", ","),
    "blank_deaths": ("zero", "missing"),
    "age_basis": ("last", "nearest"),
}
_BOUNDS = {
    "open_age": (1, limits.MAX_AGE),
    "age_width": (1, limits.MAX_AGE),
    "year": (limits.FIRST_YEAR, limits.LAST_YEAR),
}
_MAPS = {"sexes": "{1: 'male', 2: 'female'}", "ages": "{'infants': 0, 'old': '90+'}", "only": "{'Cause': 'All'}"}


@dataclass
class Options:
    """The arguments of `read`. The `notes` become warnings only if reading succeeds."""

    open_age: int | None = None
    population: Any = None
    sex: str | None = None
    year: int | None = None
    groups: Any = None
    columns: Any = None
    sexes: Any = None
    exposure: str | None = None
    age_width: int | None = None
    rates_per: float | None = None
    blank_deaths: str | None = None
    suppressed: Any = None
    sheet: Any = None
    decimal: str | None = None
    encoding: str | None = None
    ages: Any = None
    separator: str | None = None
    # The first and last rows of the header.
    header: Any = None
    only: Any = None
    age_basis: str | None = None
    check_totals: bool = True
    check_level: bool = True
    # The top age is not open, whatever its counts suggest.
    closed: bool = False
    # Whether there is more than one file.
    several: bool = False
    # How the source was read, for the display: each step, and the places at which it was taken.
    account: dict[str, dict[str, None]] = field(default_factory=dict)
    # The steps that are also to be warnings.
    notes: set[str] = field(default_factory=set)
    # The options that have had an effect, and as (option, key) the entries of those that have several.
    used: set[str | tuple[str, str]] = field(default_factory=set)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                one_of(f"{name}=", getattr(self, name), choices)
        for name, (low, high) in _BOUNDS.items():
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), low, high))
        if self.header is not None:
            rows = [whole_number("header, a row as an editor numbers it,", row, 1) for row in np.ravel(self.header)]
            self.header = (min(rows), max(rows)) if rows else None
        if self.suppressed is not None:
            if not isinstance(self.suppressed, tuple | list) or len(self.suppressed) != 2:
                raise BayesmortError("suppressed= must be the least and the most hidden count, such as (1, 9).")
            least = whole_number("The least suppressed count", self.suppressed[0], 0, 98)
            self.suppressed = least, whole_number("The most suppressed count", self.suppressed[1], least + 1, 99)
        if self.separator is not None and not (isinstance(self.separator, str) and len(self.separator) == 1):
            raise BayesmortError(f"separator= must be one character, such as ';', not {self.separator!r:.60}.")
        if self.rates_per is not None:
            number_between("rates_per", self.rates_per, 0, 1e12, "1000")
        if self.population is not None:
            self.population = [labels.population(str(name)) for name in as_list("population", self.population)]
        if self.sheet is not None:
            self.sheet = [str(name) for name in as_list("sheet", self.sheet)]
        groups = as_list("groups", self.groups) if self.groups is not None and np.size(self.groups) else []
        self.groups = {labels.code(str(name)): str(name) for name in groups}
        if self.sex is not None:
            self.sex = _sex(self.sex)
        for name, example in _MAPS.items():
            if not isinstance(getattr(self, name), Mapping | None):
                raise BayesmortError(f"{name}= must be a dict, as in {name}={example}.")
        self.sexes = {labels.code(str(code)): sex and _sex(sex) for code, sex in (self.sexes or {}).items()}
        self.ages = {labels.code(str(label)): _ages(meaning) for label, meaning in (self.ages or {}).items()}
        if not isinstance(self.columns, Mapping | list | tuple | None):
            raise BayesmortError("columns= must be a dict such as {'Tote': 'deaths'}, or a list of all the columns.")
        try:
            "".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError):
            raise BayesmortError(f"Unknown encoding {self.encoding!r}. Try 'utf-8', 'cp1252' or 'gb18030'.") from None

    def sex_of(self, text: str) -> str | None:
        """The sex that a label means, by `sexes=` or else by the vocabulary."""
        if labels.code(text) in self.sexes:
            self.used.add("sexes")
            return self.sexes[labels.code(text)] or "left out"
        return labels.sex(text)

    def said_of(self, text: str) -> list[str | None]:
        """What `columns=` says that a heading or label means, in a list that is empty if it says nothing."""
        told = self.columns if isinstance(self.columns, Mapping) and text else {}
        keys = [key for key in told if labels.code(str(key)) == labels.code(text)]
        self.used |= {("columns", key) for key in keys}
        return [told[key] and str(told[key]) for key in keys]

    def age_of(self, text: str) -> labels.Span | None:
        """The ages that a label covers, by `ages=` or else by the vocabulary."""
        if self.ages and labels.code(text) in self.ages:
            self.used.add(("ages", labels.code(text)))
            return labels.Span(*self.ages[labels.code(text)])
        return labels.age(text)

    def check_keys(self, where: str) -> None:
        """Refuse a heading or sheet that an option names and no table has."""
        for name in ("columns", "only", *{"sheet"} & self.used):
            named = getattr(self, name) if name == "sheet" or isinstance(getattr(self, name), Mapping) else None
            for key in (key for key in named or () if (name, key) not in self.used):
                raise BayesmortError(f"{name}= names {key!r}, but {where} has no such name. Check its spelling.")

    def warn(self, *applicable: str) -> None:
        """Turn the notes into warnings, with one for each `applicable` option that was given and had no effect."""
        for name in (name for name in applicable if getattr(self, name) and name not in self.used):
            self.note(f"{name}= was not used, because it found nothing to act on.")
        if stray := [repr(label) for label in self.ages if ("ages", label) not in self.used]:
            self.note(f"ages= names {listed(stray)}, which no table has as an age. Check the spelling.")
        for step, line in zip(self.account, self.reading(), strict=True):
            if step in self.notes:
                warn(line)
        self.notes.clear()

    def leave_out(self, what: str, where: str = "") -> None:
        """Record what was left out at the user's word or by a publisher's rule."""
        self.show(f"Left out: {what}.", where)

    def show(self, step: str, where: str = "") -> None:
        """Record a step of reading, for the display."""
        self.account.setdefault(step, {})[where] = None

    def reading(self) -> list[str]:
        """How the source was read, a line for each step."""
        steps = ((listed([*filter(None, places)]), step) for step, places in self.account.items())
        return [f"{where}: {step}" if where else step for where, step in steps]

    def note(self, step: str, where: str = "") -> None:
        """Record a step that deserves a warning; the same step in several files becomes one."""
        self.show(step, where)
        self.notes.add(step)


def _ages(meaning: object) -> labels.Span:
    span = labels.LEFT_OUT if meaning is None else labels.age(str(meaning))
    if span is None:
        raise unknown("meaning in ages=:", meaning, ("an age such as 60", "'60-64'", "'90+'", "'total'", None))
    return span


def _sex(given: object) -> str:
    return one_of("sex", sex if (sex := labels.sex(str(given))) in SEXES else given, SEXES)


def listed(names: list[str], most: int = 4) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
