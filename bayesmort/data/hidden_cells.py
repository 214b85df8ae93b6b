"""Which of a source's counts of deaths are suppressed, and between what bounds."""

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.io.readers.grid import Measured, RecordGrid

# No count that is so many times the highest hidden one falls to it by chance.
_FAR_ABOVE = 10
_MASKING = "To mask them instead, which biases the rates, pass blank_deaths='missing'."


def hidden_cells(grid: RecordGrid, deaths: Measured, people: Measured) -> tuple[np.ndarray, tuple[int, int]]:
    """Those marked as suppressed and their bounds. Given a rule and no marks, the blanks; or else the absent rows."""
    hidden = deaths.present & grid.records["suppressed"].to_numpy()[deaths.origin]
    options, rule, at_risk = grid.options, grid.options.suppressed, people.values > 0
    if rule is None and (options.blank_deaths == "missing" or not hidden.any()):
        return np.zeros_like(hidden), (0, 0)
    if rule is None:
        tables = np.unique(grid.records["table"].to_numpy()[deaths.origin[hidden]])
        rules = [grid.tables[table].context.published.get("suppressed") for table in tables]
        if None in rules:
            record = deaths.origin[hidden].min()
            raise BayesmortError(
                f"{grid.place(record)}: the deaths of {grid.cell(record)} are suppressed. Say which counts the source "
                f"hides, as in suppressed=(1, 9), or (0, 9) if it hides zeros too. {_MASKING}"
            )
        rule = min(filter(None, rules))
    absent = ~deaths.present & _covered(grid, deaths) & at_risk & (options.blank_deaths is None)
    if not hidden.any():
        hidden = deaths.present & np.isnan(deaths.values) & at_risk
    if absent.any():
        # A source that shows its zeros, or hides them, has left out only what it hides.
        if rule[0] > 0 and not (deaths.values == 0).any():
            record = people.origin[absent][0]
            raise BayesmortError(
                f"{grid.place(record)}: there is no row of deaths for {grid.cell(record)}, nor any zero. Pass "
                f"blank_deaths='zero' if there were none, or suppressed=(0, {rule[1]}) if they may be hidden."
            )
        if not hidden.any() or rule[0] == 0:
            hidden |= absent
            deaths.origin[absent] = people.origin[absent]
    if hidden.any():
        _check_rule(grid, deaths, hidden, rule)
        options.used.add("suppressed")
        options.show(f"{hidden.sum():,} suppressed counts of deaths were read as from {rule[0]} to {rule[1]}.")
    return hidden, rule


def _covered(grid: RecordGrid, deaths: Measured) -> np.ndarray:
    """(age, year): those of the table of deaths, with any ages between its own that it may have hidden whole."""
    own = deaths.present.any(axis=(0, 1, 3))
    starts, ends = grid.starts[own], grid.ends[own]
    apart = ~((grid.starts[:, None] < ends) & (starts < grid.ends[:, None])).any(axis=1)
    ages = own | (apart & (grid.starts > starts.min()) & (grid.ends < ends.max()))
    return ages[:, None] & deaths.present.any(axis=(0, 1, 2))


def _check_rule(grid: RecordGrid, deaths: Measured, hidden: np.ndarray, rule: tuple[int, int]) -> None:
    """The wrong bounds would bias every small rate."""
    least, most = rule
    shown = (deaths.values >= least) & (deaths.values <= most) & hidden.any(axis=(1, 2), keepdims=True)
    if shown.any():
        record = deaths.origin[shown][0]
        raise BayesmortError(
            f"{grid.place(record)}: {deaths.values[shown][0]:g} deaths are shown ({grid.cell(record)}), so the source "
            f"does not hide every count from {least} to {most}. Give its own rule in suppressed=."
        )
    filled = np.where(hidden, most, deaths.values)[rows := hidden.any(axis=3)]
    usual = pd.DataFrame(filled).median(axis=1).to_numpy()
    for row in np.flatnonzero(usual > _FAR_ABOVE * (most + 1))[:1]:
        record = deaths.origin[rows][row][hidden[rows][row]][0]
        raise BayesmortError(
            f"{grid.place(record)}: the deaths of {grid.cell(record)} cannot be from {least} to {most}, where other "
            f"years have about {usual[row]:,.0f}. If they are not known, remove the row."
        )
