"""A spec laid over data: its factors, and the one predictor behind the graph, the fitted rates and the forecasts."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.data.panel import MortalityData
from bayesmort.modelling.factors.paths import CohortPath, CovariatePath, ExcessPath, Path, sampled_span
from bayesmort.modelling.factors.shapes import fixed_shape
from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.series import SERIES_DIMS
from bayesmort.modelling.parameters.variables import Axis, Values, Variable, axes
from bayesmort.modelling.processes.base import Dynamics, Setting, TimeFactor
from bayesmort.modelling.spec.default_priors import partners, priors_of
from bayesmort.modelling.spec.schema import NO_LAST_YEAR, Spec, Term
from bayesmort.modelling.structure.catch_up import CatchingUp, with_known_frontier
from bayesmort.modelling.structure.suitability import FEWEST_YEARS, check_suitable
from bayesmort.modelling.terms.struck import PANDEMIC_YEARS


class Structure:
    """Everything about a model of these data that needs no estimate, and so all that a saved fit needs."""

    level_varies = False

    def __init__(self, spec: Spec, data: MortalityData) -> None:
        self.data = data._with_every_year()._without_years(spec.exclude_years)
        if spec.exclude_cells:
            self.data = self.data._masking(Grid.of(self.data).flags(spec.exclude_cells))
        self.grid = grid = Grid.of(self.data)
        self.spec = spec = with_known_frontier(spec, grid.years[-1])
        check_suitable(spec, grid, data._source)
        self.priors = priors_of(spec)
        shocks = [*spec.shocks, *(year for year, _ in spec.year_weights)]
        self.shock_years = np.intersect1d(np.array(shocks, dtype=int), grid.years)
        since = grid.years - (np.inf if spec.pandemic is None else spec.pandemic)
        # Flags the years whose rates are no guide to the trend.
        self.passing = np.isin(grid.years, self.shock_years)
        pandemic = self.passing | ((since >= 0) & (since < PANDEMIC_YEARS))
        # In a short series a first estimate needs the pandemic's years too. The posterior still tells them apart.
        if (grid.mask.any(axis=2) & ~pandemic).sum(axis=-1).min() >= FEWEST_YEARS:
            self.passing = pandemic
        absent = {"shock": not len(self.shock_years), "excess": since[-1] < 0}
        self.terms = [term for term in spec.terms if not absent.get(term.kind)]
        self.catching_up = CatchingUp(spec, grid) if spec.catch_up else None
        self.clusters: Axis = ("cluster", np.arange(1, spec.clusters + 1)) if spec.clusters else None
        self.shapes = {term.name: fixed_shape(term.age, grid) for term in self.terms if not term.age.free}
        self.fixed_memberships = self._given_memberships() if spec.memberships else None
        self.paths: dict[str, Path] = {}
        for term in self.terms:
            if term.time and term.time.process:
                self.paths[term.name] = self._path(term, term.time)

    @cached_property
    def level_time(self) -> np.ndarray:
        """What multiplies the level in each year."""
        return np.ones((1, 1, 1, len(self.grid.years)))

    @property
    def separable(self) -> bool:
        """Whether a point estimator can take the series one at a time."""
        return len(self.grid.series_labels()) > 1 and not self.spec.joint

    def age_variable(self, term: Term) -> Variable:
        rank = ("shock_year", self.shock_years) if term.kind == "shock" else self.clusters if term.age.mixed else None
        return Variable(term.age.name, axes(self.grid, term.age.by, rank, ("age", self.grid.ages)))

    @cached_property
    def factors(self) -> list[Variable]:
        """What the rates and their noise are made from."""
        found = []
        for term in self.terms:
            if term.age.free:
                found.append(self.age_variable(term))
            if term.kind in ("period", "cohort", "excess"):
                found.append(self.paths[term.name].value)
        if self.clusters:
            found.append(Variable("memberships", axes(self.grid, SERIES_DIMS, last=self.clusters)))
        return found + [Variable(name, axes(self.grid, SERIES_DIMS)) for name in self.spec.family.priors]

    def fitted_times(self, values: Values) -> Values:
        """Each term's time factor over the fitted years, by term."""
        times = {}
        for term in self.terms:
            path = self.paths.get(term.name)
            if isinstance(path, CovariatePath):
                times[term.name] = path.standardise(NUMPY, path.observed)
            elif path:
                times[term.name] = values[path.name]
            elif term.kind == "shock":
                times[term.name] = (self.shock_years[:, None] == self.grid.years).astype(float)[None, None]
            elif term.kind == "line":
                times[term.name] = self._from_middle(self.grid.years)
                if self.grid.averaging is not None:
                    times[term.name] = times[term.name] @ self.grid.averaging
            else:
                times[term.name] = self.level_time
        return times

    def future_times(self, values: Values, horizon: int, xp: Arrays = NUMPY) -> Values:
        """The same over the next years, from values that hold each `NAME_future`. Shocks have passed."""
        times = {}
        for term in self.terms:
            path = self.paths.get(term.name)
            if isinstance(path, CovariatePath):
                times[term.name] = path.standardise(xp, values[f"{path.name}_future"])
            elif isinstance(path, CohortPath):
                times[term.name] = xp.concatenate([values[path.name], values[f"{path.name}_future"]])
            elif path:
                times[term.name] = values[f"{path.name}_future"]
            elif term.kind == "line":
                times[term.name] = self._from_middle(self.grid.years[-1] + np.arange(1, horizon + 1))
            elif term.kind == "level":
                times[term.name] = np.ones((1, 1, 1, horizon))
        return times

    def future_additions(self, values: Values, horizon: int, jumps: bool = True) -> list[tuple[np.ndarray, np.ndarray]]:
        """The age and time factors of what a forecast adds to the terms: jumps, and catching up with the frontier."""
        added = [(np.ones((1, 1, 1, 1)), values["jump_future"])] if jumps and "jump_future" in values else []
        if self.catching_up:
            times, trend = self.fitted_times(values), np.zeros((*self.grid.deaths.shape[:3], 1))
            for term in self.terms:
                if term.kind == "cohort" and not term.optional:
                    trend = trend + self.cohort_effect(term, values, times, self.grid.years[-1:])
                elif term.kind not in ("cohort", "shock", "excess"):
                    age, time = self.sides(term, values, times)
                    trend = trend + age.swapaxes(-1, -2) @ time[..., -1:]
            added.append(self.catching_up.sides(trend[..., 0], horizon))
        return added

    def sides(self, term: Term, values: Values, times: Mapping[str, Array]) -> tuple[Array, Array]:
        """A term's age and time factors as each series sees them, that is, mixed by its memberships."""
        age = values[term.age.name] if term.age.free else self.shapes[term.name][None, None]
        time = times[term.name]
        if term.age.mixed:
            return values["memberships"] @ age, time
        return age, values["memberships"] @ time if term.mixed else time

    def predictor(self, xp: Arrays, values: Values, times: Mapping[str, Array], years: np.ndarray) -> Array:
        """η (..., population, sex, age, year); of length one along a series dim that nothing varies by."""
        sides = {term: self.sides(term, values, times) for term in self.terms if term.name in times}
        by_year = [pair for term, pair in sides.items() if term.kind != "cohort"]
        ages, periods = (xp.concatenate(side, -2) for side in zip(*by_year, strict=True))
        eta = ages.swapaxes(-1, -2) @ periods
        for term in sides:
            if term.kind == "cohort":
                eta = eta + self.cohort_effect(term, values, times, years)
        return eta

    def cohort_effect(self, term: Term, values: Values, times: Mapping[str, Array], years: np.ndarray) -> Array:
        age, cohort = self.sides(term, values, times)
        effect = cohort[..., 0, :][..., self.grid.cohort_index(years)]
        return effect if term.age.shape == "constant" else age.swapaxes(-1, -2) * effect

    def fitted_predictor(self, xp: Arrays, values: Values) -> Array:
        return self.predictor(xp, values, self.fitted_times(values), self.grid.years)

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

    def _from_middle(self, years: np.ndarray) -> np.ndarray:
        return (years - self.grid.years.mean())[None, None, None]

    def _path(self, term: Term, time: TimeFactor) -> Path:
        if time.kind == "covariate":
            observed = self._covariate(time)
            unit = 1.0 if (observed > 0).all() else float(np.diff(observed).std() / 0.015 or 1.0)
            return CovariatePath(time, self.grid, self._process(term, time, unit, None), observed)
        unit, rank = self.unit(term), self.clusters if time.mixed else None
        if term.age.shape == "splines":
            rank = (f"{time.name}_spline", np.arange(1, len(self.shapes[term.name]) + 1))
        is_level = term.age.shape in ("constant", "splines") and time.kind == "period"
        first = (-4.0, 3.0) if is_level else (0.0, (5 if term.age.free else 2) * unit)
        process = self._process(term, time, unit, rank)
        if time.kind in ("cohort", "excess"):
            return (CohortPath if time.kind == "cohort" else ExcessPath)(time, self.grid, process, rank, first)
        return Path(time, self.grid, process, rank, first, self.level_time if self.level_varies else None)

    def _process(self, term: Term, time: TimeFactor, unit: float, rank: Axis) -> Dynamics:
        assert time.process
        grid, shape = self.grid, self.shapes.get(term.name, np.ones((1, len(self.grid.ages))))
        labels = (grid.cohorts if time.kind == "cohort" else grid.years)[sampled_span(time, grid)]
        ages = shape, grid.midpoints, bool(np.isinf(grid.widths[-1]))
        window = self.trend_window if time.kind == "period" else None
        earlier = [self.paths[other.name].process for other in partners(self.spec, term)]
        group_size = len(earlier) + 1 + sum(term in partners(self.spec, other) for other in self.terms)
        return time.process.dynamics(
            Setting(
                time, grid, self.priors, labels, unit, rank, *ages, window, earlier, group_size, term.age.open_apart
            )
        )

    @cached_property
    def trend_window(self) -> np.ndarray | None:
        """1 for each step between years that the drift is estimated from, else 0; None where all are."""
        window, years = self.spec.trend_window, self.grid.years
        if window is None:
            return None
        first, last = (years[-1] - window + 1, years[-1]) if isinstance(window, int) else window
        inside = (years >= first) & (years <= last)
        usable = inside & self.grid.mask.any(axis=2) & ~self.passing
        if usable.sum(axis=-1).min() < 3:
            if last == NO_LAST_YEAR:
                # Release 0.1.0 fitted such a model, on all years. The fit warns.
                return None
            raise BayesmortError(
                f"The trend window {first}-{last} holds fewer than 3 years of some series' data, which run from "
                f"{years[0]} to {years[-1]}, apart from shocks and a pandemic. Widen it."
            )
        return None if inside.all() else (inside[1:] & inside[:-1]).astype(float)

    def _covariate(self, time: TimeFactor) -> np.ndarray:
        observed = self.data._covariate(time.name, self.grid.years).values
        for population, path in zip(self.grid.populations, observed, strict=True):
            if np.ptp(path) == 0:
                raise BayesmortError(f"{time.name} never changes in {population}, so its effect cannot be estimated.")
            if time.log and (path <= 0).any():
                raise BayesmortError(f"{time.name} is not always positive in {population}, so it has no logarithm.")
        # One layout, so that sums round alike before and after saving.
        return np.ascontiguousarray(observed[:, None, None, :])

    def _given_memberships(self) -> np.ndarray:
        given = {(population, sex): weights for population, sex, weights in self.spec.memberships}
        rows = []
        for population in self.grid.populations.tolist():
            for sex in self.grid.sexes.tolist():
                weights = given.get((population, sex), given.get((population, None)))
                if weights is None:
                    raise BayesmortError(f"The memberships lack {population} {sex}. Add it, or leave that series out.")
                rows.append(weights)
        if np.linalg.matrix_rank(np.array(rows), tol=1e-6) < len(rows[0]):
            raise BayesmortError(
                "With these memberships some cluster is empty or a blend of the others among the series in the data, "
                "so its curve cannot be estimated. Use fewer clusters."
            )
        return np.reshape(rows, (*self.grid.sizes(SERIES_DIMS), 1, -1))
