"""What the caller told `read`, checked, and the doubts that reading raises."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from bayesmort._errors import BayesmortError, unknown, whole_number
from bayesmort.data import limits
from bayesmort.data.checks import SEXES
from bayesmort.data.readers import labels
from bayesmort.data.selecting import as_list

_CHOICES = {
    "exposure": ("central", "initial", "start_of_year"),
    "decimal": (".", ","),
    "blank_deaths": ("zero", "missing"),
}


@dataclass
class Options:
    """The arguments of `read`. Doubts gather in `notes`, and become warnings only if reading succeeds."""

    open_age: int | None = None
    population: Any = None
    sex: str | None = None
    year: int | None = None
    columns: Any = None
    sexes: Any = None
    exposure: str | None = None
    age_width: int | None = None
    rates_per: float | None = None
    blank_deaths: str | None = None
    sheet: Any = None
    decimal: str | None = None
    encoding: str | None = None
    notes: dict[str, list[str]] = field(default_factory=dict)
    # The keys of `columns` that some heading has matched.
    renamed: set[Any] = field(default_factory=set)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None and not (
                isinstance(value := getattr(self, name), str) and value in choices
            ):
                raise BayesmortError(f"{name}= must be one of {', '.join(map(repr, choices))}, not {value!r:.60}.")
        if self.open_age is not None:
            self.open_age = whole_number("open_age", self.open_age, 1, limits.MAX_AGE)
        if self.year is not None:
            self.year = whole_number("year", self.year, limits.FIRST_YEAR, limits.LAST_YEAR)
        if self.age_width is not None:
            self.age_width = whole_number("age_width", self.age_width, 1, limits.MAX_AGE)
        if self.rates_per is not None and not (isinstance(self.rates_per, Real) and 0 < float(self.rates_per) < 1e12):
            raise BayesmortError(f"rates_per must be a positive number such as 1000, not {self.rates_per!r}.")
        if self.population is not None:
            self.population = [labels.population(str(name)) for name in as_list("population", self.population)]
        if self.sheet is not None:
            self.sheet = [str(name) for name in as_list("sheet", self.sheet)]
        if self.sex is not None:
            self.sex = _sex(self.sex)
        if not isinstance(self.sexes, Mapping | None):
            raise BayesmortError("sexes= must map the file's codes to sexes, as in sexes={1: 'male', 2: 'female'}.")
        self.sexes = {labels.code(str(code)): _sex(sex) for code, sex in (self.sexes or {}).items()}
        if not isinstance(self.columns, Mapping | list | tuple | None):
            raise BayesmortError("columns= must be a dict such as {'Tote': 'deaths'}, or a list of all the columns.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError):
                raise BayesmortError(
                    f"Unknown encoding {self.encoding!r}. Try 'utf-8', 'cp1252' or 'gb18030'."
                ) from None

    def note(self, doubt: str, where: str = "") -> None:
        """Record a doubt; the same doubt about several files becomes one warning."""
        places = self.notes.setdefault(doubt, [])
        if where and where not in places:
            places.append(where)


def _sex(given: object) -> str:
    sex = labels.sex(str(given))
    if sex not in SEXES:
        raise unknown("sex", given, SEXES)
    return str(sex)


def listed(names: list[str], most: int = 4) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
