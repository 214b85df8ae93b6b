"""The labels of each number in a table, from its column's headings and from the labels of its row."""

import difflib
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from bayesmort._errors import BayesmortError
from bayesmort.data.checks import SEXES
from bayesmort.data.readers import dates, labels, numerals, vocabulary
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.layout import Layout, meanings, why_not
from bayesmort.data.readers.measures import MEASURES
from bayesmort.data.readers.options import Options
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.vocabulary import Facts

SEX_CODES = (*SEXES, "unstated", "left out")
_KEYS = ("age_width", "age", "year", "sex", "measure")


@dataclass
class Labels:
    """By name, arrays that broadcast to (column, row), NaN where the table does not say; and the periods it names."""

    fields: dict[str, np.ndarray] = field(default_factory=dict)
    periods: set[tuple[int, int]] = field(default_factory=set)

    def add(self, said: list[Facts], codes: np.ndarray) -> None:
        """Take in what some labels say. `codes` gives the label of each column or row."""
        self.periods |= {facts["period"] for facts in said if "period" in facts}
        coded = list(map(_coded, said))
        for name in {name for facts in coded for name in facts}:
            own = np.array([facts.get(name, np.nan) for facts in coded], float)[codes]
            self.fields[name] = np.where(np.isnan(own), self.fields.get(name, np.nan), own)

    def get(self, name: str, default: float = 0) -> np.ndarray:
        """One label, with a default where the table does not say."""
        return np.nan_to_num(self.fields.get(name, np.array(np.nan)), nan=default, posinf=np.inf)


def _coded(facts: Facts) -> dict[str, float]:
    coded = {
        name: facts[name] for name in ("year", "day", "side", "season", "seasons", "scale", "width") if facts.get(name)
    }
    coded |= {
        name: kinds.index(facts[name]) for name, kinds in (("sex", SEX_CODES), ("measure", MEASURES)) if name in facts
    }
    return coded | (dict(zip(("age", "width"), facts["age"], strict=True)) if "age" in facts else {})


def with_sections(block: Block, options: Options) -> Block:
    """The table with the labels that stand alone on a row, such as "Males", as columns of the rows under them."""
    body, filled = block.body, block.body.filled()
    alone = (filled.sum(axis=0) == 1) & (filled.sum(axis=0) > 1).any()
    marks = {at: (int(filled[:, at].argmax()), body.line(at)) for at in np.flatnonzero(alone)[:50_000]}
    sexed = any(labels.sex(text) in SEXES[:2] for _, text in marks.values())
    columns, levels = list(body.columns), dict[object, list[int]]()

    def kind(text: str) -> str:
        tests = {
            "sex": sexed and labels.sex(text),
            "year": dates.is_time(text),
            "age": labels.is_age(options.age_of(text)),
        }
        return next(
            (name for name, passed in tests.items() if passed), "measure" * ("measure" in vocabulary.heading(text))
        )

    for at, (column, text) in marks.items():
        others = np.flatnonzero(filled[column] & ~alone)[:50]
        # An age with no values is a row like any other, and a lone number is refused as one.
        if (
            kind(text) in ("age", "year") and kind(text) in map(kind, body.columns[column].take(others).to_pylist())
        ) or (numerals.is_value(text) and not kind(text) and any(map(str.isdigit, text))):
            alone[at] = False
        else:
            levels.setdefault(kind(text) if others.size else column, []).append(at)
    data = np.flatnonzero(~alone)
    aged = (c for c, name in enumerate(block.names) if vocabulary.mentions(name, "age"))
    index = next(aged, int(filled[:, data[0]].argmax()))
    for level, rows in levels.items():
        texts = pa.array(["", *(marks[at][1] for at in rows)]).take(
            np.searchsorted(rows, np.arange(len(body)), "right")
        )
        # Other words are places if the same labels start again under each; "Children" and "Adults" are not.
        firsts = body.columns[index].take(data[np.searchsorted(data, rows).clip(max=data.size - 1)])
        if isinstance(level, int):
            columns[level] = texts
        elif level or len(firsts.unique()) == 1 < len(rows):
            columns.append(texts)
    header = [[*row, *[""] * (len(columns) - len(row))] for row in block.header]
    return replace(block, body=replace(body, columns=columns).only(~alone), header=header)


def data_rows(body: Sheet, layout: Layout, options: Options) -> Sheet:
    """The rows that `only=` keeps, with merged cells filled, and without those that sum others and lack a label."""
    columns, filled, first = list(body.columns), body.filled(), layout.values()[0]
    keys = [c for c, facts in enumerate(layout.facts) if facts.get("key") in (*_KEYS, "population", "part", "week")]
    last = max((c for c in keys if c < first), default=0)
    labelled = np.flatnonzero(filled[last])
    # Merged cells and pivot tables write a label only where it changes.
    for column in range(last):
        written, origins = filled[column, labelled], np.arange(len(body))
        if written[:1].any() and (written.mean() <= 0.5 or layout.facts[column].get("stub")):
            origins[labelled] = labelled[written][np.cumsum(written) - 1]
            columns[column] = columns[column].take(origins)
    body = replace(body, columns=columns)
    keep, blank, summing = np.ones(len(body), bool), np.zeros(len(body), bool), np.zeros(len(body), bool)
    for column in (c for c in keys if c < body.lengths.max()):
        codes, texts = body.distinct(column)
        totals, empty = np.array([*map(labels.is_total, texts)]), np.array([not text for text in texts])
        blank |= empty[codes]
        summing |= totals[codes] & (~totals & ~empty).any()
        keep &= ~totals[codes] | (column not in layout.keys("year"))
    for name, wanted in (options.only or {}).items():
        for column in (c for c in range(len(columns)) if labels.code(layout.call(c)) == labels.code(str(name))):
            codes, texts = body.distinct(column)
            keep &= np.isin([*map(labels.code, texts)], [labels.code(str(label)) for label in np.ravel(wanted)])[codes]
            options.used.add(("only", name))
            options.leave_out(f"the rows whose {name!r} is not {wanted!r}", body.where)
    return body.only(keep & ~(blank & summing) & (filled[layout.values()].any(axis=0) | ~blank))


def labels_of(body: Sheet, layout: Layout, options: Options) -> Labels:
    """Every label that the table gives. One that is not understood is refused, if it has a number beside it."""
    found, columns = Labels(), layout.values()
    for column in layout.keys("unit") * (len(columns) == 1 or "measure" not in layout.facts[columns[0]]):
        codes, texts = body.distinct(column)
        found.add(meanings("unit", texts, options), codes)
    found.add([layout.facts[column] for column in columns], np.arange(len(columns))[:, None])
    valued = body.filled()[columns].any(axis=0)
    for key, column in ((kind, at) for kind in _KEYS for at in layout.keys(kind)):
        codes, texts = body.distinct(column)
        said = meanings(key, texts, options)
        known = [text for text, facts in zip(texts, said, strict=True) if facts]
        for code in (code for code, facts in enumerate(said) if not facts):
            text, rows = texts[code], (codes == code) & valued
            if key == "measure" and options.said_of(text):
                options.leave_out(f"the rows of {text!r}", body.where)
            elif key == "measure" and text and not difflib.get_close_matches(text, known, 1, 0.8):
                options.note(f"The rows of {text!r} were not read: that is not deaths, exposure or a rate.", body.where)
            # The rows above the first section, such as "Males", take their label from the title.
            elif rows.any() and (text or column < body.lengths.max()):
                raise body.fault(int(rows.argmax()), why_not(key, text[:60]))
        found.add(
            [{"day": layout.facts[column].get("day")} | {k: v for k, v in own.items() if v} for own in said], codes
        )
    return found


def populations(places: list[tuple[np.ndarray, list[str]]], where: str) -> tuple[np.ndarray, list[str]]:
    """Each number's population, and their names. A further column joins the name only if it splits those so far."""
    codes, names = np.array(0), [""]
    for inner, texts in places:
        distinct, merged = np.unique([labels.population(text) for text in texts], return_inverse=True)
        pairs, joined = np.unique(codes * distinct.size + merged[inner], return_inverse=True)
        if pairs.size > len(names) or names == [""]:
            parts = [(names[pair // distinct.size], str(distinct[pair % distinct.size])) for pair in pairs]
            codes, names = joined, ["/".join(filter(None, part)) for part in parts]
    spellings: dict[str, str] = {}
    for name in names * (names != [""]):
        if not name or spellings.setdefault(labels.spelling(name), name) != name:
            cause = f"{name!r} is also spelt {spellings[labels.spelling(name)]!r}" if name else "is empty in some rows"
            raise BayesmortError(f"{where}: the population {cause}. Write it in one way in every row.")
    return codes, names * (names != [""])
