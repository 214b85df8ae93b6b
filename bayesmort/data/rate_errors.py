"""How uncertain published rates are, where no counts say: from how they scatter about their neighbours in time.

The error is expressed as the exposure that would give it, since a log rate's variance is 1 / (exposure x rate). So a
model takes the rates as it would counts: a rate of zero is evidence like any other, and a low one has no bias.
"""

import numpy as np

# Of a log rate. A graduated table has no scatter, and is not exact for that.
_LEAST_ERROR = 0.005
# A year's shock to all ages is no error. It is about so large, and so many years of age wide.
_SHOCK, _SHOCK_AGES = 0.03, 12
# The standard deviations of the windows over which the scatter is averaged.
_AGES, _YEARS = 1.5, 12
_MOST_SQUARES, _NOMINAL_EXPOSURE = 9, 1e6


def rounding_of(rates: np.ndarray) -> float:
    """About a unit in the last decimal: the least gap between two rates of one age; 0 if there are none."""
    gaps = np.diff(np.sort(np.moveaxis(rates, 2, 0).reshape(rates.shape[2], -1), axis=1), axis=1)
    gaps = gaps[gaps > 1e-12]
    # In a small table the least gap is wide by chance, and no two rates are equal.
    return float(gaps.min()) if 0 < gaps.size < np.isfinite(rates).sum() - rates.shape[2] else 0.0


def effective_exposure(
    rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, years: np.ndarray, rounding: float
) -> np.ndarray:
    """(population, sex, age, year), NaN where the rates are. With under three years, which no model fits, nominal."""
    found = np.full(rates.shape, _NOMINAL_EXPOSURE)
    for series in np.ndindex(rates.shape[:2]):
        seen = np.isfinite(rates[series]).any(axis=0)
        if seen.sum() >= 3:
            found[series][:, seen] = _of_series(rates[series][:, seen], ages, widths, years[seen], rounding)
    return np.where(np.isnan(rates), np.nan, found)


def _of_series(
    rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, years: np.ndarray, rounding: float
) -> np.ndarray:
    squares, known = _scatter(rates, ages, years)
    # Exposure is smooth in age where rates are not. An open group's has nothing to do with that of the age below.
    spans, closed = np.where(np.isfinite(widths), widths, 1)[:, None], np.isfinite(widths)
    by_age = _window(ages, ages, _AGES) * (closed[:, None] == closed)
    by_year, squares = _window(years[1:-1], years, _YEARS), squares * spans
    weight = by_age @ known @ by_year
    for _ in range(3):
        usual = (by_age @ squares @ by_year) / np.maximum(weight, 1e-300)
        # A war or a slip of the pen says nothing of the usual error.
        squares = np.minimum(squares, _MOST_SQUARES * usual[:, 1:-1])
    around = _window(years, years, _YEARS)
    level = np.nan_to_num(rates) @ around / np.maximum(np.isfinite(rates) @ around, 1e-300)
    least = np.maximum(level * _LEAST_ERROR**2, rounding**2 / 12 / np.maximum(level, rounding / 4 + 1e-300))
    # Where nothing near shows the scatter, a rate counts as one death.
    inverse = np.maximum(np.where(weight > 0.5, usual / spans, level), least)
    return 1 / np.where(inverse > 0, inverse, 1.0)


def _scatter(rates: np.ndarray, ages: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In the inner years, squares whose mean is 1 / exposure; and where they are known."""
    share = (years[2:] - years[1:-1]) / (years[2:] - years[:-2])
    before, now, after = rates[:, :-2], rates[:, 1:-1], rates[:, 2:]
    known = (level := (before + now + after) / 3) > 0
    level = np.where(known, level, 1.0)
    off_line = np.where(known, now - share * before - (1 - share) * after, 0) / level
    off_line /= np.sqrt(1 + share**2 + (1 - share) ** 2)
    variance = np.sum(off_line**2, axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    precision, near = known / np.maximum(variance, _LEAST_ERROR**2), _window(ages, ages, _SHOCK_AGES)
    total = near @ precision + _SHOCK**-2
    own = off_line - near @ (precision * off_line) / total
    return known * level * own**2 / (1 - precision / total), known


def _window(rows: np.ndarray, columns: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((rows[:, None] - columns) / width) ** 2)
