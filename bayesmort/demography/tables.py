"""Life-table arithmetic by the Human Mortality Database's rules. Age is the first axis of every array."""

import numpy as np
from scipy.special import exprel

from bayesmort.demography.ages import AgeGrid

RADIX = 100_000
COLUMNS = {
    "mx": "central death rate",
    "qx": "probability of death",
    "ax": "mean years lived in the interval by those who die in it",
    "lx": "survivors",
    "dx": "deaths",
    "Lx": "years lived in the interval",
    "Tx": "years lived from this age on",
    "ex": "life expectancy",
}

# Andreev and Kingkade's a0: the two bounds on m0, then the intercept and slope on each of the three stretches.
_INFANT = {
    "female": ((0.01724, 0.06891), (0.14903, 0.04667, 0.31411), (-2.05527, 3.88089, 0.0)),
    "male": ((0.0230, 0.08307), (0.14929, 0.02832, 0.29915), (-1.99545, 3.26021, 0.0)),
}


def infant_years_lived(rates: np.ndarray, sex: str) -> np.ndarray:
    """a0; for both sexes together, the mean of the two rules."""
    if sex not in _INFANT:
        return (infant_years_lived(rates, "female") + infant_years_lived(rates, "male")) / 2
    bounds, intercepts, slopes = _INFANT[sex]
    stretch = np.searchsorted(bounds, rates, side="right")
    return np.take(intercepts, stretch) + np.take(slopes, stretch) * rates


def hazard_slope(age: int, width: float) -> float:
    """The usual yearly change of the log hazard inside an age group: falling in childhood, then Gompertz."""
    if age == 0:
        return -7.5 / width
    return -0.3 if age < 5 else 0.0 if age < 10 else 0.095


def years_lived_by_dying(rates: np.ndarray, age: int, width: float, sex: str) -> np.ndarray | float:
    """a(x) in one closed age group."""
    if width == 1:
        return infant_years_lived(rates, sex) if age == 0 else 0.5
    # Deaths inside the group have a density proportional to exp(tilt * t / width). To first order this is Greville's
    # rule, but it stays inside the group at any rate.
    tilt = (hazard_slope(age, width) - rates) * width
    flat = np.abs(tilt) < 1e-4
    tilt = np.where(flat, 1.0, np.maximum(tilt, -500))
    return width * np.where(flat, 0.5, (1 / exprel(-tilt) - 1) / tilt)


def interval(rates: np.ndarray, age: int, width: float, sex: str) -> tuple[np.ndarray, np.ndarray]:
    """The probability of death, and the years lived per life that enters, in one age group."""
    if np.isinf(width):
        with np.errstate(divide="ignore"):
            return np.where(np.isnan(rates), np.nan, 1.0), 1 / rates
    # The maximum caps q at 1 while keeping deaths / years lived equal to the rate.
    divisor = np.maximum(1 + (width - years_lived_by_dying(rates, age, width, sex)) * rates, width * rates)
    return width * rates / divisor, width / divisor


def death_probabilities(rates: np.ndarray, grid: AgeGrid, sex: str) -> np.ndarray:
    """The probability of dying in each age group; 1 in the open one."""
    return np.stack([interval(*group, sex)[0] for group in zip(rates, grid.ages, grid.widths, strict=True)])


def annual_probabilities(rates: np.ndarray, grid: AgeGrid, sex: str) -> np.ndarray:
    """The probability of dying within one year at each group's rate, however wide the group."""
    # In place, since a valuation spends much of its time here.
    probabilities = rates / 2 + 1
    np.minimum(np.divide(rates, probabilities, out=probabilities), 1.0, out=probabilities)
    if grid.ages[0] == 0 and grid.widths[0] == 1:
        probabilities[0] = interval(rates[0], 0, 1, sex)[0]
    return probabilities


def rates_from_probabilities(probabilities: np.ndarray, first_age: int, sex: str) -> np.ndarray:
    """The central rates behind single-year probabilities of death."""
    rates = probabilities / (1 - probabilities / 2)
    if first_age == 0:
        for _ in range(8):
            rates[0] = probabilities[0] / (1 - (1 - infant_years_lived(rates[0], sex)) * probabilities[0])
    return rates


def life_expectancy(rates: np.ndarray, grid: AgeGrid, sex: str) -> np.ndarray:
    """Life expectancy at the first age of a grid whose top group is open."""
    remaining = np.zeros(rates.shape[1:])
    for group in zip(rates[::-1], grid.ages[::-1], grid.widths[::-1], strict=True):
        dying, lived = interval(*group, sex)
        remaining = lived + (1 - dying) * remaining
    return remaining


def life_table(rates: np.ndarray, grid: AgeGrid, sex: str) -> np.ndarray:
    """The `COLUMNS`, stacked on a new first axis, for a grid whose top group is open."""
    table = np.empty((len(COLUMNS), *rates.shape))
    m, q, a, alive, died, lived, total, expectancy = table
    m[:] = rates
    remaining = np.zeros(rates.shape[1:])
    # Downward from the top, so that life expectancy is defined also at ages that nobody in the table reaches.
    for row in reversed(range(len(grid))):
        age, width = grid.ages[row], grid.widths[row]
        q[row], lived[row] = interval(rates[row], age, width, sex)
        a[row] = lived[row]
        if np.isfinite(width):
            a[row] = np.where(q[row] < 1, years_lived_by_dying(rates[row], age, width, sex), lived[row])
        expectancy[row] = remaining = lived[row] + (1 - q[row]) * remaining
    alive[0] = RADIX
    alive[1:] = RADIX * np.cumprod(1 - q[:-1], axis=0)
    died[:] = alive * q
    lived *= alive
    total[:] = alive * expectancy
    return table


def split_groups(rates: np.ndarray, grid: AgeGrid, sex: str) -> np.ndarray:
    """Single-year rates for closed age groups, which leave each group's probability of death as it was."""
    if (grid.widths == 1).all():
        return rates
    rows = []
    for rate, age, width in zip(rates, grid.ages, grid.widths, strict=True):
        if width == 1:
            rows.append(rate[None])
            continue
        shares = np.exp(hazard_slope(age, width) * np.arange(width))
        hazard = -np.log1p(-np.minimum(interval(rate, age, width, sex)[0], 1 - 1e-9))
        rows.append(rates_from_probabilities(-np.expm1(-np.multiply.outer(shares / shares.sum(), hazard)), age, sex))
    return np.concatenate(rows)
