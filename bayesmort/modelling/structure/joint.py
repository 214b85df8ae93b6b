"""The Bayesian model: its random variables, what derives from them, and their joint prior density."""

import math
from dataclasses import replace

import numpy as np

from bayesmort._errors import warn
from bayesmort.backends.arrays import NUMPY, Array, Arrays, added
from bayesmort.modelling.factors.paths import ObservedPath
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.hierarchy import Hierarchy, fixed_value
from bayesmort.modelling.parameters.priors import Prior
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.spec.default_priors import own_priors
from bayesmort.modelling.structure.age_factors import AgeEffect
from bayesmort.modelling.structure.common_trend import held_constraints
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term


class Joint:
    """A structure with its constraints anchored on a pilot estimate."""

    def __init__(self, structure: Structure, pilot: Values, held: Term | None = None) -> None:
        """A `held` term keeps the pilot's values."""
        for term in structure.terms:
            pilot = term.anchored(structure, pilot)
        pilot = _with_fixed_ages(structure, pilot)
        self.structure, self.pilot, self.held = structure, pilot, held
        self.paths = list(structure.paths.values())
        for path in self.paths:
            assert path.time.process
            path.time.process.require_posterior(path.time)
        fixed = {term.age.name: term for term in structure.terms if structure.priors.fixed(term.age.name)}
        free = [term for term in structure.terms if term.age.free and term.age.name not in fixed]
        self.effects = [AgeEffect(structure, term, pilot) for term in free]
        self.estimated = [path for path in self.paths if not isinstance(path, ObservedPath)]
        self.constants = dict(structure.constants)
        self.sampled = [effect.raw for effect in self.effects]
        self.derived = [effect.value for effect in self.effects if effect.raw is not effect.value]
        for path in self.paths:
            self.sampled += [*path.variables, *([path.raw] if path in self.estimated else [])]
            self.derived += path.process.derived
        self.derived += [path.value for path in self.estimated if path.raw is not path.value]
        self.unseen = [variable for path in self.paths for variable in path.unseen]
        for variable in structure.parameters:
            if variable.name in self.constants:
                self.derived.append(variable)
            else:
                self.sampled.append(replace(variable, prior=structure.priors.require(variable.name)))
        for name, term in fixed.items():
            self.sampled.append(replace(structure.age_variable(term), prior=structure.priors.fixed(name)))
        for variable in self.derived:
            if correlation := structure.priors.fixed(variable.name):
                self.constants[variable.name] = fixed_value(variable, correlation)
        self._hierarchy = Hierarchy(self.sampled)
        self.sampled, self.implied = self._hierarchy.sampled, self._hierarchy.implied
        self.derived += self.implied
        self.constants |= self._hierarchy.constants
        soft = held_constraints(structure, pilot, held) if held else []
        soft += [one for term in structure.terms for one in term.soft_constraints(structure, pilot)]
        self.soft_constraints = [one for one in soft if one.name not in fixed]
        self._warn_of_priors()

    def priors_in_force(self) -> dict[str, str]:
        """As text, on each parameter's own scale."""
        present: dict[str, Prior | None] = {name: None for path in self.paths for name in path.process.fixed}
        present |= {variable.name: variable.prior for variable in self.variables}
        priors = self.structure.priors
        used = [name for name in priors.slots if name in present]
        return {name: str(present[name] or priors.describe(name)) for name in used}

    def unit_of(self, name: str) -> float:
        """How far a parameter must move to move the predictor by about 1; 1 where its prior knows no units."""
        structure = self.structure
        terms = {v.name: structure.spec.term(term) for term, path in structure.paths.items() for v in path.variables}
        return structure.unit(terms[name]) if structure.priors.slots[name].in_units and terms[name].is_index else 1.0

    def derive(self, xp: Arrays, values: Values) -> Values:
        """Every variable, from the sampled ones. The sampler changes its coordinates between the three steps."""
        return self.derive_times(xp, self.derive_ages(xp, self.derive_implied(xp, values)))

    def derive_implied(self, xp: Arrays, values: Values) -> Values:
        """With the variables that are fixed, or that follow from their hyperparameters and offsets."""
        return self._hierarchy.derive(xp, values)

    def derive_ages(self, xp: Arrays, values: Values) -> Values:
        values = self.constants | values
        for effect in self.effects:
            values |= effect.derive(xp, values)
        return values

    def derive_times(self, xp: Arrays, values: Values) -> Values:
        values = self.derive_implied(xp, values)
        for path in self.paths:
            values |= path.process.derive(xp, values)
        return values | {path.name: path.whole(xp, values) for path in self.estimated}

    def log_prior(self, xp: Arrays, values: Values) -> Array:
        """Up to a constant, from values that hold all that `derive` gives."""
        parts = [
            xp.total(densities.log_density(xp, variable.prior, values[variable.name], variable.prior_arguments(values)))
            for variable in self.sampled
            if variable.prior
        ]
        parts += [effect.log_density(xp, values) for effect in self.effects if effect.prior]
        values = dict(values)
        for path in self.paths:
            values |= path.increments(xp, values)
            parts.append(path.log_density(xp, values))
        for constraint in self.soft_constraints:
            scores = constraint.scores(xp, values)
            parts.append(-0.5 * xp.total(scores * scores))
        return added(parts)

    def start(self) -> Values:
        """A value of each sampled or implied variable, near the pilot."""
        starts = dict(self.pilot)
        for variable in self.sampled:
            if variable.on_simplex:
                starts[variable.name] = 0.98 * starts[variable.name] + 0.02 / variable.shape[-1]
        for effect in self.effects:
            starts |= effect.start()
        for path in self.paths:
            starts |= path.start(self.pilot)
        starts = self._hierarchy.start(starts)
        return {v.name: np.broadcast_to(starts[v.name], v.shape) for v in (*self.sampled, *self.implied)}

    @property
    def variables(self) -> list[Variable]:
        """All that a posterior holds for the fitted years."""
        return [*self.derived, *self.sampled, *self.unseen]

    def _warn_of_priors(self) -> None:
        in_force, slots = self.priors_in_force(), self.structure.priors.slots
        for name, chosen in own_priors(self.structure.spec).items():
            if name not in in_force:
                warn(f"The prior for {name!r} is not used: with these data the model has no such parameter.")
            elif (unit := self.unit_of(name)) != 1 and _alike(chosen, slots[name].stated):
                warn(
                    f"The prior for {name!r} has the default's numbers but not its units, so it stands for effects "
                    f"{1 / unit:.3g} times as large. The default is {slots[name].stated}."
                )


def _alike(chosen: Prior, default: Prior) -> bool:
    """Whether it is the default as read off a page, less its units."""
    if chosen.dist != default.dist or chosen.nested or chosen.on_predictor:
        return False
    return all(math.isclose(chosen[key], value, rel_tol=0.005) for key, value in default.parameters)


def _with_fixed_ages(structure: Structure, pilot: Values) -> Values:
    """The pilot with each fixed age factor in its place, and its time factor rescaled to suit."""
    pilot = dict(pilot)
    for term in structure.terms:
        if fixed := structure.priors.fixed(term.age.name):
            found, value = pilot[term.age.name], fixed_value(structure.age_variable(term), fixed)
            pilot[term.age.name] = value
            if term.time.name in pilot:
                cross, square = (
                    structure.grid.mean(NUMPY, NUMPY.sum(one * value, (2, 3)), term.age.by, term.time.by)
                    for one in (found, value)
                )
                ratio = structure.grid.gathered(cross / (square + 1e-300), term.age.by, term.time.by)
                pilot[term.time.name] = pilot[term.time.name] * ratio
    return pilot
