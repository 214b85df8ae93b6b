"""The rule that makes a table either right or refused.

Every number is used; or is a total that agrees with its parts; or is of another quantity, and named; or is left out at
the user's word or by a publisher's rule. A label that is not understood is refused where it is read, and all the other
ways in which a number can fail to be used are here. `totals` applies the rule to the totals over ages and sexes.
"""

import difflib

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.data.readers import labels, numerals, vocabulary
from bayesmort.data.readers.labelling import SEX_CODES
from bayesmort.data.readers.layout import Layout, holds_counts, why_not
from bayesmort.data.readers.measures import DEATHS, EXPOSURE, RATE
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.sheet import Sheet

CELL = ["measure", "population", "sex", "age", "width", "year", "side"]
_UNSTATED = SEX_CODES.index("unstated")


def unread_columns(body: Sheet, layout: Layout, header_row: int) -> list[int]:
    """The columns that say something and are not read. One that may continue the ages, years or sexes is refused."""
    values, keys = layout.values(), [c for c, facts in enumerate(layout.facts) if "key" in facts]
    used = [layout.facts[column] for column in values]
    sexes = [
        {own.get("sex") for own in used if own.get("measure") == one.get("measure")}
        for one in used
        if "sex" in one and "told" not in one
    ]
    series = next((key for key in ("age", "year") if key in used[0]), None)
    unread = []
    for column in (c for c, facts in enumerate(layout.facts) if not facts and c not in layout.ignored):
        (codes, texts), name = body.distinct(column), layout.names[column]
        numbers, counts = numerals.numeric(body.columns[column]).any(), holds_counts(body, column)
        # Texts are numbered as they first appear, so a column of codes has the same numbers as its labels.
        coded = (
            len(texts) > 1
            and (column < values[0] or not counts)
            and any(np.array_equal(codes, body.distinct(c)[0]) for c in keys)
        )
        if coded or (len(texts) == 1 and not numbers) or not (name or (counts and column)):
            continue
        other = vocabulary.scale(name).get("scale", 1) < 1 or labels.is_total(name)
        other |= vocabulary.heading(name).get("measure") in ("rate", "probability")
        beside = numbers if column > values[0] else counts and column == values[0] - 1
        if beside and not other and (series or any(not {"female", "male"} <= own for own in sexes)):
            cause = (
                why_not(series, name) if series == "age" and name else f"{name!r} is no {series or 'sex'} that I know."
            )
            raise BayesmortError(
                f"{body.where}, row {header_row}: column {column + 1} would be lost, because {cause} Say in columns= "
                f"what it holds, or leave it out with columns={{{layout.call(column)!r}: None}}."
            )
        unread.append(column)
    return unread


def check_labels(records: pd.DataFrame, names: list[str], where: str) -> None:
    """Refuse a label whose few rows are just those that would complete another label's: one of the two is mistyped."""
    counts = {key: records[key].value_counts() for key in ("population", "age", "year", "sex", "measure")}
    cells = np.prod([own.size for own in counts.values()])
    for key, own in (
        (key, own) for key, own in counts.items() if own.size > 1 and key in ("population", "age", "year")
    ):
        rare, usual = own.index[-1], own.index[-2]
        shown = [names[code] if key == "population" else str(code) for code in (rare, usual)]
        alike = key == "population" and difflib.SequenceMatcher(None, *shown).ratio() >= 0.75
        fills = len(records) == cells // own.size * (own.size - 1) and (alike or own[rare] <= len(records) / 8)
        if fills and not records.replace({key: {rare: usual}}).duplicated(list(counts)).any():
            raise BayesmortError(
                f"{where}, row {records['row'][records[key] == rare].min()}: the {key} {shown[0]!r} has just the rows "
                f"that {shown[1]!r} lacks, so it seems to be mistyped. Correct it."
            )


def totals_alone(records: pd.DataFrame, codes: np.ndarray, texts: list[str]) -> tuple[np.ndarray, str] | None:
    """If a further breakdown has a total, by its name or by its sums: the records to keep, and its label."""
    cell = records.groupby([*CELL, "season"], sort=False, dropna=False).ngroup().to_numpy()
    if np.unique(cell * len(texts) + codes).size == cell.max() + 1:
        return None
    totals = [code for code, text in enumerate(texts) if labels.is_total(text)]
    if not totals and 2 < len(texts) < 100:
        values = records["value"].fillna(0).where(records["measure"] == records["measure"].min(), 0).to_numpy()
        half = np.bincount(cell, values) / 2
        gaps = [np.abs(np.bincount(cell, values * (codes == code)) - half).sum() for code in range(len(texts))]
        totals = [code for code, gap in enumerate(gaps) if gap < half.sum() * 1e-3]
    if len(totals) != 1:
        return None
    return (codes == totals[0]) | (np.bincount(cell, codes == totals[0]) == 0)[cell], texts[totals[0]]


def summed(
    records: pd.DataFrame, counted: np.ndarray, lexis: bool, where: str, options: Options, repeats: bool = True
) -> pd.DataFrame:
    """The records summed over their `part` and `season`. People who were `counted` on several days are averaged."""
    cell = records.groupby(CELL, sort=False, dropna=False).ngroup()
    # Rows that repeat a part are left apart, to be refused as the duplicates that they are.
    copy = records.groupby([cell, records["part"], records["season"]]).cumcount()
    group = pd.factorize(cell * (copy.max() + 1) + copy)[0]
    shared, first = (np.bincount(group) > 1)[group], np.unique(group, return_index=True)[1]
    nil, measure = shared & records["nil"].to_numpy(), records["measure"].to_numpy()
    faults = {
        "rates cannot be summed. Give counts.": shared & (measure >= RATE),
        "a dash among the numbers to be summed may mean none or not known. Pass blank_deaths='zero' or "
        "blank_deaths='missing'.": nil & (options.blank_deaths is None),
        "its Lexis triangles count the same people twice, so they cannot be summed. Leave that column out, as in "
        "columns={'Population': None}, and add a file of exposures.": shared & lexis & counted & (measure != EXPOSURE),
    }
    for cause in (cause for cause, faulty in faults.items() if faulty.any()):
        raise BayesmortError(f"{where}, row {records['row'][faults[cause]].iloc[0]}: {cause}")
    values = records["value"].mask(nil & (options.blank_deaths == "zero"), 0).to_numpy()
    times = np.where(counted, records["season"].groupby(group).transform("nunique"), 1)
    people, seasonal = shared & (measure != DEATHS) & (values > 0), records["season"].any()
    # A table by cause of death repeats the whole exposure on each cause's row.
    if (
        repeats
        and not seasonal
        and np.unique(values[people]).size > 3
        and (values == values[first][group])[people].all()
    ):
        times = np.where(measure != DEATHS, np.bincount(group)[group], 1)
        options.show("The exposure is the same in each row that was summed, and was taken once.", where)
    sums = records.assign(measure=np.where(counted & seasonal, EXPOSURE, measure)).iloc[first]
    return sums.assign(value=np.bincount(group, values / times), nil=sums["nil"] & ~shared[first])


def with_sexes_stated(records: pd.DataFrame, where: str, options: Options) -> pd.DataFrame:
    """Share out the counts of unstated sex, and drop the records that the user left out."""
    records = records[(records["sex"] <= _UNSTATED) & (records["age"] != labels.LEFT_OUT.start)]
    unstated, stated = records["sex"] == _UNSTATED, (records["sex"] < 2) & (records["measure"] < RATE)
    if (records["value"][unstated] > 0).any():
        cell = records.groupby([name for name in CELL if name != "sex"], dropna=False).ngroup().to_numpy()
        extra, known, sexes = (
            np.bincount(cell, own)[cell]
            for own in (records["value"].fillna(0) * unstated, records["value"].fillna(0) * stated, stated)
        )
        share = (records["value"] / known).where(known > 0, 0.5) * (stated & (sexes == 2))
        records = records.assign(value=records["value"] + extra * share)
        options.note(
            "Those of unstated sex were shared between the sexes, in proportion, wherever both are given.", where
        )
    return records[~unstated]


def unread_warning(names: list[str]) -> str:
    """The warning about columns of other quantities, which leave the counts right."""
    return (
        f"Columns not read: {listed([repr(name) for name in names], 8)}. Say in columns= what one holds, or leave it "
        f"out without this warning, as in columns={{{names[0]!r}: None}}."
    )
