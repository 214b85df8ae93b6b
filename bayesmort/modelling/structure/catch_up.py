"""In a forecast, a share of each draw's gap to the frontier closes every year."""

import json
from dataclasses import replace

import numpy as np

from bayesmort._errors import BayesmortError, warn
from bayesmort.backends.arrays import Array
from bayesmort.data import frontier
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.schema import Spec

# Beyond its last year, the frontier goes on at its pace over so many years.
_PACE_YEARS = 30
# At the oldest ages, the lowest recorded rates are often those of the most overstated ages.
_FADING_AGES = (90, 105)


def with_known_frontier(spec: Spec, last_year: int) -> Spec:
    """The spec holding only what it needs of the frontier, and nothing later than `last_year`.

    A saved fit then forecasts alike whatever frontier a later release ships.
    """
    if spec.catch_up is None:
        return spec
    table = frontier.shipped() if spec.catch_up.frontier is None else json.loads(spec.catch_up.frontier)
    kept = {}
    for sex, rows in table.items():
        known = sorted(year for year in map(int, rows) if year <= last_year)
        recent = [year for year in known if year >= known[-1] - _PACE_YEARS]
        kept[sex] = {str(year): rows[str(year)] for year in recent[:1] + recent[-1:]}
    document = json.dumps(json.loads(spec.document) | {"frontier": kept}, ensure_ascii=False)
    return replace(spec, catch_up=replace(spec.catch_up, frontier=json.dumps(kept)), document=document)


class CatchingUp:
    def __init__(self, spec: Spec, grid: Grid) -> None:
        assert spec.catch_up is not None
        assert spec.catch_up.frontier is not None
        self._rate, table = spec.catch_up.rate, json.loads(spec.catch_up.frontier)
        self._shares = np.interp(grid.midpoints, _FADING_AGES, (1, 0))
        logs = np.array([_in_last_year(table, sex, grid) for sex in grid.sexes.tolist()])
        self._known = np.isfinite(logs)
        self._target = spec.link.predictor(np.exp(np.where(self._known, logs, -1)))
        self._grid, self._further = grid, np.zeros_like(logs)
        if spec.catch_up.sex_gap and "female" in table and (men := grid.sexes == "male").any():
            between = np.nan_to_num(logs[men] - _in_last_year(table, "female", grid))
            self._further[men] = spec.catch_up.sex_gap * between * self._shares

    def warn_where_unknown(self) -> None:
        lacking = (~self._known & (self._shares > 0)).any(axis=0)
        if lacking.any():
            ages = self._grid.ages[lacking]
            warn(
                f"The frontier is not known by {self._grid.years[-1]} at {lacking.sum()} of the ages, from {ages[0]} "
                f"to {ages[-1]}, so there the forecast does not catch up with it. Give reference populations that "
                "cover those ages and years, or catch_up=0."
            )

    def gap(self, trend: Array) -> Array:
        """(..., population, sex, 1, age), from the `trend` (..., population, sex, age) in the last year."""
        return ((trend - self._target) * self._known * self._shares)[..., None, :]

    def sides(self, gap: Array, horizon: int) -> tuple[Array, np.ndarray]:
        """The age and time factors of the change."""
        return gap + self._further[:, None], ((1 - self._rate) ** np.arange(1, horizon + 1) - 1)[None, None, None]


def _in_last_year(table: frontier.Table, sex: str, grid: Grid) -> np.ndarray:
    if sex not in table:
        raise BayesmortError(f"The reference populations have no {sex} data. Add some, or give catch_up=0.")
    if any(len(row) != len(frontier.KNOTS) for row in table[sex].values()):
        raise BayesmortError(f"Each year of the frontier needs a log rate at the ages {frontier.KNOTS.tolist()}.")
    rows = {int(year): frontier.log_rates(row, grid.ages, grid.widths) for year, row in table[sex].items()}
    if not rows:
        return np.full(len(grid.ages), np.nan)
    first, last = min(rows), max(rows)
    return rows[last] + (rows[last] - rows[first]) / max(last - first, 1) * (grid.years[-1] - last)
