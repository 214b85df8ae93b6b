"""Whether death rates are at a level that people can have, and if not, which unit would explain them."""

import numpy as np

from bayesmort._dimensions import runs
from bayesmort.data.arrays import CellLabels, PanelArrays
from bayesmort.io.readers.options import listed

# How far beyond the range of human mortality a year's deaths must lie, and on how many deaths that must rest.
_TOO_LOW, _TOO_HIGH, _ENOUGH_DEATHS = 10, 3, 50
# Deaths of one cause may be this many times fewer than all; an error of unit is a factor of 365 or more.
_RARE_CAUSE = 200
_UNITS = {
    -2: "the rates may be percentages, or the exposures 100 times too large",
    -3: "the deaths may be in thousands, or the exposures 1,000 times too large or in days",
    -5: "the rates may have been divided by 100,000 twice",
    -6: "the deaths may be in millions",
    2: "the rates may be percentages (rates_per=100), or the exposures in hundreds",
    3: "the exposures may be in thousands, or the rates per 1,000 (rates_per=1000)",
    5: "the rates may be per 100,000 (rates_per=100000)",
    6: "the exposures may be in millions",
}


def usual_rates(ages: np.ndarray) -> np.ndarray:
    """A rough curve of rich countries' death rates at these exact ages."""
    return np.minimum(3e-4 + 0.008 * np.exp(0.095 * (ages - 60)), 0.6) + 0.005 * (ages < 1)


def implausible(counts: PanelArrays) -> list[tuple[str, bool]]:
    """Each way in which the effective counts are implausible, and whether they must be wrong."""
    deaths, exposure, labels, widths = counts.deaths, counts.exposure, counts.labels, counts.widths
    if counts.rounding is not None:
        # Equal and large, since the units of rates can be judged however uncertain they are.
        deaths, exposure = 1e5 * deaths / exposure, 1e5 + 0 * exposure
    ages = labels["age"] + np.where(np.isfinite(widths), widths, 1) / 2
    # Rough Gompertz curves: under the lowest mortality on record, at that of rich countries, and over the highest.
    lowest = np.clip(0.002 * np.exp(0.1 * (ages - 60)), 3e-5, 0.25)
    usual = usual_rates(ages)
    highest = np.where(np.isfinite(widths), np.minimum(0.1 + 0.05 * np.exp(0.07 * (ages - 60)), 1.5), 1.5) + (ages < 1)
    died, lived = np.nansum(deaths, axis=2), np.nan_to_num(exposure)
    least, expected, most = (np.einsum("psay,a->psy", lived, curve) for curve in (lowest, usual, highest))
    too_low = (died > 0) & (died * _TOO_LOW < least) & (least > _ENOUGH_DEATHS)
    too_high = (died > _TOO_HIGH * most) & (died > _ENOUGH_DEATHS)
    found = []
    for faulty, word in ((too_low, "low"), (too_high, "high")):
        if faulty.any():
            ratio = float(np.median(died[faulty] / expected[faulty]))
            power = min(_UNITS, key=lambda power: abs(power - np.log10(ratio)))
            message = (
                f"The death rates of {_where(faulty, labels)} are implausibly {word}, about "
                f"{float(f'{max(ratio, 1 / ratio):.1g}'):,.0f} times {word}er than is usual at these ages. Check the "
                f"units: {_UNITS[power]}."
            )
            found.append((message, word == "high" or ratio < 1 / _RARE_CAUSE))
    if labels["age"][:3].tolist() == [0, 1, 2]:
        infants, *older = np.moveaxis(exposure[:, :, :3], 2, 0)
        halved = (np.abs(infants / np.maximum(older[0], 1) - 0.5) < 0.1) & (np.minimum(*older) > 500)
        halved &= (halved.sum(axis=2) > 0.8 * (infants > 0).sum(axis=2))[..., None]
        if halved.any():
            message = (
                f"The exposure of {_where(halved, labels)} at age 0 is half that at age 1, as when people are counted "
                "by year of birth and not by exact age (age_basis='nearest'). That doubles the rate at age 0."
            )
            found.append((message, True))
    return found


def _where(faulty: np.ndarray, labels: CellLabels) -> str:
    populations = labels["population"][faulty.any(axis=(1, 2))].tolist()
    return f"{listed(populations, 3)} in {runs(labels['year'][faulty.any(axis=(0, 1))], 4)}"
