"""The held-out years that a backtest does not score, because a shock struck them that no trend could foresee."""

import numpy as np

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError
from bayesmort.data.panel import MortalityData
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.terms.struck import COVID, pandemic_years, struck_years

# By origin, what is fitted and what is scored.
type Splits = dict[int, tuple[MortalityData, MortalityData]]


def without_shocks(data: MortalityData, splits: Splits) -> tuple[Splits, str]:
    """With each population's struck years masked in what is scored, and a sentence that says so."""
    grid = Grid.of(data._with_every_year())
    found = struck_years(grid, (), COVID)
    by_series = [np.isin(grid.years, list(found.get(label, ()))) for label in grid.series_labels()]
    shocks, pandemic = np.reshape(by_series, (*grid.deaths.shape[:2], -1)).any(axis=1), pandemic_years(grid, COVID)
    kept, years, emptied = {}, set(), []
    for origin, (past, held_out) in splits.items():
        mask = held_out.mask
        # A fit that has seen the pandemic begin forecasts its course, and answers for that.
        struck = (shocks | (pandemic & (origin < COVID)))[:, None, None, mask["year"].values - grid.years[0]]
        years |= set(mask["year"].values[(mask.values & struck).any(axis=(0, 1, 2))].tolist())
        if (mask.values & ~struck).any():
            kept[origin] = past, held_out._masking(struck)
        else:
            emptied.append(origin)
    if not kept:
        return splits, f"Only years of shock are scored, {runs(sorted(years))}, so this is no test of the trend."
    if emptied:
        raise BayesmortError(
            f"After the origin {emptied[0]} come only years of shock, which are not scored. Leave that origin out, or "
            "score them with score_shocks=True."
        )
    said = f"Not scored, where a shock struck them: {runs(sorted(years))}. score_shocks=True scores them."
    return kept, said * bool(years)
