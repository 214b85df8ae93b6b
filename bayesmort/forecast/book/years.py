"""The years in which a book's deaths are no guide to its lasting ratio."""

import numpy as np
from scipy.special import ndtri

from bayesmort._dimensions import runs
from bayesmort.forecast.book.matching import Match
from bayesmort.forecast.projection import Variation
from bayesmort.forecast.schedules import last_fitted_year, shock_years
from bayesmort.inference.ratios.posterior import Approximation
from bayesmort.modelling.terms.struck import COVID, WAVE_YEARS

# A scheme may have an excess of its own, in log rate, in a year when its nation had none.
_LEAST_SHOCK = 0.03
# A year is odd if it is this far from those before it, and as far as chance takes one book in a thousand.
_ODD_CHANGE, _ODD_CHANCE = 0.1, 1e-3
_NEIGHBOURS, _LATEST = 4, 2


def shock_sizes(match: Match, log_rates: np.ndarray) -> dict[int, float]:
    """The experience's years that a shock struck, each with about the nation's excess then."""
    years = shock_years(match.nation) | set(range(COVID, COVID + WAVE_YEARS))
    if not (struck := match.during({year for year in years if year <= last_fitted_year(match.nation)})).any():
        return {}
    usual = match.log_rates(match.nation.varied(Variation(shocks=False)))[1]
    exposure = np.nan_to_num(match.data.by_lives().exposure.values)
    with_it, without = (np.sum(exposure * np.exp(own), axis=(0, 1, 2)) + 1e-12 for own in (log_rates, usual))
    # Rounded, because they are saved, and the members' ages weigh in them.
    sizes = np.hypot(np.log(with_it / without), _LEAST_SHOCK).round(2)
    return dict(zip(match.years[struck].tolist(), sizes[struck].tolist(), strict=True))


def odd_years(match: Match, found: Approximation, sizes: dict[int, float]) -> dict[int, str]:
    """The terms in time would take a passing excess or shortfall for a lasting one, which matters in the latest years.

    They come with what was found, and are sought by lives, since large pensions would hide them.
    """
    lives = match.data.by_lives()
    deaths, exposure = (np.nan_to_num(own.values) for own in (lives.deaths, lives.exposure))
    actual, expected = (np.sum(own * found.weights, axis=(0, 1, 2)) for own in (deaths, exposure * np.exp(found.given)))
    years, actual, expected = (own[expected > 0] for own in (match.years, actual, expected))
    shocks = np.array([sizes.get(year, 0) for year in years.tolist()])
    rows = np.arange(years.size)
    tested = rows[(rows > 0) & (np.isin(years, match.later_years) | (rows >= years.size - _LATEST))]
    odd: dict[int, str] = {}
    for row in tested:
        earlier = [own for own in range(row) if years[own] not in odd]
        before = ([own for own in earlier if not shocks[own]] or earlier)[-_NEIGHBOURS:]
        usual = (actual[before].sum() + 0.5) / expected[before].sum()
        # On the square root, a count's error does not depend on its size.
        change = 2 * (np.sqrt(actual[row] / expected[row] / usual) - 1)
        error = np.sqrt((1 / expected[row] + 1 / expected[before].sum()) / usual)
        least = _ODD_CHANGE + max(shocks[row], shocks[before].mean())
        if abs(change) > max(-ndtri(_ODD_CHANCE / 2 / tested.size) * error, least):
            cause = "Deaths may be reported late" if change < 0 else "A passing excess would be taken to last"
            odd[int(years[row])] = (
                f"The book's actual over expected in {years[row]} is {actual[row] / expected[row]:.2f}"
                f"{' by lives' * match.data.by_amounts}, against {usual:.2f} in {runs(years[before])}. {cause}."
            )
    return odd
