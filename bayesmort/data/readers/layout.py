"""What each column of a table of counts holds: labels, numbers under labels, or something else."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.data import limits
from bayesmort.data.readers import dates, labels, numerals, vocabulary
from bayesmort.data.readers.blocks import Block, labels_across
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.sheet import NoTableError, Sheet
from bayesmort.data.readers.vocabulary import Facts

# The facts that tell one column of numbers from another.
_DESCRIBING = ("measure", "sex", "year", "day", "season", "age", "under")
_AT_RISK = {"exposure", "initial", "population", "start", "end"}
_WEAK_NAMES = {"x", "t", "d", "e", "time", "period", "date", "exp", "code", "eta", "tid", "ar", "ev", "residents"}
_MOST_LABELS = 2000


@dataclass(frozen=True)
class Layout:
    """A header as understood. `names` and `facts` have one entry a column."""

    names: list[str]
    facts: list[Facts]
    titles: list[str]
    footer: list[str]
    # The columns that the user said to leave out.
    ignored: set[int]

    def keys(self, key: str) -> list[int]:
        """The columns that hold this label."""
        return [column for column, facts in enumerate(self.facts) if facts.get("key") == key]

    def values(self) -> list[int]:
        """The columns that hold numbers."""
        return [column for column, facts in enumerate(self.facts) if facts and "key" not in facts]

    def has(self, key: str) -> bool:
        """Whether a column or the header gives this label."""
        return any(facts.get("key", key if key in facts else None) == key for facts in self.facts)

    def call(self, column: int) -> str:
        """What `columns=` calls a column: its heading, or its number if that would not tell it from another."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else f"column {column + 1}"


def meanings(key: str, texts: list[str], options: Options) -> list[Facts]:
    """What each of a column's or a row's labels says, if they are of this kind; nothing, where it is not understood."""
    if key == "age":
        return [{"age": span} if span else {} for span in map(labels.ages(texts, options.age_of).get, texts)]
    if key == "year":
        known = dates.years(texts := [next(iter(options.said_of(text)), None) or text for text in texts])
        return [known.get(text, {}) for text in texts]
    if key == "sex":
        # Beside H for hombre, M is mujer.
        iberian = {"H", "M"} <= {text.upper() for text in texts} and "m" not in options.sexes
        return [
            {"sex": sex} if (sex := options.sex_of("f" if iberian and t in ("M", "m") else t)) else {} for t in texts
        ]
    if key == "age_width":
        widths = ["inf" if text.lower() in ("+", "-1", "#num!") else labels.code(text) for text in texts]
        return [{"width": float(width)} if re.fullmatch(r"inf|[1-9]\d?", width) else {} for width in widths]
    if key == "unit":
        return [{"unit": text, **vocabulary.scale(text)} for text in texts]
    return [facts if "measure" in (facts := _said(text, options)) else {} for text in texts]


def why_not(key: str, text: str) -> str:
    """Why a label is not of this kind, and the mend."""
    causes = {
        r"\w+:": f"the {key} is empty. Fill it in, or write Total if the row is a sum.",
        r"age:.*(\d{4}-\d\d-\d\d|\d/\d|jan|feb|mar|apr|may|sep|oct).*": "the age {} is a date: a spreadsheet has "
        "converted a group such as 1-4. Format the ages as text.",
        r"age:(19|20)\d\d": "{} is not an age. Are the age and year columns swapped?",
        "age:.*": "{0} is not an age that I know. Say what it is, as in ages={{{0}: 60}}; or map it to '60-64', '90+', "
        "'total' or None.",
        r"sex:\d+": "the sex is coded as a number, {}. Say which is which, as in sexes={{1: 'male', 2: 'female'}}.",
        "sex:.*": "{0} is not a sex that I know. Say what it is, as in sexes={{{0}: 'female'}}.",
        r"year:\d{4} ?[-–/] ?\d{2,4}": "{0} spans several years. Give each its year, as in columns={{{0}: '2018'}}.",
        "year:.*": f"{{}} is not a year. Write a whole number from {limits.FIRST_YEAR} to {limits.LAST_YEAR}.",
        "age_width:.*": "{} is not the width of an age group. Write a whole number, or + for the open group.",
        ".*": "{0} is not a measure that I know. Correct it, or say what it is, as in columns={{{0}: None}}.",
    }
    return next(cause for form, cause in causes.items() if re.fullmatch(f"(?is){form}", f"{key}:{text}")).format(
        repr(text)
    )


def _said(text: str, options: Options) -> Facts:
    """What a heading says, by `columns=` or else by the vocabulary."""
    return _meaning(said[0], text) if (said := options.said_of(text)) else dict(vocabulary.heading(text))


def _meaning(name: str | None, heading: str) -> Facts:
    facts = {"key": "part"} if name == "sum" else vocabulary.heading(name or "")
    if name is not None and not facts:
        raise BayesmortError(
            f"columns= does not know {name!r}. Map each column to population, sex, age, year, deaths, exposure, rate, "
            "a measure and a sex such as 'deaths male', 'sum' to sum over its labels, or None to ignore it."
        )
    own = {name: value for name, value in vocabulary.heading(heading).items() if name not in ("key", "measure")}
    return {"key": facts["key"], "told": True} if "key" in facts else {**own, **facts, "told": True} if facts else {}


def _row_facts(row: list[str], options: Options) -> list[Facts]:
    """What each cell of a row of the header says."""
    facts, kind = [_said(cell, options) for cell in row], labels_across(row, options)
    free = [c for c, cell in enumerate(row) if cell and "told" not in facts[c] and "key" not in facts[c]]
    if kind == "age":
        free = [c for c in range(len(row)) if (c in free and "age" not in facts[c]) or options.age_of(row[c])]
    lettered = {"T", "M", "F"} <= set(row)
    coded = [
        c
        for c, cell in enumerate(row)
        if (c in free and labels.code(cell) in options.sexes) or (lettered and cell == "T")
    ]
    for key, columns in ((kind, free), ("sex", coded)):
        for column, own in zip(columns, meanings(key, [row[c] for c in columns], options) if key else (), strict=False):
            facts[column] = own or ({} if key == "age" and "year" in facts[column] else facts[column])
    # The rest of a heading such as d60 or male_60 may give the measure or the sex, and so that of their total.
    aged = [c for c in free if kind == "age" and "age" in facts[c]]
    rests = {
        c: re.sub(r"(?i)[\d+_-]+|^[eptw](?=\d)|plus", " ", row[c]).strip()
        for c in aged
        if labels.is_age(facts[c]["age"])
    }
    for column in aged if rests else ():
        rest = vocabulary.heading(rests.get(column, min(rests.values()) * (len({*rests.values()}) == 1)))
        facts[column] |= {name: rest[name] for name in ("measure", "sex") if name in rest}
    # Headings that differ only in a year, as "Antal ting 2018" and "Antal ting 2019" do, are those years.
    worded = {
        c: found[0] for c in free if (found := re.search(r"\b\d{4}\b", row[c])) and not facts[c].keys() - {"scale"}
    }
    if len(worded) > 1 and len({row[c].replace(year, "") for c, year in worded.items()}) == 1 and not kind:
        for column, year in worded.items():
            facts[column] |= {"year": labels.year(year), "day": dates.day_in(row[column].replace(year, ""))[0]}
    for column in (c for c in free if c and kind == "year"):
        # The digit after a year, as in 19621, is a footnote mark.
        if re.fullmatch(r"\d{4}[1-9]", row[column]) and int(row[column][:4]) - 1 == facts[column - 1].get("year"):
            facts[column] = {"year": int(row[column][:4])}
        if "year" in facts[column] and not facts[column].get("day"):
            facts[column]["day"] = dates.day_in(row[0])[0]
    return facts


def find_layout(block: Block, options: Options) -> Layout:
    """The columns by their headings and, where those do not tell, by their contents."""
    body, told, titles = block.body, block.told(options), list(block.titles)
    ignored = {column for column, name in told.items() if name is None}
    rows = [_row_facts(row, options) for row in block.header]
    described = [[bool(facts.keys() - {"scale"}) and "key" not in facts for facts in row] for row in rows]
    for level, row in enumerate(block.header):
        # A row that says nothing known of the numbers under it is a further breakdown, or else a title.
        under = [
            c for c in range(len(row)) if row[c] and any(own[c] for own in described if own is not described[level])
        ]
        unknown = {row[c] for c in under if not rows[level][c] and c not in ignored}
        if unknown and all(row[c] in unknown or c in ignored or labels.is_total(row[c]) for c in under):
            titles += list(unknown) * (len({row[c] for c in under}) == 1)
            for column in under:
                rows[level][column] = {"under": row[column]}
    across = {name for row in rows for facts in row if "key" not in facts for name in facts}

    def column_facts(column: int, cells: list[Facts]) -> Facts:
        keys = [
            (level, own)
            for level, own in enumerate(cells)
            if "key" in own and (own["key"] not in across or _share(body, column, own["key"], options) > 0.5)
        ]
        last = max((level for level, own in enumerate(described) if own[column]), default=-1)
        keys = [(level, own) for level, own in keys if level > last and ("measure" not in own or last < 0)]
        merged = {name: value for own in cells for name, value in own.items() if name != "key"}
        merged |= {"under": "/".join(own["under"] for own in cells if "under" in own)} if "under" in merged else {}
        facts = keys[0][1] if keys else merged if merged.keys() & {*_DESCRIBING[:-1], "value"} else {}
        return facts if column not in told else _told(facts, _meaning(told[column], ""))

    facts = [column_facts(column, list(cells)) for column, cells in enumerate(zip(*rows, strict=True))]
    # Beside columns that name their measure, year or age, one that does not holds something else.
    for name in ("age", "year", "measure"):
        if sum(name in own and "key" not in own for own in facts) > (name != "measure"):
            facts = [own if "key" in own or name in own else {} for own in facts]
    layout = Layout(block.names, facts, titles, block.footer, ignored)
    _claim_by_content(layout, body, options)
    if (
        {"lx", "dx"} <= (cells := {labels.squashed(c) for row in block.header for c in row})
        and cells & {"qx", "tx", "ax"}
        and not told
    ):
        raise NoTableError(
            f"{body.where} is a life table: its dx and lx describe a notional cohort, not real deaths and people. "
            "The models need observed counts, so read the deaths and exposures that it was made from."
        )
    if not layout.has("age"):
        seen = listed([repr(name[:30]) for name in (layout.names if any(layout.names) else body.row(0)) if name], 10)
        raise NoTableError(
            f"{body.where} has no header that names an age column; I see {seen}. Name the columns, as in "
            "columns={'heading': 'age'}; or list them all if the file has no header, as in "
            "columns=['year', 'age', 'deaths', 'exposure']. Or pass header= or separator=."
        )
    return layout


def _told(found: Facts, said: Facts) -> Facts:
    return said if "key" in said or "key" in found or not said else found | said


def _share(body: Sheet, column: int, key: str, options: Options) -> float:
    """The share of a column's distinct labels that are of this kind."""
    texts = list(filter(None, body.columns[column].unique()[:_MOST_LABELS].to_pylist()))
    return sum(map(bool, meanings(key, texts[: 50 if key == "measure" else None], options))) / max(len(texts), 1)


def _claim_by_content(layout: Layout, body: Sheet, options: Options) -> None:
    """Give a key to each further column whose labels show what it is."""
    facts, names, first = layout.facts, layout.names, min(layout.values(), default=0)
    free = [column for column, known in enumerate(facts) if not known and column not in layout.ignored]
    texts = {c: own for c in free if (own := [*filter(None, body.columns[c].unique()[:_MOST_LABELS].to_pylist())])}
    unnamed = {c for c in texts if (c < first and not names[c]) or body.lengths.max() <= c}

    def claim(key: str, score: Callable[[int], float]) -> None:
        scores = {} if layout.has(key) else {c: own for c in reversed(texts) if not facts[c] and (own := score(c))}
        # Of equals the last is taken, since a column of codes stands before its column of texts.
        if scores and (key != "year" or len(scores) == 1):
            best = max(scores, key=scores.__getitem__)
            facts[best] = {"key": key, "stub": best in unnamed}
            layout.titles.append(names[best])

    def ages(column: int) -> float:
        """Bare numbers might be codes or counts, so they must stand where ages are expected."""
        spans = labels.ages(texts[column], options.age_of)
        beside_years = "year" in facts[first] and (column in unnamed or column == first - 1)
        named, worded = vocabulary.mentions(names[column], "age"), labels.worded_ages(spans)
        share = sum(map(labels.is_age, spans.values())) / len(spans)
        expected = named or (beside_years and not vocabulary.of_another_event(names[column]))
        return worded + named + share if share >= 0.4 and (worded or expected) else 0

    def sexes(column: int) -> bool:
        said = [own.get("sex") for own in meanings("sex", texts[column], options)]
        # A lone letter may stand for married, widowed or false.
        letters = {t.lower() for t in texts[column] if len(t) == 1 and t.isascii() and t.lower() not in options.sexes}
        return (
            bool({"female", "male"} & set(said))
            and said.count(None) < 2
            and len(letters) != 1
            and not letters - {*"fmtb"}
        )

    def years(column: int) -> bool:
        return (column in unnamed or vocabulary.mentions(names[column], "year")) and _share(
            body, column, "year", options
        ) > 0.6

    claim("age", ages)
    claim("sex", sexes)
    claim("year", years)
    claim(
        "measure",
        lambda c: (
            min(map(len, texts[c])) > 2
            and _share(body, c, "measure", options) * len(texts[c]) >= min(len(texts[c]), 50) / 2
        ),
    )
    for column in (c for c in sorted(unnamed) if not facts[c]):
        named = [
            text
            for text in texts[column]
            if not (numerals.is_value(text) or vocabulary.heading(text).keys() & {"value", "scale"})
        ]
        if len(named) > len(texts[column]) / 2 and not (layout.keys("population") and any(map(labels.is_total, named))):
            facts[column] = {"key": "population", "stub": True}


def settled(layout: Layout, body: Sheet, measure_given: bool, options: Options) -> Layout:
    """The layout with one column for each label, and only the columns of numbers that are needed."""
    facts = [_by_content(layout, body, column, options) for column in range(len(layout.facts))]
    keys, measures = {own.get("key") for own in facts}, {own.get("measure") for own in facts if "key" not in own}
    for column, own in ((column, own) for column, own in enumerate(facts) if own and "key" not in own):
        # With a column of sexes, "total deaths" are just deaths, and a column "male" is not a count.
        clashes = keys & own.keys() & {"sex", "year", "age"}
        spare = own.get("measure") in ("rate", "probability") and "deaths" in measures and measures & _AT_RISK
        share = own.get("scale") == 0.01 and "measure" not in own and len(layout.values()) > 1
        kept = not (spare or share) and (not clashes or "told" in own or (clashes == {"sex"} and own["sex"] == "total"))
        facts[column] = {"value": True} | {name: own[name] for name in own.keys() - clashes} if kept else {}
    for column in (c for c in layout.keys("week") if not any(map(labels.is_total, body.distinct(c)[1]))):
        rows = pd.DataFrame({c: body.distinct(c)[0] for c, own in enumerate(facts) if "key" in own}).drop_duplicates()
        if rows.shape[1] > 1 and rows.drop(columns=column).duplicated().any():
            raise BayesmortError(
                f"{body.where} holds weekly, monthly or quarterly data, which must be summed to years. If its numbers "
                f"are counts, pass columns={{{layout.call(column)!r}: 'sum'}}."
            )
    layout = _without_rivals(replace(layout, facts=facts), body, options)
    counts = [c for c, own in enumerate(layout.facts) if not own and c not in layout.ignored and holds_counts(body, c)]
    if not layout.values() and len(counts) == 1 and (measure_given or layout.keys("measure")):
        layout.facts[counts[0]] = {"value": True, **vocabulary.scale(layout.names[counts[0]])}
    for name in filter(dates.is_time, layout.names) if not layout.values() else ():
        raise BayesmortError(f"{body.where}: the heading {why_not('year', name)}")
    if not layout.values():
        raise BayesmortError(
            f"{body.where} has no deaths or exposures among {listed([repr(n) for n in layout.names if n], 12)}. "
            f"Name them, as in columns={{{layout.call(counts[0]) if counts else 'heading'!r}: 'deaths'}}, and likewise "
            "'exposure', 'deaths male', or a year such as '2018'."
        )
    return layout


def holds_counts(body: Sheet, column: int) -> bool:
    """Whether a column holds numbers that are not a few codes, each used many times."""
    numbers = body.columns[column].filter(numerals.numeric(body.columns[column]))
    return len(numbers) > len(body) / 2 and (len(numbers) < 8 or len(numbers.unique()) > min(len(numbers) / 4, 60))


def _by_content(layout: Layout, body: Sheet, column: int, options: Options) -> Facts:
    """Settle the headings that mean two things."""
    facts, key = layout.facts[column], layout.facts[column].get("key")
    if key == "measure":
        headed = any("measure" in layout.facts[other] for other in layout.values())
        return facts if _share(body, column, key, options) and not headed else {}
    if key != "population" or "measure" not in facts:
        return facts
    # Head counts differ from age to age, while names and codes recur at every age.
    numeric = numerals.numeric(body.columns[column])
    if not layout.keys("age") or numeric.mean() < 0.2:
        return {"key": key}
    cells = pd.DataFrame({c: body.distinct(c)[0][numeric] for c in (layout.keys("age")[0], column)})
    ages, distinct = cells.nunique()
    counted = len(cells.drop_duplicates()) <= distinct * ages / 2 or distinct > len(cells) / 2
    return {"measure": key} if counted else {"key": key}


def _without_rivals(layout: Layout, body: Sheet, options: Options) -> Layout:
    claims: dict[tuple[object, ...], list[int]] = {}
    for column, own in enumerate(layout.facts):
        # Several columns may name the population together, such as a country and a region.
        if own and own.get("key") not in ("population", "part", "unit", "week", "birth_year"):
            claims.setdefault((own["key"],) if "key" in own else (None, *map(own.get, _DESCRIBING)), []).append(column)
    beaten, rivals = set(), []
    for (key, *_), columns in ((claim, columns) for claim, columns in claims.items() if len(columns) > 1):
        # Of columns that give the same labels, as codes and as texts, the clearest is read.
        said = {c: meanings(str(key), body.distinct(c)[1], options) if key else [] for c in columns}
        rank = {
            c: (
                "told" in layout.facts[c],
                layout.names[c].casefold() not in _WEAK_NAMES,
                np.mean([bool(own) for own in said[c]] or [0]),
                np.mean([own["age"].width > 0 for own in said[c] if "age" in own] or [0]),
            )
            for c in columns
        }
        best = max(columns, key=rank.__getitem__)
        beaten |= set(columns) - {best}
        told = {
            c: np.array([own.get(key, (0,))[0] if key == "age" else own.get(key) for own in said[c]]) for c in columns
        }
        for other in (c for c in columns if c != best and rank[c][:3] == rank[best][:3]):
            if not key or (told[other][body.distinct(other)[0]] != told[best][body.distinct(best)[0]]).any():
                rivals.append((best, other))
    if rivals:
        first, second = rivals[0]
        raise BayesmortError(
            f"{body.where}: columns {first + 1} ({layout.names[first]!r}) and {second + 1} ({layout.names[second]!r}) "
            f"hold the same thing. Say which to ignore, as in columns={ {layout.call(c): None for _, c in rivals} }."
        )
    return replace(layout, facts=[{} if column in beaten else own for column, own in enumerate(layout.facts)])
