"""The rule that makes a table either right or refused.

Every number is used; or is a total that agrees with its parts; or is of another quantity, and named; or is left out at
the user's word or by a publisher's rule. A label that is not understood is refused where it is read. The other ways in
which a number could be lost or counted twice are closed here and, for totals over ages and sexes, in `totals`.
"""

import difflib
import re

import numpy as np
import pandas as pd

from bayesmort._dimensions import SEXES
from bayesmort.io.readers import labelling, labels, numerals, vocabulary
from bayesmort.io.readers.columns import TableLayout, why_not
from bayesmort.io.readers.layout import holds_counts
from bayesmort.io.readers.sheet import Source
from bayesmort.io.readers.vocabulary import DEATHS, RATE

CELL = ["measure", "population", "sex", "age", "width", "year", "side", "cause"]


def unread_columns(layout: TableLayout) -> list[int]:
    """The columns that say something and are not read. One that may continue the ages, years or sexes is refused."""
    body, values, sexes, unread, lost = layout.body, layout.values(), dict[object, set[str]](), [], []
    for own in (layout.facts[column] for column in values):
        sex = "" if own.get("told") and own.get("sex") == "total" else own.get("sex", "")
        sexes.setdefault(tuple(map(own.get, ("measure", "year", "age", "under"))), set()).add(sex)
    lacking = any(own != {""} and not {"female", "male"} <= own for own in sexes.values())
    series = next((key for key in ("age", "year") if key in layout.facts[values[0]]), "heading" * lacking)
    if len({frozenset(own & {"female", "male"}) for own in sexes.values()} - {frozenset()}) > 1:
        series = "sex"
        unread += [column for column in values if not layout.facts[column].get("sex")][:1]
    for column in unread + layout.free():
        (codes, texts), name = body.distinct(column), layout.names[column]
        numbers, counts = numerals.numeric(body.columns[column]).any(), holds_counts(body, column)
        # Texts are numbered as they first appear, so a column of codes has the same numbers as its labels.
        coded = len(texts) > 1 and any(np.array_equal(codes, body.distinct(c)[0]) for c in layout.stubs())
        # Next to the first column of values, one whose heading is blank or like that one's may be another.
        kin = column >= values[0] - 1 and (
            not name or bool(re.search(r"\d", name)) or name.split()[0] in layout.names[values[0]]
        )
        if (coded and not (counts and (kin or column > values[0]))) or not (numbers or (name and len(texts) > 1)):
            continue
        beside = numbers if column >= values[0] else counts and column == values[0] - 1
        spare = vocabulary.heading(name).keys() & {"measure", "scale"} or labels.is_total(name)
        lost += [column] * bool(series and beside and not (spare and not lacking))
        unread += [column] * bool(name or (counts and column))
    for column in lost[:1]:
        mend = f"{why_not(series, layout.names[column])} Or pass columns={dict.fromkeys(map(layout.call, lost))}."
        raise layout.source.fault(f"column {column + 1} would be lost: {mend}", max(body.rows[0] - 1, 0) or None)
    return unread


def check_labels(records: pd.DataFrame, names: list[str], source: Source) -> None:
    """Refuse a label whose few rows are just those that would complete another label's: one of the two is mistyped."""
    records = records.assign(age=records["age"] + (records["width"] > 1) / 2)
    counts = {key: records[key].value_counts() for key in ("population", "sex", "age", "year", "measure")}
    for key, own in (item for item in counts.items() if item[1].size > 1):
        rare, usual = own.index[-1], own.index[-2]
        texts = {"population": names, "sex": labelling.SEX_CODES}.get(key)
        shown = [texts[code] if texts else f"{code // 1:.0f}" for code in (rare, usual)]
        few = own[rare] <= len(records) / 8 or (
            key == "population" and difflib.SequenceMatcher(None, shown[0], shown[1]).ratio() > 0.7
        )
        fills = len(records) * own.size == np.prod([one.size for one in counts.values()]) * (own.size - 1)
        if few and fills and not records.replace({key: {rare: usual}}).duplicated(list(counts)).any():
            cause = f"the {key} {shown[0]!r} has just the rows that {shown[1]!r} lacks, so it seems to be mistyped"
            raise source.fault(f"{cause}. Correct it.", records["row"][records[key] == rare].min())


def total_of(records: pd.DataFrame, cell: np.ndarray, codes: np.ndarray, texts: list[str]) -> int | None:
    """The label of a further breakdown that is its total, by its name or because it is the sum of the others."""
    totals = [code for code, text in enumerate(texts) if labels.is_total(text)]
    if not totals and 2 < len(texts) < 100:
        values = records["value"].fillna(0).where(records["measure"] == records["measure"].min(), 0).to_numpy()
        half = np.bincount(cell, values) / 2
        gaps = [np.abs(np.bincount(cell, values * (codes == code)) - half).sum() for code in range(len(texts))]
        totals = [code for code, gap in enumerate(gaps) if gap < half.sum() * 1e-3]
    return totals[0] if len(totals) == 1 else None


def as_parts(records: pd.DataFrame, cell: np.ndarray, codes: np.ndarray, causes: bool, source: Source) -> pd.DataFrame:
    """With a breakdown's labels as parts to be summed, and once any exposure that each repeats, as `causes` must."""
    people, values = records["measure"].between(DEATHS, RATE, "neither"), records["value"]
    largest = values.groupby([cell, records["part"]]).transform("max")
    for row in records["row"][people & (values < 0.99 * largest) & causes][:1]:
        raise source.fault("the exposure differs from another cause's. Give all the same.", row)
    people &= causes or (values[people].nunique() > 3 and not (values < largest)[people].any())
    parts = records["part"].astype(int) * (codes.max() + 1) + codes * ~people
    # A row that is there twice stays, to be refused.
    copy = records.groupby([cell, parts, codes]).cumcount()
    if (again := people & pd.DataFrame({"cell": cell, "part": parts, "copy": copy}).duplicated()).any() and not causes:
        source.options.show("The exposure is the same in each row that was summed, and was taken once.", source.where)
    return records.assign(part=pd.factorize(parts)[0], value=values.mask(people, largest))[~again]


def summed(records: pd.DataFrame, averaged: np.ndarray | bool, source: Source) -> pd.DataFrame:
    """The records summed over their `part` and `season`; or `averaged` over the seasons, as head counts must be."""
    cell, options = records.groupby(CELL, sort=False, dropna=False).ngroup(), source.options
    # Rows that repeat a part are left apart, to be refused as the duplicates that they are.
    copy = records.groupby([cell, records["part"], records["season"]]).cumcount()
    group = pd.factorize(cell * (copy.max() + 1) + copy)[0]
    shared, first = (np.bincount(group) > 1)[group], np.unique(group, return_index=True)[1]
    nil, measure = shared & records["nil"].to_numpy(), records["measure"].to_numpy()
    for row in records["row"][shared & (measure >= RATE) & ~np.array(averaged)][:1]:
        raise source.fault("rates cannot be summed. Give counts.", row)
    for row in records["row"][nil & (options.blank_deaths is None)][:1]:
        raise source.fault("a dash to be summed needs blank_deaths='zero' or 'missing'.", row)
    hidden = records["suppressed"] | (records["value"].isna() & (measure == DEATHS) & bool(options.suppressed))
    for row in records["row"][shared & hidden & (options.blank_deaths != "missing" or bool(options.suppressed))][:1]:
        raise source.fault("a suppressed count cannot be summed. Get a table of the sums.", row)
    values = records["value"].mask(nil & (options.blank_deaths == "zero"), 0).to_numpy()
    times = np.where(averaged, records["season"].groupby(group).transform("nunique"), 1)
    sums = records.iloc[first]
    return sums.assign(value=np.bincount(group, values / times), nil=sums["nil"] & ~shared[first])


def with_sexes_stated(records: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Share out the counts of unstated sex, and drop the records that the user left out."""
    values, sex = records["value"].fillna(0) * (records["measure"] < RATE), records["sex"]
    if values[sex == len(SEXES)].any():
        cell = records.groupby([name for name in CELL if name != "sex"], dropna=False).ngroup().to_numpy()
        extra, known = (np.bincount(cell, values * own)[cell] for own in (sex == len(SEXES), sex < 2))
        share = (values / known).where(known > 0, 0.5) * (sex < 2) * (np.bincount(cell, sex < 2) == 2)[cell]
        records = records.assign(value=records["value"] + extra * share)
        source.note("Those of unstated sex were shared between the sexes, in proportion.")
    return records[(sex < len(SEXES)) & (records["age"] != labels.LEFT_OUT.start)]
