"""A spec laid over data: its factors, and the one predictor behind the graph, the fitted rates and the forecasts."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import NUMPY, Array, Arrays, added
from bayesmort.data.panel import MortalityData
from bayesmort.modelling.factors.paths import Path
from bayesmort.modelling.factors.shapes import fixed_shape
from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.grid import FEWEST_YEARS, Grid
from bayesmort.modelling.parameters.variables import Values, Variable, axes
from bayesmort.modelling.spec.default_priors import priors_of
from bayesmort.modelling.spec.schema import NO_LAST_YEAR, Spec
from bayesmort.modelling.structure.catch_up import CatchingUp, with_known_frontier
from bayesmort.modelling.structure.comovement import asked_apart, own_trends, past_correlation
from bayesmort.modelling.structure.stalls import STALL_NOISE, probit, stall_sides, stalled_share
from bayesmort.modelling.structure.suitability import check_suitable
from bayesmort.modelling.structure.track_record import Sides, TrackRecord
from bayesmort.modelling.terms.base import Term


class Structure:
    """Everything about a model of these data that needs no estimate, and so all that a saved fit needs."""

    level_varies = False
    fewest_years = FEWEST_YEARS

    def __init__(self, spec: Spec, data: MortalityData) -> None:
        self.data = data.with_every_year().without_years(spec.exclude_years)
        if spec.exclude_cells:
            self.data = self.data.masked(Grid.of(self.data).flags(spec.exclude_cells))
        self.grid = grid = Grid.of(self.data)
        self.spec = spec = with_known_frontier(spec, grid.years[-1])
        check_suitable(spec, grid, data.arrays.source, self.fewest_years)
        self.priors = priors_of(spec)
        self.terms = [term for term in spec.terms if term.present(grid)]
        self.excluded = np.isin(grid.years, spec.exclude_years)
        shocked = np.isin(grid.years, [year for term in spec.terms for year in term.year_weights])
        striking = [term for term in spec.terms if not term.spares(grid)]
        struck = shocked | np.isin(grid.years, [year for term in striking for year in term.passing_years])
        self.shock_years = grid.years[shocked]
        # Flags the years whose rates are no guide to the trend. In a short series a first estimate needs a pandemic's
        # years too; the posterior still tells them apart.
        self.passing = struck if grid.years_with_data(struck).min() >= FEWEST_YEARS else shocked
        self.catching_up = CatchingUp(spec, grid) if spec.catch_up else None
        self.shapes = {term.name: fixed_shape(term.age, grid) for term in self.terms if not term.age.free}
        self.constants = {name: value for term in self.terms for name, value in term.constants(grid).items()}
        self.paths: dict[str, Path] = {}
        for term in self.terms:
            if path := term.path(self):
                self.paths[term.name] = path
        self._together = len(grid.populations) > 1 and not asked_apart(spec)
        # The terms whose futures the populations share in part, by `population_correlation`.
        self.moving_together = own_trends(spec) if self._together else []
        self.stalls = spec.catch_up and spec.catch_up.stalls
        if self.stalls and not self.long_run_terms:
            raise BayesmortError(f"A stall halts the long-run pace, and {spec.name} has none. Give stalls=False.")

    def with_spec(self, spec: Spec) -> "Structure":
        return type(self)(spec, self.data)

    @cached_property
    def level_time(self) -> np.ndarray:
        """What multiplies the level in each year."""
        return np.ones((1, 1, 1, len(self.grid.years)))

    @property
    def separable(self) -> bool:
        """Whether a point estimator can take the series one at a time."""
        return len(self.grid.series_labels()) > 1 and not self.spec.joint

    @cached_property
    def population_correlation(self) -> float:
        return past_correlation(self.grid, self.passing) if self._together else 0.0

    def age_variable(self, term: Term) -> Variable:
        return Variable(term.age.name, axes(self.grid, term.age.by, term.age_rank(self.grid), ("age", self.grid.ages)))

    @cached_property
    def parameters(self) -> list[Variable]:
        """The terms' variables beside their factors, and the family's."""
        own = [variable for term in self.terms for variable in term.parameters(self.grid)]
        return own + [Variable(name, axes(self.grid, SERIES_DIMS), hyper=True) for name in self.spec.family.priors]

    @cached_property
    def factors(self) -> list[Variable]:
        """What the rates and their noise are made from."""
        found = []
        for term in self.terms:
            if term.age.free:
                found.append(self.age_variable(term))
            if term.name in self.paths and not term.is_regressor:
                found.append(self.paths[term.name].value)
        return found + self.parameters

    def fitted_times(self, values: Values, xp: Arrays = NUMPY) -> Values:
        """Each term's time factor over the fitted years, by term."""
        return {term.name: time for term in self.terms if (time := term.fitted_time(xp, self, values)) is not None}

    def future_times(self, values: Values, horizon: int, xp: Arrays = NUMPY) -> Values:
        """The same over the next years, from values that hold each `NAME_future`."""
        years = self.grid.years[-1] + np.arange(1, horizon + 1)
        return {
            term.name: time for term in self.terms if (time := term.future_time(xp, self, values, years)) is not None
        }

    def future_noise(self, horizon: int) -> dict[str, Variable]:
        """The independent variables from which the future is made, under the keys by which paths look them up."""
        noise = {key: one for path in self.paths.values() for key, one in path.future_noise(horizon).items()}
        return noise | ({STALL_NOISE.name: STALL_NOISE} if self.stalls else {})

    def future_additions(self, values: Values, horizon: int, xp: Arrays = NUMPY) -> list[tuple[Array, Array]]:
        """The age and time factors of what a forecast adds to the terms: catching up with the frontier, or a stall."""
        if not self.catching_up:
            return []
        gap = self.gap(values, xp)
        closed, closing = self.catching_up.sides(gap, horizon)
        # A point estimate draws no stalls: it goes on at its own pace already.
        if not self.stalls or (noise := values.get(STALL_NOISE.name)) is None:
            return [(closed, closing)]
        stalled = stalled_share(xp, self.stall_probits(values, xp), noise)
        drift, off_line = self.long_run_drift(values, xp), self.track_record.off_line(self.trend(values, xp))
        stalls = stall_sides(xp, self.stalls, stalled, noise, gap, drift, off_line, horizon)
        return [((1 - stalled) * closed, closing), *stalls]

    def stall_probits(self, values: Values, xp: Arrays = NUMPY) -> Array:
        """(..., population, 1, 1, 1), of each population's chance to stall."""
        assert self.stalls
        return probit(xp, self.stalls, self.track_record, self.trend(values, xp), self.gap(values, xp))

    def trend(self, values: Values, xp: Arrays = NUMPY) -> Sides:
        """The sides of the terms that last, over the fitted years."""
        sides = self.all_sides(values, self.fitted_times(values, xp))
        return {term: pair for term, pair in sides.items() if not term.passes}

    @cached_property
    def long_run_terms(self) -> dict[Term, str]:
        """Those that ease towards a long-run pace, with its variable's name."""
        paths = {term: self.paths[term.name] for term in self.terms if term.name in self.paths}
        return {term: path.process.long_run for term, path in paths.items() if path.process.long_run}

    def long_run_drift(self, values: Values, xp: Arrays = NUMPY) -> Array:
        """(..., population, sex, 1, age): the yearly step in the predictor that they ease towards."""
        steps = {
            term.name: (values | self.paths[term.name].process.derive(xp, values))[name]
            for term, name in self.long_run_terms.items()
        }
        return added(step.swapaxes(-1, -2) @ age for age, step in self.all_sides(values, steps).values())

    @cached_property
    def track_record(self) -> TrackRecord:
        return TrackRecord(self.grid)

    def gap(self, values: Values, xp: Arrays = NUMPY) -> Array:
        """(..., population, sex, 1, age): how far the last year's trend lies above the frontier."""
        assert self.catching_up
        sides = {
            term: (age, time if term.by_cohort else time[..., -1:])
            for term, (age, time) in self.trend(values, xp).items()
            if not (term.by_cohort and term.optional)
        }
        trend = self.summed(xp, sides, self.grid.years[-1:]) + np.zeros((*self.grid.deaths.shape[:3], 1))
        return self.catching_up.gap(trend[..., 0])

    def sides(self, term: Term, values: Values, times: Mapping[str, Array]) -> tuple[Array, Array]:
        """A term's age and time factors as each series sees them."""
        age = values[term.age.name] if term.age.free else self.shapes[term.name][None, None]
        return term.sides(self.grid, values, age, times[term.name])

    def all_sides(self, values: Values, times: Mapping[str, Array]) -> Sides:
        """Of the terms that `times` has. Series may be picked from these, but not from the factors themselves."""
        return {term: self.sides(term, values, times) for term in self.terms if term.name in times}

    def summed(self, xp: Arrays, sides: Sides, years: np.ndarray) -> Array:
        """η (..., population, sex, age, year); of length one along a series dim that nothing varies by."""
        parts = []
        if by_year := [pair for term, pair in sides.items() if not term.by_cohort]:
            ages, times = (xp.concatenate(side, -2) for side in zip(*by_year, strict=True))
            parts.append(ages.swapaxes(-1, -2) @ times)
        for term, (age, time) in sides.items():
            if term.by_cohort:
                effect = time[..., 0, :][..., self.grid.cohort_index(years)]
                parts.append(effect if term.age.shape == "constant" else age.swapaxes(-1, -2) * effect)
        return added(parts)

    def predictor(self, xp: Arrays, values: Values, times: Mapping[str, Array], years: np.ndarray) -> Array:
        return self.summed(xp, self.all_sides(values, times), years)

    def fitted_predictor(self, xp: Arrays, values: Values, terms: Iterable[Term] | None = None) -> Array:
        """Of all the terms, or of these."""
        times = self.fitted_times(values, xp)
        return self.predictor(
            xp, values, {term.name: times[term.name] for term in terms} if terms else times, self.grid.years
        )

    def rates(self, eta: np.ndarray) -> np.ndarray:
        """Central death rates, under every link and likelihood."""
        return self.spec.link.rates(eta)

    def noise(self, values: Values) -> Noise:
        """The deaths about the rates, under the family's parameters in `values`."""
        return Noise(self.spec.likelihood, {name: values[name] for name in self.spec.family.priors})

    def unit(self, term: Term) -> float:
        """How far a term's time factor must move to move the predictor by about 1."""
        ages = len(self.grid.ages)
        if fixed := self.priors.fixed(term.age.name):
            return float(1 / (np.sqrt(np.mean(np.square(fixed["value"]))) or 1.0))
        if term.age.free:
            return float(np.sqrt(ages) if term.age.scale == "unit" else ages)
        return float(1 / np.sqrt(np.mean(self.shapes[term.name].sum(axis=0) ** 2)))

    @cached_property
    def trend_window(self) -> np.ndarray | None:
        """1 for each step between years that the drift is estimated from, else 0; None where all are."""
        window, years = self.spec.trend_window, self.grid.years
        if window is None:
            return None
        first, last = (years[-1] - window + 1, years[-1]) if isinstance(window, int) else window
        inside = (years >= first) & (years <= last)
        if self.grid.years_with_data(~inside | self.passing).min() < 3:
            raise BayesmortError(
                f"The trend window {first}-{'' if last == NO_LAST_YEAR else last} holds fewer than 3 years of some "
                f"series' data, which run from {years[0]} to {years[-1]}, apart from shocks and a pandemic. Widen it."
            )
        return None if inside.all() else (inside[1:] & inside[:-1]).astype(float)
