"""What the caller told `read`, checked, and the doubts that reading raises."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from bayesmort._errors import BayesmortError, unknown, warn, whole_number
from bayesmort.data import limits
from bayesmort.data.checks import SEXES
from bayesmort.data.readers import labels
from bayesmort.data.selecting import as_list

_CHOICES = {
    "exposure": ("central", "initial", "start_of_year", "end_of_year"),
    "decimal": (".", ","),
    "blank_deaths": ("zero", "missing"),
}

_WHY_UNUSED = {
    "sheet": "no file has sheets",
    "encoding": "no file is text",
    "sexes": "no column of sexes has those codes",
    "age_width": "every age's label gives its own width",
    "rates_per": "no death rates were read",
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
    ages: Any = None
    separator: str | None = None
    header: Any = None
    notes: dict[str, list[str]] = field(default_factory=dict)
    # How the source was read, for the display: pairs of a place and a sentence.
    account: list[tuple[str, str]] = field(default_factory=list)
    # The keys of `columns` that some heading has matched.
    renamed: set[Any] = field(default_factory=set)
    # The options that have had an effect, and as (option, key) the entries of those that have several.
    used: set[str | tuple[str, str]] = field(default_factory=set)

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
        if self.rates_per is not None and not (_is_number(self.rates_per) and 0 < float(self.rates_per) < 1e12):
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
        if not isinstance(self.ages, Mapping | None):
            raise BayesmortError("ages= must map the file's labels to ages, as in ages={'infants': 0, 'old': '90+'}.")
        self.ages = {labels.code(str(label)): _ages(meaning) for label, meaning in (self.ages or {}).items()}
        if not isinstance(self.columns, Mapping | list | tuple | None):
            raise BayesmortError("columns= must be a dict such as {'Tote': 'deaths'}, or a list of all the columns.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError):
                raise BayesmortError(
                    f"Unknown encoding {self.encoding!r}. Try 'utf-8', 'cp1252' or 'gb18030'."
                ) from None

    def chosen_sheets(self, where: str, names: list[str]) -> list[str]:
        """Those of a file's sheets that were asked for, or else all."""
        chosen = [name for name in self.sheet or names if name in names]
        if self.sheet and not chosen:
            raise unknown(f"sheet of {where}:", self.sheet[0], names)
        self.used |= {"sheet", *(("sheet", name) for name in chosen)}
        return chosen

    def sex_of(self, text: str) -> str | None:
        """The sex that a label means, by `sexes=` or else by the vocabulary."""
        if labels.code(text) in self.sexes:
            self.used.add("sexes")
        return self.sexes.get(labels.code(text)) or labels.sex(text)

    def age_of(self, text: str) -> labels.Span | None:
        """The ages that a label covers, by `ages=` or else by the vocabulary."""
        if self.ages and labels.code(text) in self.ages:
            self.used.add(("ages", labels.code(text)))
            return labels.Span(*self.ages[labels.code(text)])
        return labels.age(text)

    def check_used(self, *names: str) -> None:
        """Note each of these options that was given and had no effect."""
        for name in (name for name in names if getattr(self, name) and name not in self.used):
            self.note(f"{name}= was not used, because {_WHY_UNUSED[name]}.")
        if "sheet" in self.used and (stray := [n for n in self.sheet or [] if ("sheet", n) not in self.used]):
            raise BayesmortError(f"Unknown sheet {stray[0]!r}: no file has it. Check its spelling.")
        if stray := [repr(label) for label in self.ages if ("ages", label) not in self.used]:
            self.note(f"ages= names {listed(stray)}, which no table has as an age. Check the spelling.")

    def warn(self) -> None:
        """Turn the notes into warnings."""
        for doubt, places in self.notes.items():
            warn(f"{listed(places)}: {doubt}" if places else doubt)
        self.notes.clear()

    def leave_out(self, what: str, where: str = "") -> None:
        """Record what was left out at the user's word or by a publisher's rule."""
        self.account.append((where, f"Left out: {what}."))

    def note(self, doubt: str, where: str = "") -> None:
        """Record a doubt; the same doubt about several files becomes one warning."""
        places = self.notes.setdefault(doubt, [])
        if where and where not in places:
            places.append(where)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _ages(meaning: object) -> labels.Span:
    span = labels.NOT_STATED if meaning is None else labels.age(str(meaning))
    if span is None:
        raise BayesmortError(
            f"ages= does not know {meaning!r}. Map each label to an age such as 60, '60-64' or '90+', to 'total', or "
            "to None to leave its rows out."
        )
    return span


def _sex(given: object) -> str:
    sex = labels.sex(str(given))
    if sex not in SEXES:
        raise unknown("sex", given, SEXES)
    return str(sex)


def listed(names: list[str], most: int = 4) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
