"""What a classical structure misses: a smooth surface in age and time, which is added to its predictor.

Each spline in age has a level that walks, a slope that fades, and a part that lasts a year. The draws carry the numbers
that define this process, so a saved fit keeps its forecast whatever the defaults become.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Annotated, NamedTuple, Self

import numpy as np
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort.inference.ratios.terms import Knots
from bayesmort.modelling.structure.future import stream

_DRAWN = ("lasting", "passing")
_NOISE = "noise_"


class DepartureProcess(NamedTuple):
    """Standard deviations are yearly, in the predictor, at about age 75."""

    slope: float = 0.006
    level: float = 0.010
    transient: float = 0.016
    constant: float = 0.3
    # The share of the slope, of future changes of level and of a pandemic's part that is left after a year.
    slope_persistence: float = 0.86
    level_persistence: float = 1.0
    excess_persistence: float = 0.0
    # Between neighbouring splines, between the sexes, and between the populations' futures.
    age_correlation: float = 0.7
    sex_correlation: float = 0.75
    population_correlation: float = 0.0

    def covariance(self, years: np.ndarray, _: object = None) -> np.ndarray:
        """(year, year), of one spline's coefficient. It serves `Knots`, but has no use for hyperparameters."""
        steps = np.arange(years.min(), years.max() + 1)
        passed, rho = 1.0 * (years[:, None] >= steps), self.slope_persistence
        slopes = self.slope**2 / (1 - rho**2) * rho ** np.abs(steps[:, None] - steps)
        walk = passed @ (slopes + self.level**2 * np.eye(steps.size)) @ passed.T
        return walk + self.constant**2 + self.transient**2 * np.eye(years.size)

    def onward(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The covariances (year, year) of what the next years bring: by changes of slope, and by yearly steps."""
        since = np.abs(np.subtract.outer(*2 * [np.arange(horizon)]))
        left = np.tril(self.level_persistence**since)
        bends = self.slope * left @ np.tril(self.slope_persistence**since)
        return bends @ bends.T, self.level**2 * left @ left.T + self.transient**2 * np.eye(horizon)

    def over_splines(self, count: int) -> np.ndarray:
        """The lower root of the splines' correlation."""
        return np.linalg.cholesky(self.age_correlation ** np.abs(np.subtract.outer(*2 * [np.arange(count)])))


@dataclass(frozen=True, eq=False)
class SplineSurface:
    """Splines (spline, age) times coefficients (population, sex, draw, spline, column) times (column, year).

    With no `time`, each column is a year.
    """

    splines: np.ndarray
    coefficients: np.ndarray
    time: np.ndarray | None = None

    def __call__(self, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
        """(draw, age, year)"""
        own = self.coefficients[population, sex, draws]
        return self.splines.T @ (own if self.time is None else np.tensordot(own, self.time, 1))

    def in_years(self, chosen: np.ndarray | slice) -> Self:
        if self.time is None:
            return replace(self, coefficients=self.coefficients[..., chosen])
        return replace(self, time=self.time[:, chosen])


@dataclass(frozen=True, eq=False)
class Departures:
    """One draw for each draw of the structure, in its order. The arrays have the dims that they are saved with, but
    that chain and draw are one.

    Attributes
    ----------
    lasting
        The splines' coefficients at the knots, between which they run straight.
    passing
        What takes the departure back in years of a shock or a pandemic, whose own term already holds it.
    pace
        Added to `lasting` for the future alone: it leads from the pace of the last years to the structure's.
    slope_spread, step_spread
        What multiplies the future's changes of slope, and its yearly steps.
    noise
        The family's parameters (population, sex) about the rates with their departures.
    """

    process: DepartureProcess
    years: Annotated[np.ndarray, "year"]
    splines: Annotated[np.ndarray, "spline age"]
    knots: Annotated[np.ndarray, "knot"]
    lasting: Annotated[np.ndarray, "population sex chain draw spline knot"]
    passing_years: Annotated[np.ndarray, "passing_year"]
    passing: Annotated[np.ndarray, "population sex chain draw spline passing_year"]
    pace: Annotated[np.ndarray, "population sex spline knot"]
    slope_spread: Annotated[np.ndarray, "population sex spline"]
    step_spread: Annotated[np.ndarray, "population sex spline"]
    noise: Mapping[str, np.ndarray]

    def fitted(self, shocks: bool = True) -> list[SplineSurface]:
        lasting = SplineSurface(self.splines, self.lasting, Knots(self.knots, self.process.covariance)(self.years).T)
        return [lasting, *self._passing(self.passing_years[:, None] == self.years, shocks)]

    def future(self, horizon: int, seed: int) -> SplineSurface:
        """Of the lasting part. A longer horizon begins with a shorter one's draws."""
        process, (_, sexes, draws, count, knots) = self.process, self.lasting.shape
        covariance = process.covariance(np.append(self.knots, self.years[-1] + np.arange(1, horizon + 1)))
        carried = np.linalg.solve(covariance[:knots, :knots], covariance[:knots, knots:])
        over_sexes = np.linalg.cholesky(np.where(np.eye(sexes), 1, process.sex_correlation))
        mixing, share = np.kron(over_sexes, process.over_splines(count)), process.population_correlation

        def steps(of: object, part: float) -> np.ndarray:
            """(sex by spline, year, draw)"""
            white = stream(seed, f"departures of {of}").standard_normal((horizon, sexes * count, draws), np.float32)
            return (np.sqrt(part) * mixing @ white).swapaxes(0, 1)

        shared, (bends, yearly) = steps("all", share) if share else 0, process.onward(horizon)
        # Summed in double precision, since in single the rounding would vary with the horizon.
        found = np.empty((*self.lasting.shape[:-1], horizon), np.float32)
        for number, (slope, step) in enumerate(zip(self.slope_spread, self.step_spread, strict=True)):
            roots = np.linalg.cholesky(slope.reshape(-1, 1, 1) ** 2 * bends + step.reshape(-1, 1, 1) ** 2 * yearly)
            moves = (roots @ (steps(number, 1 - share) + shared)).reshape(sexes, count, horizon, draws)
            start = self.lasting[number] + self.pace[number, :, None]
            found[number] = np.tensordot(start, carried, 1) + moves.transpose(0, 3, 1, 2)
        return SplineSurface(self.splines, found)

    def fading(self, horizon: int, shocks: bool = True) -> list[SplineSurface]:
        """The future of the passing part, which goes with the excess that it corrects."""
        left = self.process.excess_persistence ** np.arange(1, horizon + 1)
        return self._passing(np.outer(self.passing_years == self.years[-1], left), shocks)

    def taken(self, draws: np.ndarray) -> Self:
        return replace(self, lasting=self.lasting[:, :, draws], passing=self.passing[:, :, draws])

    def describe(self) -> str:
        reverts = ", within bounds in the long run" * (self.process.level_persistence < 1)
        return f"estimated on {len(self.splines)} splines in age and carried forward{reverts}"

    def to_dataset(self, labels: Mapping[str, np.ndarray]) -> xr.Dataset:
        """`labels` are those of the chains, draws, series and ages."""
        values, sizes = {name: getattr(self, name) for name in _DIMS}, [len(labels[dim]) for dim in DRAW_DIMS]
        for name in _DRAWN:
            values[name] = values[name].reshape(*values[name].shape[:2], *sizes, *values[name].shape[3:])
        arrays = {name: (dims, values[name]) for name, dims in _DIMS.items()}
        arrays |= {_NOISE + name: (SERIES_DIMS, value) for name, value in self.noise.items()}
        return xr.Dataset(arrays | self.process._asdict(), labels)

    @classmethod
    def from_dataset(cls, saved: xr.Dataset) -> Self:
        process = DepartureProcess(*(float(saved[name]) for name in DepartureProcess._fields))
        noise = {str(name)[len(_NOISE) :]: saved[name].values for name in saved if str(name).startswith(_NOISE)}
        values, draws = {name: saved[name].values for name in _DIMS}, saved.sizes["chain"] * saved.sizes["draw"]
        for name in _DRAWN:
            values[name] = values[name].reshape(*values[name].shape[:2], draws, *values[name].shape[4:])
        return cls(process, **values, noise=noise)

    def _passing(self, time: np.ndarray, shocks: bool) -> list[SplineSurface]:
        return [SplineSurface(self.splines, self.passing, 1.0 * time)] if shocks and time.any() else []


_DIMS = {one.name: dims.split() for one in fields(Departures) for dims in getattr(one.type, "__metadata__", ())}
