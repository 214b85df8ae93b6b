"""The Bayesian model as one function of a flat, unconstrained vector: the form in which `inference` takes it."""

import math
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from bayesmort import _threads
from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand
from bayesmort.backends.native.tape import Tape, Taped
from bayesmort.inference.coordinates.ages import age_coordinates
from bayesmort.inference.coordinates.memberships import LinearMemberships, simplex_widths
from bayesmort.inference.coordinates.paths import NonCentredPaths, path_groups, tied_hypers
from bayesmort.inference.coordinates.shocks import PlusTrend
from bayesmort.inference.coordinates.trends import non_centred_trends
from bayesmort.inference.sampler.target import Blocks
from bayesmort.modelling.factors.paths import Path
from bayesmort.modelling.families.observed import CellLikelihood, Observed
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.series import By
from bayesmort.modelling.parameters.variables import ScaleMode, Values, Variable
from bayesmort.modelling.structure.blocks import best_split, order
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.predictor import Sides

# Up to this many effects, one dense block is quick, and lets every hyperparameter see all of them.
_MOST_DENSE_EFFECTS = 300
# The likelihood takes populations in groups whose arrays over the cells fit the processor's nearer caches.
_CELLS_AT_ONCE = 4000


class Posterior:
    """The same density as the PyMC model's, in coordinates that suit the sampler."""

    def __init__(self, joint: Joint, earlier: ScaleMode | None = None, age_jacobian: bool = True) -> None:
        """The hyperparameters start at an `earlier` fit's mode, where that has them in the same shape.

        Without the `age_jacobian`, the mode is that of the age factors themselves and not of their coordinates.
        """
        self.joint, self._structure = joint, joint.structure
        self._start = start = joint.start()
        for variable in joint.sampled:
            if earlier and variable.prior and np.shape(earlier.get(variable.name, [])) == variable.shape:
                start[variable.name] = densities.constrain(NUMPY, variable.prior, np.array(earlier[variable.name]))[0]
        self._groups, self._trends = path_groups(joint), non_centred_trends(joint, start)
        # A local trend's volatilities are too well known to make such a ridge.
        ridged = joint.structure.passing.any() and self._groups and not self._trends
        self._shocks = PlusTrend(joint, start) if ridged else None
        self._shares = (
            LinearMemberships(simplex_widths(joint)) if any(v.name == "memberships" for v in joint.sampled) else None
        )
        self._ages, self._age_jacobian = age_coordinates(joint, start), float(age_jacobian)
        self._lay_out()

    def _lay_out(self, tied: By = ()) -> None:
        """Give every variable its place in the vector. The curvature is not split into blocks along `tied` dims."""
        joint, grid = self.joint, self._structure.grid
        sexes = ("sex",) if self._shocks and self._shocks.ties_sexes else ()
        effects = [replace(v, tied=(*v.tied, *tied, *sexes)) for v in joint.sampled if not v.hyper]
        small = sum(variable.size for variable in effects) <= _MOST_DENSE_EFFECTS
        self.split = split = () if small and joint.structure.spec.joint else best_split(effects, grid)
        by_shocks = tied_hypers(self._groups)
        hypers = [replace(v, tied=(*v.tied, *tied, *by_shocks.get(v.name, ()))) for v in joint.sampled if v.hyper]
        first, second = order(effects, grid, split), order(hypers, grid, split)
        self.effects = Blocks(0, first.count, first.local, first.shared)
        self.hypers = Blocks(first.size, second.count, second.local, second.shared)
        # Where each variable's coordinates lie in the vector.
        self.positions = first.positions | {name: first.size + at for name, at in second.positions.items()}
        self._padding = np.concatenate([first.padding, first.size + second.padding])
        self.bounded = second.flatten({v.name: np.array(_is_bounded(v)) for v in hypers}) > 0
        self._paths: list[NonCentredPaths] = []
        self._first_point = self._anchored(self._pilot_point(), joint.pilot)

    @property
    def non_centred(self) -> list[Variable]:
        """The variables whose coordinates are about standard normal as they stand."""
        return [variable for group in self._paths for variable in group.variables]

    def start(self) -> np.ndarray:
        """At the pilot, unless the coordinates have since been adapted."""
        return self._first_point.copy()

    def _pilot_point(self) -> np.ndarray:
        starts, point = dict(self._start), np.zeros(self.effects.size + self.hypers.size)
        starts |= {name: trend.of_path(starts) for name, trend in self._trends.items()}
        for variable in self.joint.sampled:
            value = starts[variable.name]
            point[self.positions[variable.name]] = (
                densities.unconstrain(variable.prior, value) if variable.prior else value
            )
        if self._shares:
            point[self.positions["memberships"]] = self._shares.of_shares(starts["memberships"])
        return point

    def scale_mode(self, mode: np.ndarray) -> ScaleMode:
        return {v.name: mode[self.positions[v.name]].tolist() for v in self.joint.sampled if v.hyper}

    def values(self, xp: Arrays, point: Array, given: Values | None = None) -> tuple[Values, Array]:
        """Every variable at a point (last axis), and the log-Jacobian. `given` adds the noise of unseen cohorts."""
        joint = self.joint
        values, (free, log_jacobian) = dict(given or {}), self._with_paths(xp, point)

        def constrain(names: set[str]) -> Operand:
            total: Operand = 0.0
            for variable in joint.sampled:
                if variable.name in names:
                    values[variable.name] = free[variable.name]
                    if variable.prior:
                        values[variable.name], log_slope = densities.constrain(xp, variable.prior, free[variable.name])
                        total = total + xp.total(log_slope)
            return total

        ages = {effect.raw.name for effect in joint.effects}
        log_jacobian = log_jacobian + self._age_jacobian * sum(one(xp, free) for one in self._ages) + constrain(ages)
        values = joint.derive_ages(xp, values)
        log_jacobian = log_jacobian + self._regauge(xp, values, free)
        log_jacobian = log_jacobian + constrain(free.keys() - ages)
        values = joint.derive_implied(xp, values)
        for trend in self._trends.values():
            log_jacobian = log_jacobian + trend.to_path(xp, values)
        values = joint.derive_times(xp, values)
        return values | (self._shocks(xp, values) if self._shocks else {}), log_jacobian

    def adapt(self, point: np.ndarray) -> np.ndarray | None:
        # Beside a local trend a path is a small part, and not worth a second search for the mode.
        if self._trends or not self._groups:
            return None
        return self._anchored(point, Posterior.values(self, NUMPY, point)[0])

    def other_starts(self, mode: np.ndarray) -> list[np.ndarray]:
        """Points with loadings that would make a common shock that of other series."""
        found, joint, values = [], self.joint, Posterior.values(self, NUMPY, mode)[0]
        for path in (path for path in joint.estimated if path.process.common):
            for loadings in path.process.other_starts(joint.pilot[path.name], values):
                start = mode.copy()
                for v in joint.sampled:
                    if v.prior and v.name in loadings:
                        start[self.positions[v.name]] = densities.unconstrain(v.prior, loadings[v.name])
                if np.isfinite(start).all() and not np.array_equal(start, mode):
                    found.append(start)
        return found

    def log_density(self, tape: Tape, point: Taped, expected_at: np.ndarray | None = None) -> Taped:
        structure = self._structure
        values, log_jacobian = self.values(tape, point)
        observed, balance = self._observed(tape, values, expected_at)
        total, sides = log_jacobian + balance, structure.all_sides(values, structure.fitted_times(values, tape))
        for chosen in _threads.runs(len(observed.deaths), max(1, _CELLS_AT_ONCE // observed.deaths[0].size)):
            total = total + tape.summand(partial(self._likelihood, tape, chosen, values, sides, observed[chosen]))
        return self.joint.log_prior(tape, values) + total

    def _with_paths(self, xp: Arrays, point: Array) -> tuple[Values, Array]:
        """The unconstrained variables, as far as the linear processes' coordinates go, and the log-Jacobian."""
        free = {name: point[..., positions] for name, positions in self.positions.items()}
        # What fills up the blocks of the smaller groups is standard normal.
        padding = point[..., self._padding] if self._padding.size else 0.0
        log_jacobian = -0.5 * xp.total(padding * padding)
        if self._shares:
            free["memberships"], log_slope = self._shares(xp, free["memberships"])
            log_jacobian = log_jacobian + log_slope
        hypers = self._hyper_values(xp, free) if self._paths else {}
        return free, log_jacobian + sum(group(xp, free, hypers) for group in self._paths)

    def _anchored(self, point: np.ndarray, factors: Values) -> np.ndarray:
        """Anchor the paths' coordinates at a point, which has these factors; returns it in the new coordinates."""
        free, moved = self._with_paths(NUMPY, point)[0], point.copy()
        anchor = free | self._hyper_values(NUMPY, free)
        self._paths = [NonCentredPaths(self.joint, group, factors, anchor) for group in self._groups]
        for variable in self.non_centred:
            moved[self.positions[variable.name]] = 0
        return moved

    def _hyper_values(self, xp: Arrays, free: Values) -> Values:
        """With any correlations among the effects, on the scale of the sampler's time factors: see `_regauge`."""
        hypers = [variable for variable in self.joint.sampled if variable.hyper or _is_bounded(variable)]
        values = {v.name: densities.constrain(xp, v.prior, free[v.name])[0] for v in hypers if v.prior}
        return self.joint.derive_implied(xp, values)

    def _observed(self, tape: Tape, values: Values, at: np.ndarray | None) -> tuple[Observed, Operand]:
        """The data, as they are or as expected `at` a point, and what the density then gains."""
        spec, observed = self._structure.spec, self._structure.grid.observed
        if at is None:
            return observed, 0.0
        there = self.values(NUMPY, at)[0]
        likelihood = CellLikelihood(
            observed, spec.family, spec.link, {name: there[name] for name in spec.family.priors}
        )
        eta = np.broadcast_to(self._predictor(there), observed.deaths.shape)
        return likelihood.expected(eta), self._balance(tape, values, there)

    def _predictor(self, values: Values) -> np.ndarray:
        return self._structure.fitted_predictor(NUMPY, values)

    def _balance(self, tape: Tape, values: Values, there: Values) -> Operand:
        """At the mode the data balance the prior's push away from the simplex's edge.

        Expected data would not, and a membership near that edge would seem to have no curvature at all.
        """
        if "memberships" not in self.positions:
            return 0.0
        push = self._structure.priors.require("memberships")["a"] / there["memberships"]
        return -tape.total(push * values["memberships"])

    def _likelihood(self, tape: Tape, populations: slice, values: Values, sides: Sides, observed: Observed) -> Taped:
        structure, grid, (deaths, exposure) = self._structure, self._structure.grid, observed.counts
        family, link, weights = structure.spec.family, structure.spec.link, grid.weights[populations].ravel()

        def chosen(value: Array) -> Array:
            return value[populations] if value.shape[0] > 1 else value

        def in_every_cell(value: Array) -> Taped:
            return Taped(tape, np.broadcast_to(cast(Taped, value).slots, deaths.shape))

        sides = {term: (chosen(age), chosen(time)) for term, (age, time) in sides.items()}
        eta, own = structure.summed(tape, sides, grid.years), {name: chosen(values[name]) for name in family.priors}
        parts = CellLikelihood(observed, family, link, own).of_inexact(tape, in_every_cell(eta))
        inexact = sum(tape.total(part * weights[cells[0]]) for cells, part in parts)
        natural, rows = in_every_cell(link.natural(tape, eta)), (-1, deaths[0, 0].size)
        if family.instruction is not None:
            # The instruction passes a gradient back to its parameters, so a fixed one needs a place on the tape.
            taped = [one if isinstance(one, Taped) else one + 0.0 * natural[..., :1, :1] for one in own.values()]
            counts = deaths.reshape(rows), family.at_risk(deaths, exposure).reshape(rows)
            by_series = tape.count_likelihood(family.instruction, natural, *counts, *taped)
            return tape.total(by_series * np.repeat(weights, len(grid.sexes))) + inexact
        cells = np.nonzero(exposure > 0)
        given = {name: value[cells[0], cells[1], 0, 0] for name, value in own.items()}
        masses = family.log_density(tape, deaths[cells], exposure[cells], natural[cells], given)
        return tape.total(masses * weights[cells[0]]) + inexact

    def _regauge(self, xp: Arrays, values: Values, free: Values) -> Operand:
        """Turn the sampler's time factors, which go with the anchored age factors, into the reported ones."""
        paths, log_jacobian, sampled = self._structure.paths, 0.0, dict(free)
        for effect in self.joint.effects:
            gauge = values.get(f"{effect.term.age.name}_gauge")
            if gauge is None:
                continue
            path, log_gauge = paths[effect.term.name], xp.log(gauge)
            scaled = [variable for variable in path.variables if variable.name in free.keys() & path.process.scaled]
            for variable in (path.raw, *scaled):
                support = variable.prior.support if variable.prior else (-math.inf, math.inf)
                if np.broadcast_shapes(variable.shape, gauge.shape[-4:]) != variable.shape:
                    continue
                if support == (0, math.inf):
                    free[variable.name] = free[variable.name] + log_gauge
                elif support == (-math.inf, math.inf):
                    free[variable.name] = free[variable.name] * gauge
                    log_jacobian = log_jacobian + xp.total(log_gauge) * (variable.size / np.prod(gauge.shape[-4:]))
        for effect in self.joint.effects:
            for other in effect.term.age.sheared_into:
                first, second = paths[other], paths[effect.term.name]
                if _alike(first, second):
                    shear = values[f"{effect.term.age.name}_shear_{other}"]
                    free[first.raw.name] = free[first.raw.name] + shear * sampled[second.raw.name]
        return log_jacobian


def _is_bounded(variable: Variable) -> bool:
    return variable.prior is not None and all(map(math.isfinite, variable.prior.support))


def _alike(first: Path, second: Path) -> bool:
    return first.raw.shape == second.raw.shape and first.process.integrated == second.process.integrated
