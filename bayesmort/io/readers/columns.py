"""A table's columns, and the one way in which every reader tells what they are and what their labels mean.

`columns=`, or else a column's headings, say what it may hold. Of the columns that would then hold the same thing, the
one that fits best is kept, and a tie is refused. A reader brings only its own words: its `Roles`, or the vocabulary.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._errors import BayesmortError, unknown
from bayesmort.io.readers import dates, labels, numerals, vocabulary
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.readers.sheet import Sheet

# Each role that a column may have, with the whole headings that mean it, best first; or with a pattern to look for
# in a heading, where the first role that fits is meant.
type Roles = Mapping[str, Sequence[str] | str]

# The facts that tell one column of numbers from another. "under" is a heading that is not known.
_DESCRIBING = ("measure", "sex", "year", "day", "season", "age", "under")
# By the kind of label and its text.
_CAUSES = {
    r"\w+:": "the {1} is empty. Fill it in, or write Total if the row is a sum.",
    r"age:.*(\d{4}-\d\d-\d\d|\d/\d|jan|feb|mar|apr|may|sep|oct).*": "the age {0} is a date: a spreadsheet has "
    "converted a group such as 1-4. Format the ages as text, or give its ages, as in ages={{{0}: 'first-last'}}.",
    r"age:(19|20)\d\d": "{0} is not an age. Are the age and year columns swapped?",
    "age:.*": "{0} is not an age that I know. Say what it is, as in ages={{{0}: 0}}, '60-64', '90+', 'total' or None.",
    r"sex:\d+": "the sex is coded as a number, {0}. Say which is which, as in sexes={{1: 'male', 2: 'female'}}.",
    "sex:.*": "{0} is not a sex that I know. Say what it is, as in sexes={{{0}: 'female'}}.",
    r"year:\d{4} ?[-–/] ?\d{2,4}": "{0} spans several years. Give each its year, as in columns={{{0}: '2018'}}.",
    "year:.*": "{0} is not a year. Correct it, or say what it is, as in columns={{{0}: '2018'}}, or None.",
    "age_width:.*": "{0} is not the width of an age group. Write a whole number, or + for the open group.",
    "measure:.*": "{0} is not a measure that I know. Correct it, or say what it is, as in columns={{{0}: None}}.",
    ".*": "{0} is not a heading that I know. Say what it holds, as in columns={{{0}: 'deaths male'}}.",
}


def _ranks(heading: str, roles: Roles) -> Iterable[tuple[int, str]]:
    """A role's own name outranks a synonym, and a synonym the vocabulary. The lowest rank is the best."""
    forms = (labels.squashed(heading), vocabulary.without_unit(heading[:100]))
    for order, (role, known) in enumerate(roles.items()):
        if isinstance(known, str):
            yield from [(order, role)] * bool(re.search(known, labels.unaccented(heading).replace("_", " ")))
            continue
        words = [labels.squashed(word) for word in (role, *known)]
        yield from ((100 * n + words.index(form), role) for n, form in enumerate(forms) if form and form in words)
        if role in ("sex", "age", "year") and vocabulary.heading(heading).get("key") == role:
            yield 200 + (len(heading) == 1), role


def role_of(heading: str, roles: Roles) -> str:
    """The role that a heading names, or "" for none."""
    return min(_ranks(heading, roles), default=(0, ""))[1]


def best_of(scores: Mapping[int, float]) -> list[int]:
    """The columns with the highest score, if any is above 0."""
    return [column for column, score in scores.items() if score == max(scores.values()) > 0]


def meanings(key: str, texts: list[str], options: Options) -> list[vocabulary.Facts]:
    """What each label says, if they are of this kind; nothing, where it is not understood."""
    if key == "age":
        return [{"age": span} if span else {} for span in map(labels.ages(texts, options.age_of).get, texts)]
    if key == "sex":
        # Beside H for hombre, M is mujer.
        iberian = {*"HMF"} & {text.upper() for text in texts} == {*"HM"} and "m" not in options.sexes
        sexes = (options.sex_of("f" if iberian and text in ("M", "m") else text) for text in texts)
        return [{"sex": sex} if sex else {} for sex in sexes]
    if key == "age_width":
        # R writes the open group's infinite width to a spreadsheet as #NUM!.
        widths = ["inf" if text in ("+", "-1", "#NUM!") else labels.code(text) for text in texts]
        return [{"width": float(width)} if re.fullmatch(r"inf|[1-9]\d?", width) else {} for width in widths]
    texts = [next(iter(options.said_of(text)), text) or "" for text in texts]
    if key == "year":
        return list(map(dates.years(texts).get, texts, [{}] * len(texts)))
    return [facts if "measure" in facts else {} for facts in map(vocabulary.heading, texts)]


def why_not(key: str, text: str) -> str:
    """Why a label is not of this kind, and the mend."""
    cause = next(cause for form, cause in _CAUSES.items() if re.fullmatch(f"(?is){form}", f"{key}:{text}"))
    return cause.format(repr(text[:60]), key)


@dataclass
class TableLayout:
    """One table. Each row of its header has a cell for each column, with merged cells filled."""

    body: Sheet
    header: list[list[str]]
    titles: list[str]
    footer: list[str]

    def __post_init__(self) -> None:
        self.source, self.where, self.options = self.body.source, self.body.source.where, self.body.source.options
        # Each column's cells of the header from the top, those on one line, and what is known of the column.
        self.headings = [[*filter(None, dict.fromkeys(cells))] for cells in zip(*self.header, strict=True)]
        self.names = [" ".join(cells) for cells in self.headings]
        self.facts: list[vocabulary.Facts] = [{} for _ in self.names]
        # The columns that are left out at the user's word, or by a rule of their kind of table.
        self.ignored = set[int]()

    @cached_property
    def told(self) -> dict[int, str | None]:
        """What `columns=` says that columns are, by their number, their heading or any cell of it."""
        if not isinstance(self.options.columns, Mapping):
            return dict(enumerate(self.options.columns or ()))
        told = {}
        for column, (name, cells) in enumerate(zip(self.names, self.headings, strict=True)):
            # Among several files, a number is that of a column that its heading cannot name.
            number = self.call(column) if self.options.several else f"column {column + 1}"
            if said := [one for key in (number, name, *cells) for one in self.options.said_of(key)]:
                told[column] = None if None in said else " ".join(dict.fromkeys(filter(None, said)))
        return told

    def match(self, roles: Roles) -> None:
        """Give each role its column: by `columns=`, else by a whole heading, else by a cell of one."""
        for column, name in enumerate(self.names):
            said = self.told.get(column) or ""
            calls = [(0, said)] if column in self.told else [(1, name), *((2, cell) for cell in self.headings[column])]
            if found := [(level, *rank) for level, text in calls for rank in _ranks(text, roles)]:
                level, rank, role = min(found)
                unit = vocabulary.scale(said) or vocabulary.scale(name)
                self.facts[column] = {"key": role, "fit": (-level, -rank), "told": bool(said)} | unit
            elif said:
                raise unknown("name in columns=:", said, roles)
        self.ignored = {column for column, name in self.told.items() if name is None}
        self.keep_best(self.keys(*roles), lambda column: self.facts[column]["fit"])

    def keep_best(self, columns: list[int], fit: Callable[[int], Any], tie: Callable[..., bool] | None = None) -> None:
        """Of those that would hold the same thing, the one that fits best. Two `tie` if they fit alike, by default."""
        rivals, ties = dict[object, list[int]](), []
        for column, facts in ((column, self.facts[column]) for column in columns):
            rivals.setdefault(facts.get("key") or tuple(map(facts.get, _DESCRIBING)), []).append(column)
        for best, *others in (sorted(own, key=fit, reverse=True) for own in rivals.values() if len(own) > 1):
            for other in others:
                ties += [(best, other)] * (tie(best, other) if tie else fit(best) == fit(other))
                self.facts[other] = {}
        for first, second in ties[:1]:
            raise BayesmortError(
                f"{self.where}: columns {first + 1} ({self.names[first]!r}) and {second + 1} ({self.names[second]!r}) "
                f"hold the same thing. Choose, as in columns={dict.fromkeys(self.call(other) for _, other in ties)}."
            )

    def keys(self, *kinds: str) -> list[int]:
        """The columns that have these roles, or hold these kinds of label."""
        return [column for column, facts in enumerate(self.facts) if facts.get("key") in kinds]

    def stubs(self) -> list[int]:
        """The columns that label the rows."""
        return [column for column, facts in enumerate(self.facts) if facts.get("key", "unit") != "unit"]

    def values(self) -> list[int]:
        """The columns that hold numbers."""
        return [column for column, facts in enumerate(self.facts) if facts and "key" not in facts]

    def free(self) -> list[int]:
        """The columns that are neither read nor left out."""
        return [column for column, facts in enumerate(self.facts) if not facts and column not in self.ignored]

    def contents(self) -> list[int]:
        """The columns that say what each row counts in words that are not known, but for a unit."""
        return [column for column in self.free() if vocabulary.heading(self.names[column]).get("key") == "measure"]

    def has(self, key: str) -> bool:
        """Whether a column or the header gives this label."""
        return bool(self.keys(key)) or any(key in self.facts[column] for column in self.values())

    def call(self, column: int) -> str:
        """What `columns=` calls a column: its heading, or its number if that would not tell it from another."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else f"column {column + 1}"

    def shown(self) -> str:
        """The first headings for a message, or else the first row."""
        names = self.names if any(self.names) or not len(self.body) else self.body.row(0)
        return listed([repr(name[:30]) for name in names if name], 12) or "none"

    def check_lengths(self, needed: int = 0) -> None:
        """A row with too many or too few fields has its values under the wrong headings."""
        body, headed = self.body, max((c + 1 for c, name in enumerate(self.names) if name), default=0)
        short = body.lengths < (headed if body.separator == " " else needed)
        faulty = np.any([short, *map(numerals.numeric, body.columns[headed : body.lengths.max(initial=0)])], axis=0)
        if body.separator and headed and faulty.any():
            raise body.fault(
                position := int(faulty.argmax()),
                f"it has {body.lengths[position]} fields and the header has {headed}. Look for a missing value, "
                "a file cut short, or a separator in a number or name that is not in quotes; or pass header=.",
            )
