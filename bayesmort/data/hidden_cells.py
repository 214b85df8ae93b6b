"""Which of a source's counts of deaths are suppressed, and between what bounds."""

import numpy as np

from bayesmort.io.readers.grid import Measured, RecordGrid

# No count that is so many times the highest hidden one falls to it by chance.
_FAR_ABOVE = 10
_NO_RULE = (
    "the deaths are suppressed. Say which counts the source hides, as in suppressed=(1, 9), or (0, 9) if it hides "
    "zeros too. To mask them instead, which biases the rates, pass blank_deaths='missing'."
)


def hidden_cells(grid: RecordGrid, deaths: Measured, people: Measured) -> tuple[np.ndarray, tuple[int, int]]:
    """Those marked as suppressed and their bounds. Given a rule and no marks, the blanks; or else the absent rows."""
    hidden = deaths.present & grid.records["suppressed"].to_numpy()[deaths.origin]
    options, rule, at_risk = grid.options, grid.options.suppressed, people.values > 0
    if rule is None and (options.blank_deaths == "missing" or not hidden.any()):
        return np.zeros_like(hidden), (0, 0)
    if rule is None:
        tables = np.unique(grid.records["table"].to_numpy()[deaths.origin[hidden]])
        rules = [grid.tables[table].context.published.get("suppressed") for table in tables]
        grid.refuse(hidden & (None in rules), _NO_RULE, deaths)
        rule = min(filter(None, rules))
    absent = ~deaths.present & _covered(grid, deaths) & at_risk & (options.blank_deaths is None)
    if not hidden.any():
        hidden = deaths.present & np.isnan(deaths.values) & at_risk
    # A source that shows its zeros, or hides them, has left out only what it hides.
    mend = f"Pass blank_deaths='zero' if there were none, or suppressed=(0, {rule[1]}) if they may be hidden."
    if rule[0] > 0 and not (deaths.values == 0).any():
        grid.refuse(absent, f"there is no row of deaths for this cell, nor any zero. {mend}", people)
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
    cause = f"so the source does not hide every count from {least} to {most}. Give its own rule in suppressed=."
    grid.refuse(shown, "{:g} deaths are shown, " + cause, deaths)
    usual, rows = np.zeros(hidden.shape), hidden.any(axis=3)
    usual[rows] = np.nanmedian(np.where(hidden, most, deaths.values)[rows], axis=1, keepdims=True)
    cause = (
        f"the deaths cannot be from {least} to {most}, where other years have about {{:,.0f}}. If they are not known"
    )
    grid.refuse(hidden & (usual > _FAR_ABOVE * (most + 1)), f"{cause}, remove the row.", Measured(usual, deaths.origin))
