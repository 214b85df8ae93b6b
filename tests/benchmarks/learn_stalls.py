"""Learn `sex_gap` and [stalls] of models_spec/frontier.toml, and score them with each country left out in turn.

BAYESMORT_DATA=path/to/data python tests/benchmarks/learn_stalls.py

Each case is fitted once. Its forecast of a log rate is then taken as a mixture of two Gaussians, one that catches up
and one that stalls, whose scores have closed forms.
Australia, Chile, China, Greece, Hong Kong and Iceland play no part.
"""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import ndtr

import bayesmort as bm
from bayesmort.api.fit import estimate_of
from bayesmort.backends.arrays import NUMPY
from bayesmort.modelling.structure.future import draw_future
from bayesmort.modelling.structure.stalls import stall_sides

FIFTEEN = "AUT BGR CAN CHE DEUTW DNK ESP FRATNP GBR_NP ITA JPN PRT SVK SWE USA"
TEN = "CHE DNK ESP FRATNP GBR_NP JPN PRT SWE TWN USA"
# A group, its countries, the first and last age, the first and last fitted year, and the horizon.
CASES = [
    ("lifetime", FIFTEEN.replace("DEUTW ", ""), 50, 99, 1950, 1979, 30),
    ("lifetime", FIFTEEN, 50, 99, 1960, 1989, 30),
    *(("recent", TEN, age, 89, 1970, last, years) for age in (0, 50) for last, years in ((1999, 15), (2009, 10))),
    ("hard", "BGR LTU RUS SVK", 20, 84, 1960, 1989, 20),
    ("hard", "RUS", 20, 84, 1975, 2004, 10),
    ("hard", "USA", 20, 84, 1980, 2009, 10),
    *(("east", "BGR LTU RUS SVK", 0, 89, last - 29, last, 30) for last in (1979, 1999, 2009)),
    ("east", "BGR RUS SVK", 50, 89, 1970, 1999, 30),
    ("east", "LTU", 50, 89, 1960, 1989, 30),
    *(("east", "RUS", 50, 99, last - 29, last, 30) for last in (1979, 1989)),
    ("all ages", "AUT BGR ESP GBR_NP ITA JPN PRT SVK SWE USA", 0, 89, 1950, 1969, 30),
    ("all ages", "AUT CAN DEUTW ESP GBR_NP JPN PRT USA", 0, 89, 1950, 1979, 30),
    ("all ages", "CHE DNK FRATNP ITA PRT SWE TWN", 0, 89, 1960, 1989, 30),
    *(("all ages", "AUT CAN DEUTW ITA", 0, 89, last - 29, last, 30) for last in (1999, 2009)),
]
# What is learnt, with the mean and standard deviation of a weak prior. The pace is in percent.
LEARNT = pd.DataFrame(
    [(0, 0.5), (-1.8, 1.8), (0, 1.8), (0, 0.9), (0, 1.2), (0.15, 0.05), (0.5, 0.3)],
    ["sex_gap", "intercept", "gap", "pace", "volatility", "spread", "stalled_spread"],
    ["mean", "sd"],
)
# Of the log score, which minds the tails more than the CRPS does, and of that prior.
LOG_SCORE_WEIGHT, PRIOR_WEIGHT = 0.2, 0.02


def fitted(past):
    estimate = estimate_of(bm.model("frontier").fit(past, method="laplace", draws=75, seed=1, progressbar=False))
    return estimate.structure, estimate.values


def cells(past, later):
    """A row for every fifth age and third year, with what its two Gaussians are made of."""
    (structure, values), deaths, exposure = fitted(past), later.deaths.values, later.exposure.values
    horizon, record, stalls = deaths.shape[-1], structure.track_record, replace(structure.stalls, spread=1)
    trend, gap, drift = structure.trend(values), structure.gap(values), structure.long_run_drift(values)
    times = structure.future_times(values | draw_future(structure, values, horizon, 1), horizon)
    plain = structure.predictor(NUMPY, values, times, later.mask["year"].values)
    closed, closing = structure.catching_up.sides(gap, horizon)

    def added(stalled, noise):
        sides = stall_sides(NUMPY, stalls, stalled, np.full(2, noise), gap, drift, record.off_line(trend), horizon)
        return sum(age.swapaxes(-1, -2) * time for age, time in sides)

    catching, stalled = plain + gap.swapaxes(-1, -2) * closing, plain + added(1, 0)
    expected = np.exp(catching.mean(0)) * exposure
    noise = expected / (expected + 0.5) ** 2 + (1 / values["dispersion"]).mean(0)
    columns = {
        "seen": np.log((deaths + 0.5) / exposure),
        "mean": catching.mean(0),
        "variance": catching.var(0) + noise,
        "stalled_mean": stalled.mean(0),
        "stalled_variance": stalled.var(0) + noise,
        "men": ((closed - gap).swapaxes(-1, -2) * closing).mean(0) / structure.spec.catch_up.sex_gap,
        "wander": added(0, 1).mean(0),
        "gap": record.mean(NUMPY, gap).mean(),
        "pace": 100 * record.pace(NUMPY, trend).mean(),
        "volatility": np.log(100 * record.volatility(NUMPY, trend)).mean(),
        "highest": stalls.highest_chance,
    }
    return pd.DataFrame({key: (one + 0 * noise)[..., 2::5, 1::3].ravel() for key, one in columns.items()})


def all_cells():
    world, panel = (pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / f"{name}.csv.gz") for name in ("world", "panel"))
    countries, frames = dict(list(pd.concat([world, panel[panel.population == "TWN"]]).groupby("population"))), []
    for group, names, youngest, oldest, first, last, horizon in CASES:
        for name in names.split():
            rows = countries[name][countries[name].age.between(youngest, oldest)]
            spans = (first, last), (last + 1, min(last + horizon, 2019))
            frame = cells(*(bm.read(rows[rows.year.between(*span)]) for span in spans))
            frames.append(frame.assign(group=group, country=name, case=len(frames), weight=1 / len(frame)))
    return pd.concat(frames, ignore_index=True)


def scores(table, sex_gap, intercept, gap, pace, volatility, spread, stalled_spread):
    """Each cell's CRPS, its log score, and whether its 95% interval held."""

    def distance(mean, variance):
        z = mean / np.sqrt(variance)
        return mean * (2 * ndtr(z) - 1) + np.sqrt(2 * variance / np.pi) * np.exp(-z * z / 2)

    probit = intercept + gap * table["gap"] + pace * table["pace"] + volatility * table["volatility"]
    chance = np.minimum(ndtr(probit), table["highest"])
    weights = np.array([1 - chance, chance])
    errors = np.array([table["mean"] + sex_gap * table["men"], table["stalled_mean"]]) - table["seen"]
    variances = np.array([table["variance"], table["stalled_variance"]])
    variances = variances + np.outer([spread, stalled_spread], table["wander"]) ** 2
    within = (weights**2 * np.sqrt(variances / np.pi)).sum(0)
    between = weights.prod(0) * distance(errors[0] - errors[1], variances.sum(0))
    density = (weights * np.exp(-(errors**2) / variances / 2) / np.sqrt(variances)).sum(0)
    held = np.abs((weights * ndtr(errors / np.sqrt(variances))).sum(0) - 0.5) < 0.475
    return (weights * distance(errors, variances)).sum(0) - within - between, -np.log(density + 1e-4), held


def arrays(frame):
    return {name: column.to_numpy() for name, column in frame.items()}


def learn(frame, start):
    """Every group counts alike, by its CRPS as a ratio to that without stalls."""
    table, (mean, sd) = arrays(frame), LEARNT.to_numpy().T

    def loss(standard):
        crps, log_score, _ = scores(table, *(mean + sd * standard))
        both = crps + LOG_SCORE_WEIGHT * table["usual"] * log_score
        return table["share"] @ both + PRIOR_WEIGHT * standard @ standard / 2

    return mean + sd * minimize(loss, (start - mean) / sd, method="BFGS", options={"gtol": 2e-3}).x


def main(frame):
    frame["before"], _, frame["held before"] = scores(arrays(frame), 0, -50, 0, 0, 0, 0, 0)
    frame["usual"] = frame.groupby("case").before.transform("mean")
    frame["share"] = frame.weight / (frame.before * frame.weight).groupby(frame.group).transform("sum")
    best = learn(frame, LEARNT["mean"].to_numpy())
    print(pd.Series(best, LEARNT.index).round(2).to_string())
    frame["CRPS"], _, frame["held"] = scores(arrays(frame), *best)
    for name, own in frame.groupby("country"):
        crps, _, held = scores(arrays(own), *learn(frame[frame.country != name], best))
        frame.loc[own.index, "CRPS, left out"], frame.loc[own.index, "held, left out"] = crps, 1.0 * held
    ratios = frame.filter(like="CRPS").mul(frame.share, axis=0).groupby(frame.group).sum()
    held = frame.filter(like="held").groupby([frame.group, frame.case]).mean().groupby("group")
    print(
        pd.concat([held.size().rename("cases"), ratios, held.mean(), held.min().add_prefix("least ")], axis=1)
        .round(2)
        .to_string()
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    main(all_cells())
