"""Rows that would value one member twice."""

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from bayesmort.actuarial.members import NAMES, Members
from bayesmort.io.readers import labels

_BY_CHANCE = 0.01


def refuse_repeats(members: Members, columns: list[str]) -> None:
    """`columns` are those that the valuation reads."""
    table, valued = members.table, members.valued
    codes = {name: table.distinct(name)[0] for name in columns if name in table}
    rows = pd.DataFrame(codes | {"amount": members.amount})
    has_id = ~table.blank("id")
    if not valued.all() and has_id.any():
        lives = rows.filter(["id", "sex", "age", "date_of_birth"])
        same = lives.groupby(list(lives), sort=False).ngroup().to_numpy()
        # A part of a pension may have been commuted, but a member dies whole.
        twice = has_id & valued & np.isin(same, same[members.dead])
        table.refuse(twice, "id", "is that of a member who is dead in another row. Keep one row of the two.")
    again = valued & has_id & rows.duplicated().to_numpy()
    mend = "Delete any that is a copy. Add two equal parts of one pension together, and give two people an id each."
    if (unnamed := valued & ~has_id & table.repeats()).any():
        named = set(map(labels.squashed, table.headings)) & set(map(labels.squashed, NAMES))
        # Among many members, some are alike by chance.
        if named or pdtrc(unnamed.sum() - 1, _expected_pairs(members, valued & ~has_id, unnamed)) < _BY_CHANCE:
            again |= unnamed
    if again.any():
        cause = f"this repeats an earlier row, and would be valued twice ({again.sum():,} such in all). {mend}"
        raise table.fault(int(again.argmax()), cause)


def _expected_pairs(members: Members, rows: np.ndarray, repeats: np.ndarray) -> float:
    """How many pairs of different people among these `rows` would share their age and their amount."""
    distinct = rows & ~repeats
    age, amount = members.life.age[distinct], members.amount[distinct]

    def chance_alike(values: np.ndarray) -> float:
        return float(np.sum((np.unique(values, return_counts=True)[1] / max(values.size, 1)) ** 2))

    birthday = chance_alike(np.round(age % 1, 3))
    if "date_of_birth" in members.table:
        # Few members cannot show how rare a shared birthday is; many show if the dates are rounded.
        birthday = max(birthday - 1 / max(age.size, 1), 1 / 365)
    return rows.sum() * (rows.sum() - 1) / 2 * chance_alike(np.floor(age)) * birthday * chance_alike(amount)
