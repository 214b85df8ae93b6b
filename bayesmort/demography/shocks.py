"""Finding wars and epidemics in the counts, with no model."""

import math

import numpy as np

# The years in which the pandemic raised deaths most.
COVID_YEARS = range(2020, 2023)
# A shock is a rise of this much in log rate, and of this many of the series' usual steps.
_RISE, _STEPS = 0.06, 4.0
# A bad winter of long ago does a forecast no harm, so a shock that has passed must be larger.
_PAST_RISE = 0.1
# Wars strike young adults, who hardly show among all deaths but whose rates are livelier.
_YOUNG_AGES, _YOUNG_RISE = (15, 44), 0.3
_RECENT_YEARS, _LONGEST_SHOCK, _FEWEST_STEPS, _STEPS_AROUND = 5, 8, 8, 15
_MAD_TO_SD = 1.4826
# At old ages the wars hide among that time's influenza. Their dates are known, so less evidence settles them.
_WORLD_WARS, _WARTIME_SWINGS = ((1914, 1919), (1939, 1945)), 2.0
_BASELINE_YEARS, _FEWEST_BASELINE_YEARS = 10, 4
# The yearly fall in log rate of a country that is doing well.
_USUAL_PACE = 0.02


def shock_years(deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray, years: np.ndarray) -> list[set[int]]:
    """For each series, the years that stand far above its trend. Counts are (..., age, year), and zero where masked."""
    series = list(np.ndindex(deaths.shape[:-2]))
    found: list[set[int]] = [set() for _ in series]
    # One shock can hide another, so look again without it.
    while True:
        left = ~np.isin(years, list(set().union(*found)))
        more = [_most_striking(deaths[at][:, left], exposure[at][:, left], ages, years[left]) for at in series]
        if not any(more):
            return found
        found = [known | new for known, new in zip(found, more, strict=True)]


def clear_excess(deaths: np.ndarray, exposure: np.ndarray, years: np.ndarray, first: int) -> np.ndarray:
    """By year, how far the log rate stands above the trend before `first`, shrunk if its usual swings are as large.

    Counts are (..., year), and are pooled. It is NaN in years without deaths. If too few come before, or too long
    before, as with censuses, a rate that has clearly fallen faster than rates usually do has none.
    """
    deaths, exposure = deaths.reshape(-1, len(years)), exposure.reshape(-1, len(years))
    total = deaths.sum(axis=0)
    before = np.flatnonzero((total > 0) & (years < first))[-_BASELINE_YEARS:]
    if not len(before):
        return np.full(len(years), np.nan)
    usual = deaths[:, before].sum(axis=1) / np.maximum(exposure[:, before].sum(axis=1), 1e-300)
    level = np.ma.log(np.ma.divide((usual > 0) @ deaths, usual @ exposure)).filled(np.nan)
    last = before[-1]
    chance = np.sqrt(1 / total[last] + 1 / np.maximum(total, 1))
    fell = level - level[last] + _USUAL_PACE * (years - years[last]) < -2 * chance
    if len(before) < _FEWEST_BASELINE_YEARS:
        return np.where(fell, 0, np.nan)
    excess, swings = _above_line(level, years, before, total)
    return np.where(
        fell & (first - years[last] > _RECENT_YEARS), 0, np.maximum(excess, 0) ** 2 / np.hypot(excess, swings)
    )


def _above_line(
    level: np.ndarray, years: np.ndarray, baseline: np.ndarray, deaths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each year's height above the line through the `baseline` positions, and its standard deviation in usual times."""
    design = np.column_stack([np.ones(len(years)), years - years[baseline].mean()])
    weights = design @ np.linalg.pinv(design[baseline])
    excess = level - weights @ level[baseline]
    variance = max(np.sum(excess[baseline] ** 2) / (len(baseline) - 2), 1 / deaths[baseline].mean())
    return excess, np.sqrt(variance * (1 + np.sum(weights**2, axis=1)))


def _most_striking(deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray, years: np.ndarray) -> set[int]:
    young = (ages >= _YOUNG_AGES[0]) & (ages <= _YOUNG_AGES[1])
    whole = _Level(deaths, exposure, years)
    return {
        *whole.latest(),
        *whole.passed(_PAST_RISE),
        *(year for war in _WORLD_WARS for year in whole.during(*war)),
        *_Level(deaths[young], exposure[young], years).passed(_YOUNG_RISE),
    }


class _Level:
    """The log of deaths over those expected at the series' usual rates, in the years that have deaths."""

    def __init__(self, deaths: np.ndarray, exposure: np.ndarray, years: np.ndarray) -> None:
        usual_rates = deaths.sum(axis=1) / np.maximum(exposure.sum(axis=1), 1e-300)
        seen = deaths.sum(axis=0) > 0
        self._labels, self._deaths = years[seen], deaths.sum(axis=0)[seen]
        # Time is counted in the data's usual step, which may be a period of several years.
        self._step = float(np.median(np.diff(self._labels))) if seen.sum() > 1 else 1.0
        self._years = self._labels / self._step
        self._level = np.log(self._deaths / (usual_rates @ exposure[:, seen]))

    def latest(self) -> list[int]:
        """A jump in the last years, which need not have passed yet."""
        level, years = self._level, self._years
        for jump in range(max(len(years) - math.ceil(_RECENT_YEARS / self._step), _FEWEST_STEPS + 1), len(years)):
            # The last decades only: wars and epidemics of long ago say little about today's volatility.
            steps, gaps = np.diff(level[:jump])[-30:], np.diff(years[:jump])[-30:]
            drift = steps.sum() / gaps.sum()
            chance = np.sqrt(np.sum(1 / self._deaths[jump - 1 : jump + 1]))
            spread = max(np.std((steps - drift * gaps) / np.sqrt(gaps), ddof=1), chance)
            ahead = years[jump:] - years[jump - 1]
            excess = level[jump:] - level[jump - 1] - drift * ahead
            if excess[0] > max(_RISE, _STEPS * spread * ahead[0] ** 0.25):
                # It is over once the rates are back near their trend: a slower fall after that is no part of it.
                return self._labels[jump:][np.minimum.accumulate(excess) > excess[0] / 3].tolist()
        return []

    def passed(self, rise: float) -> list[int]:
        """The run of years with most excess, among those that stand above the years on both sides, or open the data."""
        level, years, most, found = self._level, self._years, 0.0, []
        if len(years) <= _FEWEST_STEPS + 2:
            return []
        for first, (drift, spread) in enumerate(zip(*self._usual_steps(), strict=True)):
            flat, least = level - drift * years, max(rise, _STEPS * spread)
            if first and flat[first : first + _LONGEST_SHOCK].max() - flat[first - 1] < least:
                continue
            for after in range(first + 1, np.searchsorted(years[:-1], years[first] + _LONGEST_SHOCK / self._step) + 1):
                inside, sides = flat[first:after], [first - 1, after] if first else [after]
                # With no year before it, only a large and sudden end tells a shock from a fast decline.
                height = inside.max() - flat[sides].max() if first else (inside[-1] - flat[after]) / 1.5
                if height < least * (years[sides[-1]] - years[after - 1]) ** 0.25:
                    continue
                excess = inside - np.interp(years[first:after], years[sides], flat[sides])
                if excess.min() > max(least / 3, excess.max() / 10) and excess.sum() > most:
                    most, found = excess.sum(), self._labels[first:after].tolist()
        return found

    def during(self, first: int, last: int) -> list[int]:
        """Of these years, those from the first to the last that stand above the line through the nearest others."""
        distance = np.maximum(first - self._labels, self._labels - last)
        inside, outside = np.flatnonzero(distance <= 0), np.flatnonzero((distance > 0) & (distance <= _STEPS_AROUND))
        if not len(inside) or len(outside) < _FEWEST_STEPS:
            return []
        nearest = outside[np.argsort(distance[outside], kind="stable")[:_BASELINE_YEARS]]
        excess, swings = _above_line(self._level, self._years, nearest, self._deaths)
        # With no year before it, a fast decline can pass for a war's end.
        bar = _WARTIME_SWINGS if outside[0] < inside[0] else _STEPS
        high = inside[(excess > np.maximum(_PAST_RISE, bar * swings))[inside]]
        if not len(high):
            return []
        # Its milder years go with it.
        mild = inside[excess[inside] < excess[high].max() / 10]
        start, end = mild[mild < high[0]].max(initial=inside[0] - 1), mild[mild > high[-1]].min(initial=inside[-1] + 1)
        return self._labels[start + 1 : end].tolist()

    def _usual_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The drift and spread of the steps around each year, by medians, which a shock among them hardly moves."""
        count = len(self._years)
        span = min(2 * _STEPS_AROUND + 1, count)
        near = np.clip(np.arange(count) - _STEPS_AROUND, 0, count - span)[:, None] + np.arange(span)
        steps, gaps = np.diff(self._level[near]), np.diff(self._years[near])
        drift = np.median(steps / gaps, axis=1)
        spread = _MAD_TO_SD * np.median(np.abs(steps - drift[:, None] * gaps) / np.sqrt(gaps), axis=1)
        return drift, np.maximum(spread, np.sqrt(2 / np.median(self._deaths[near], axis=1)))
