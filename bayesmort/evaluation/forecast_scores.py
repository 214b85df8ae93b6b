"""Scoring one forecast against the years that its model has not seen."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.api.held_out import Paths
from bayesmort.data.panel import MortalityData
from bayesmort.demography.ages import AgeGrid
from bayesmort.evaluation.cohort_scores import cohort_scores
from bayesmort.evaluation.life_scores import life_expectancy_scores
from bayesmort.inference.scores.probabilistic import log_score, sample_scores

# The names of each quantity's scores and ages begin so; those of the rates have no prefix.
PREFIXES = {"life_expectancy": "life_", "survival": "survival_", "annuity": "annuity_"}


class Cohorts(NamedTuple):
    """The lives that are followed from the end of the year `origin`."""

    origin: int
    ages: list[int]
    interest: float


def prefix_of(name: str) -> str:
    return next((prefix for prefix in PREFIXES.values() if name.startswith(prefix)), "")


def score(
    forecast: Iterable[Paths], held_out: MortalityData, life_ages: list[int], seed: int, cohorts: Cohorts | None = None
) -> xr.Dataset:
    """Every cell's scores, and those of the other quantities under their `PREFIXES`."""
    deaths, exposure, labels = held_out.deaths.values, held_out.exposure.values, held_out.mask.coords
    grid = AgeGrid.of(held_out.age_widths)
    by_series = []
    for series, paths in zip(np.ndindex(deaths.shape[:2]), forecast, strict=True):
        sex = str(labels["sex"].values[series[1]])
        if not (np.isfinite(paths.rates) | np.isnan(deaths[series])).all():
            raise BayesmortError(f"The forecast for {labels['population'].values[series[0]]} {sex} is not finite.")
        rng = np.random.default_rng([seed, *b"held out", *series])
        predicted = paths.noise.draw(rng, exposure[series], paths.rates)
        # Half a death keeps a cell without any on the log scale.
        observed, logs = (np.log((counts + 0.5) / exposure[series]) for counts in (deaths[series], predicted))
        with np.errstate(invalid="ignore"):
            cells = {
                "observed": deaths[series] / exposure[series],
                "predicted": np.median(paths.rates, axis=0),
                "log_error": observed - np.median(logs, axis=0),
                "log_score": log_score(paths.noise.log_mass(deaths[series], exposure[series], paths.rates)),
                **sample_scores(logs, observed),
            }
        life = life_expectancy_scores(deaths[series], predicted, exposure[series], grid, sex, life_ages)
        others = {"life_expectancy": life}
        if cohorts:
            rates = np.moveaxis(np.concatenate([deaths[series][None], predicted]) / exposure[series], 0, -1)
            ahead = labels["year"].values - cohorts.origin
            others |= cohort_scores(rates, grid, sex, ahead, cohorts.ages, cohorts.interest)
        by_series.append(cells | {PREFIXES[of] + name: one for of in others for name, one in others[of].items()})

    ages = {"life_": life_ages} | ({"survival_": cohorts.ages, "annuity_": cohorts.ages} if cohorts else {})
    coords = {dim: labels[dim].values for dim in CELL_DIMS} | {
        f"{key}age": np.array(own, int) for key, own in ages.items()
    }
    scores = xr.Dataset(coords=coords)
    for name, first in by_series[0].items():
        dims = ("population", "sex", f"{prefix_of(name)}age", "year")
        scores[name] = dims, np.reshape([one[name] for one in by_series], (*deaths.shape[:2], *first.shape))
    return scores
