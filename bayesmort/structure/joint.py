"""The Bayesian model: its random variables, what derives from them, and their joint prior density."""

from dataclasses import replace

import numpy as np

from bayesmort._arrays import Array, Arrays
from bayesmort._errors import BayesmortError, warn
from bayesmort.structure import densities
from bayesmort.structure.age_factors import AgeEffect
from bayesmort.structure.predictor import Structure
from bayesmort.structure.time_factors import CovariatePath, Path
from bayesmort.structure.variables import Values, Variable


class Joint:
    """A structure with its constraints anchored on a pilot estimate."""

    def __init__(self, structure: Structure, pilot: Values) -> None:
        self.structure, self.pilot = structure, pilot
        self.paths = list(structure.paths.values())
        for path in self.paths:
            if path.time.process == "arima" and path.time.order is None:
                raise BayesmortError(
                    f"Only a point estimator chooses an ARIMA order by AIC. For a Bayesian fit give {path.name} its "
                    "order, such as 'arima(1,1,1)'."
                )
        self.effects = [AgeEffect(structure, term, pilot) for term in structure.terms if term.age.free]
        self.estimated = [path for path in self.paths if not isinstance(path, CovariatePath)]
        self.constants: Values = {}
        self.sampled = [effect.raw for effect in self.effects]
        self.derived = [effect.value for effect in self.effects if effect.raw is not effect.value]
        for path in self.paths:
            self.sampled += [*path.variables, *([path.raw] if path in self.estimated else [])]
            self.derived += path.process.derived
        self.derived += [path.value for path in self.estimated if path.raw is not path.value]
        self.unseen = [variable for path in self.paths for variable in path.unseen]
        for variable in structure.factors:
            if variable.name == "memberships" and (structure.spec.memberships or structure.spec.clusters == 1):
                self.constants[variable.name] = pilot[variable.name]
                self.derived.append(variable)
            elif variable.name in ("memberships", "dispersion"):
                chosen = structure.priors.require(variable.name)
                self.sampled.append(replace(variable, prior=chosen, hyper=variable.name == "dispersion"))
        self.pin = self._pin()
        for name in structure.priors.given.keys() - {variable.name for variable in [*self.sampled, *self.derived]}:
            warn(f"The prior for {name!r} is not used: with these data the model has no such parameter.")

    def derive_ages(self, xp: Arrays, values: Values) -> Values:
        values = {**values, **self.constants}
        for effect in self.effects:
            values |= effect.derive(xp, values)
        return values

    def derive_times(self, xp: Arrays, values: Values) -> Values:
        values = dict(values)
        for path in self.paths:
            values |= path.process.derive(xp, values)
        return values | {path.name: path.whole(xp, values) for path in self.estimated}

    def log_prior(self, xp: Arrays, values: Values) -> Array:
        """Up to a constant, from values that have been through both derivations."""
        parts = [
            xp.total(densities.log_density(xp, variable.prior, values[variable.name]))
            for variable in self.sampled
            if variable.prior
        ]
        parts += [effect.log_density(xp, values) for effect in self.effects if effect.prior]
        values = dict(values)
        for path in self.paths:
            values |= path.increments(xp, values)
            parts.append(path.log_density(xp, values))
        if self.pin:
            scores = self.pin_scores(xp, values)
            parts.append(-0.5 * xp.total(scores * scores))
        return sum(parts[1:], start=parts[0])

    def pin_scores(self, xp: Arrays, values: Values) -> Array:
        """How far the clusters' trends have left their pinned coordinates, in standard deviations."""
        assert self.pin is not None
        path, plane, pinned = self.pin
        coordinates = values[path.name] @ plane
        # One overall scale stays free, because the age factors' constraint fixes it.
        scale = xp.sum(coordinates * pinned, (-2, -1)) / np.sum(pinned**2)
        return (coordinates - scale * pinned) / (_PIN_TOLERANCE * np.sqrt(np.mean(pinned**2)))

    def start(self) -> Values:
        """A value of each sampled variable, near the pilot."""
        starts = dict(self.pilot)
        if "memberships" in starts:
            starts["memberships"] = 0.98 * starts["memberships"] + 0.02 / starts["memberships"].shape[-1]
        for effect in self.effects:
            starts |= effect.start()
        for path in self.paths:
            starts |= path.start(self.pilot)
        return {variable.name: np.broadcast_to(starts[variable.name], variable.shape) for variable in self.sampled}

    @property
    def variables(self) -> list[Variable]:
        """All that a posterior holds for the fitted years."""
        return [*self.derived, *self.sampled, *self.unseen]

    def _pin(self) -> tuple[Path, np.ndarray, np.ndarray] | None:
        """For trends mixed by latent memberships: the plane that the pilot's span, and their coordinates in it.

        The pin is a tight observation rather than a projection, so that the drifts still learn from the pinned part.
        """
        mixed = [path for path in self.paths if path.time.mixed]
        if not mixed or "memberships" in self.constants:
            return None
        trends = self.pilot[mixed[0].name][0, 0] * self.structure.grid.seen("period", ())[0, 0]
        plane = np.linalg.svd(trends, full_matrices=False)[2].T
        return mixed[0], plane, trends @ plane


_PIN_TOLERANCE = 1e-4
