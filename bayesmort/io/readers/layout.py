"""What each column of a table of counts holds, by its headings or else by its contents."""

import re
from functools import cache

import numpy as np

from bayesmort._errors import BayesmortError, unknown
from bayesmort.io.readers import dates, labels, numerals, vocabulary
from bayesmort.io.readers.blocks import labels_across
from bayesmort.io.readers.columns import TableLayout, best_of, meanings, why_not
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.sheet import NoTableError, Sheet
from bayesmort.io.readers.vocabulary import Facts

_NAMES = ("population", "sex", "age", "year", "cause", "deaths", "exposure", "rate", "deaths male (thousands)")
_AT_RISK = {"exposure", "initial", "population", "start", "end"}
_WEAK_NAMES = {"x", "t", "d", "e", "time", "period", "date", "exp", "code", "eta", "tid", "ar", "ev", "residents"}


def describe(layout: TableLayout) -> None:
    """Give its facts to every column that can be told, before any choice among them."""
    body, told, options = layout.body, layout.told, layout.options
    rows = [_row_facts(row, options) for row in layout.header]
    for own, row in zip(rows, layout.header, strict=True):
        # A row that says nothing known of the numbers under it is a further breakdown, or else a title.
        under = [c for c, cell in enumerate(row) if cell and any(_describes(r[c]) for r in rows if r is not own)]
        unknown = {row[c] for c in under if not own[c] and not options.said_of(row[c])}
        if unknown and all(row[c] in unknown or c in told or labels.is_total(row[c]) for c in under):
            layout.titles += list(unknown) * (len({row[c] for c in under}) == 1)
            own[:] = [{"under": row[c]} if c in under else facts for c, facts in enumerate(own)]
    across = {name for own in rows for facts in own if _describes(facts) for name in facts}
    facts = []
    for column, cells in enumerate(zip(*rows, strict=True)):
        # A corner such as "Year" may name a row of the header and not the column under it, and "X" may be anything.
        unsure = across | ({"age", "year"} if layout.names[column].casefold() in ("x", "t") else set())
        kept = [own for own in cells if own.get("key") not in unsure or _share(body, column, own["key"]) > 0.5]
        facts.append(_merged([*kept, _of_name(told[column])] if told.get(column) else kept * (column not in told)))
        if group := options.groups.get(labels.code(layout.names[column])):
            facts[column] = {"key": "population", "told": True, "group": group}
    # Beside columns that name their age, year or measure, one that does not holds something else.
    for name in ("age", "year", "measure"):
        if sum(name in own and "key" not in own for own in facts) > (name != "measure"):
            stays = {"key", name, *["told"] * any(own.get("key") == name for own in facts)}
            facts = [own if own.keys() & stays else {} for own in facts]
    # A life table's survivors and deaths are those of a notional cohort, so only its rates are read.
    symbols = (re.match(r"\W*n?[ _]?([a-z])[ _.(]*x(?![a-z])", labels.plain(name)) for name in layout.header[-1])
    words = [f"{symbol[1]}x" if symbol else "" for symbol in symbols]
    notional = ("lx", "dx", "tx", "ax", "px", "sx", "ex") * bool("lx" in words and {"qx", "mx", "tx", "ax"} & {*words})
    # Beside rates and no deaths, an ex that never reaches 100 is a life expectancy, and no exposure.
    if "ex" in words and {"qx", "mx"} & {*words} and all(own.get("measure") != "deaths" for own in facts):
        notional += ("ex",) * (not numerals.matches(body.columns[words.index("ex")], r"^\d{3}|^\d+\D\d{3}\D").any())
    notional += ("qx",) * ("mx" in words and not told)
    layout.ignored = {c for c, word in enumerate(words) if told.get(c, None if word in notional else "") is None}
    layout.facts = [{} if column in layout.ignored else own for column, own in enumerate(facts)]
    _claim_by_content(layout)
    if not layout.has("age"):
        raise NoTableError(
            f"{layout.where} has no header that names an age column; I see {layout.shown()}. Name them, as in "
            "columns={'heading': 'age'}; or list them all if the file has no header, as in "
            "columns=['year', 'age', 'deaths', 'exposure']. Or pass header= or separator=."
        )


def _of_name(name: str | None) -> Facts:
    """What a name in `columns=` stands for."""
    facts = {"key": "part"} if name == "sum" else vocabulary.heading(name or "")
    if not facts:
        raise unknown("name in columns=:", name, (*_NAMES, "'sum' to sum over its labels", "None to ignore it"))
    return ({"key": facts["key"]} if "key" in facts else facts) | {"told": True}


def _describes(facts: Facts) -> bool:
    return "key" not in facts and bool(facts.keys() - {"scale", "under"})


def _merged(cells: list[Facts]) -> Facts:
    """A column's facts from those of its headings, top to bottom, and last the user's."""
    last = max((level for level, own in enumerate(cells) if _describes(own)), default=-1)
    # "Population" names a column of places only if nothing else describes the column.
    keys = [own for own in cells[last + 1 :] if "key" in own and ("measure" not in own or last < 0)]
    facts = {name: value for own in cells for name, value in own.items() if name not in ("key", "under")}
    # "Persons" may be the unit of a column of one sex.
    sexes = [own["sex"] for own in cells if "sex" in own and (own["sex"] != "total" or "told" in own)]
    facts |= {"sex": sexes[-1]} if sexes else {}
    under = {"under": "/".join(own["under"] for own in cells if "under" in own)}
    return max(keys, key=lambda own: "told" in own) if keys else facts | under if _describes(facts) else {}


def _row_facts(row: list[str], options: Options) -> list[Facts]:
    """What each cell of a row of the header says."""
    facts, kind = [vocabulary.heading(cell) for cell in row], labels_across(row, options)
    codes = {*options.sexes, *"t" * ({"T", "M", "F"} <= set(row))}
    # Each label's words apart from its numbers, as "d" in d60 or "Antal ting" in "Antal ting 2018".
    rests = [" ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?i)^[eptw](?=\d)|plus", "", cell))) for cell in row]
    for column, said in enumerate(meanings(kind, row, options) if kind else [{}] * len(row)):
        if labels.code(row[column]) in codes and not kind:
            facts[column] = {"sex": options.sex_of(row[column])}
        elif kind == "year" and said:
            day = said.get("day") or dates.day_in(row[column])[0] or dates.day_in(row[0])[0]
            facts[column] = said if "season" in said else facts[column] | said | {"day": day}
        elif kind == "age" and "age" not in facts[column] and (said or dates.is_time(row[column])):
            words = max(rests, key=rests.count) if labels.is_total(row[column]) else rests[column]
            rest = vocabulary.heading(words) or vocabulary.from_titles([words])
            facts[column] = said and said | {name: rest[name] for name in ("measure", "sex") if name in rest}
    return facts


def _texts(body: Sheet, column: int) -> list[str]:
    return list(filter(None, body.columns[column].unique()[:2000].to_pylist()))


def _share(body: Sheet, column: int, key: str) -> float:
    """The share of a column's distinct labels that are of this kind."""
    texts = _texts(body, column)[: 50 if key == "measure" else None]
    return sum(map(bool, meanings(key, texts, body.source.options))) / max(len(texts), 1)


def _claim_by_content(layout: TableLayout) -> None:
    """Give a key to each further column whose labels show what it is."""
    body, facts, options, first = layout.body, layout.facts, layout.options, min(layout.values(), default=0)

    def score(key: str, column: int) -> float:
        name, texts = layout.names[column], _texts(body, column)
        # Bare numbers might be codes or counts, so they must stand where such labels are expected.
        unnamed = (column < first and not name) or column >= body.lengths.max()
        named = vocabulary.mentions(name, key)
        if key == "age":
            spans = labels.ages(texts, options.age_of)
            expected = "year" in facts[first] and (unnamed or column == first - 1) and not vocabulary.of_an_event(name)
            share = sum(map(labels.is_age, spans.values())) / max(len(texts), 1)
            return (labels.worded_ages(spans) + named + expected) * share * (share >= 0.4)
        if key == "sex":
            said = [own.get("sex") for own in meanings(key, texts, options)]
            # A lone letter may stand for married, widowed or false.
            letters = {labels.code(text) for text in texts if re.fullmatch("[A-Za-z]", text)} - options.sexes.keys()
            return bool({"female", "male"} & {*said}) and said.count(None) < 2 and letters & {*"fmw"} != {"m"}
        if key == "population":
            other = sum(bool(numerals.is_value(t) or vocabulary.heading(t).keys() & {"value", "scale"}) for t in texts)
            return unnamed and other < len(texts) / 2 and not (layout.keys(key) and any(map(labels.is_total, texts)))
        sure = named or unnamed if key == "year" else min(map(len, texts), default=0) > 2
        return sure and _share(body, column, key) >= 0.5

    for key in ("age", "sex", "year", "measure", "population"):
        best = [] if layout.has(key) and key != "population" else best_of({c: score(key, c) for c in layout.free()})
        for column in best if key == "population" else best[:1] * (key != "year" or len(best) == 1):
            facts[column] = {"key": key, "stub": not layout.names[column]}
            layout.titles.append(layout.names[column])


def settle(layout: TableLayout) -> None:
    """Keep one column for each label, and only the columns of numbers that are needed."""
    body, facts = layout.body, layout.facts
    for column in layout.keys("measure"):
        headed = any("measure" in facts[other] for other in layout.values())
        facts[column] = facts[column] if _share(body, column, "measure") and not headed else {}
    for column in (c for c in layout.keys("population") if "measure" in facts[c]):
        facts[column] = {"measure" if _counts_people(layout, column) else "key": "population"}
    # The UN's "Area" is town or country, and no place.
    for column in (c for c in layout.keys("population") if {"Urban", "Total"} <= {*_texts(body, c)}):
        facts[column] = facts[column] if "told" in facts[column] else {}
    keys = {facts[column]["key"] for column in layout.keys("sex", "year", "age")}
    measures = {facts[column].get("measure") for column in layout.values()}
    for column in layout.values():
        own, clashes = facts[column], keys & facts[column].keys()
        spare = own.get("measure") in ("rate", "probability") and "deaths" in measures and bool(measures & _AT_RISK)
        spare |= own.get("measure") == "probability" and "rate" in measures
        spare |= own.get("scale") == 0.01 and "measure" not in own and len(layout.values()) > 1
        # With a column of sexes, "total deaths" are just deaths, and a column "male" is not a count.
        fits = not clashes or "told" in own or (clashes == {"sex"} and own["sex"] == "total")
        facts[column] = {"value": True} | {k: own[k] for k in own.keys() - clashes} if fits and not spare else {}
    counts = [column for column in layout.free() if holds_counts(body, column)]
    if not layout.values() and len(counts) == 1 and ("measure" in layout.source.given or layout.keys("measure")):
        facts[counts[0]] = {"value": True, **vocabulary.scale(layout.names[counts[0]])}
    if not layout.values():
        mend = f"Name them, as in columns={{{layout.call(max(counts, default=0))!r}: 'deaths'}}."
        mend = next((why_not("year", name) for name in layout.names if dates.is_time(name)), mend)
        raise BayesmortError(f"{layout.where} has no deaths or exposures among {layout.shown()}. {mend}")
    _keep_the_clearest(layout)


def holds_counts(body: Sheet, column: int) -> bool:
    """Whether a column holds numbers that are not a few codes, each used many times."""
    numbers = body.columns[column].filter(numerals.numeric(body.columns[column]))
    return len(numbers) > len(body) / 2 and (len(numbers) < 8 or len(numbers.unique()) > min(len(numbers) / 4, 60))


def _counts_people(layout: TableLayout, column: int) -> bool:
    """Whether a column headed "population" holds head counts, and not names or codes, which recur at every age."""
    body, numeric = layout.body, numerals.numeric(layout.body.columns[column])
    if not layout.keys("age") or numeric.mean() < 0.2:
        return False
    ages, codes = (body.distinct(c)[0][numeric].astype(np.int64) for c in (layout.keys("age")[0], column))
    pairs, distinct = np.unique(ages * len(body) + codes).size, np.unique(codes).size
    return bool(pairs <= distinct * np.unique(ages).size / 2 or distinct > codes.size / 2)


def _keep_the_clearest(layout: TableLayout) -> None:
    """Of columns that give the same labels, as codes and as texts, keep the clearest. Equals must agree."""
    measures = layout.keys("measure")

    @cache
    def read(column: int) -> tuple[tuple[float, ...], np.ndarray]:
        """How clear it is, and what it says in each row."""
        (codes, texts), key = layout.body.distinct(column), layout.facts[column].get("key", "")
        said: list[Facts] = meanings(key, texts, layout.options) if key else [{"": column}] * len(texts)
        # Periods say more than their middle years, and "60-64" more than 60.
        strong = layout.names[column].casefold() not in _WEAK_NAMES or any("period" in own for own in said)
        explicit = sum("period" in own or ("age" in own and own["age"].width > 0) for own in said)
        clarity = "told" in layout.facts[column], strong, sum(map(bool, said)) / len(said), explicit
        return clarity, np.array([own["age"].start if "age" in own else own.get(key) for own in said])[codes]

    columns = [*layout.keys("age", "sex", "year", "measure", "age_width"), *layout.values()]
    layout.keep_best(
        columns, lambda c: read(c)[0], lambda a, b: read(a)[0][:3] == read(b)[0][:3] and any(read(a)[1] != read(b)[1])
    )
    for column in measures:
        layout.facts[column] = layout.facts[column] or {"key": "unit"}
