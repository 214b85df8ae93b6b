"""A population carried forward a year at a time, by survival, births and migration."""

import numpy as np


def project(
    start: np.ndarray,
    lived: np.ndarray,
    migration: np.ndarray,
    births: np.ndarray,
    fertility: np.ndarray,
    birth_shares: np.ndarray,
) -> np.ndarray:
    """The people (draw, sex, age, year) on each 1 January, from `start` (draw, sex, age), whose top age is open.

    Parameters
    ----------
    lived
        Each year's Lx for a radix of one, (draw, sex, age, year), in single ages to the end of life.
    migration
        Net, on the ages of `start`. Half are there from the year's beginning, and half come at its end.
    births, fertility
        Births (draw, sex, year) that are given, and births for each person-year (draw, sex, age, year).
    birth_shares
        How the latter are divided between the sexes.
    """
    top = start.shape[2] - 1

    def spread(counts: np.ndarray, year: int) -> np.ndarray:
        """An open group is followed in single ages, which begin as a stationary population's."""
        within = lived[:, :, top:, year] + np.finfo(float).tiny
        return np.concatenate([counts[..., :top], counts[..., top:] * within / within.sum(axis=2, keepdims=True)], 2)

    found = np.empty((*start.shape, lived.shape[3] + 1))
    found[..., 0], people = start, spread(start, 0)
    for year in range(lived.shape[3]):
        half, years = spread(migration[..., year], year) / 2, lived[..., year]
        shares = np.divide(people + half, years, out=np.zeros_like(years), where=years > 0)
        later = half.copy()
        later[..., 1:-1] += shares[..., :-2] * years[..., 1:-1]
        oldest = years[..., -2:].sum(axis=2) + np.finfo(float).tiny
        later[..., -1] += (people + half)[..., -2:].sum(axis=2) * years[..., -1] / oldest
        born = np.sum(fertility[..., year] * (people + later)[..., : top + 1] / 2, axis=(1, 2))
        later[..., 0] += (births[..., year] + born[:, None] * birth_shares) * years[..., 0]
        people = np.maximum(later, 0)
        found[..., :top, year + 1], found[..., top, year + 1] = people[..., :top], people[..., top:].sum(axis=2)
    return found
