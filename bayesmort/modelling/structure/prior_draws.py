"""Draws from a model's prior, in NumPy."""

import numpy as np

from bayesmort.backends.arrays import NUMPY
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.joint import Joint


def draw_parameters(joint: Joint, count: int, rng: np.random.Generator) -> Values:
    """All but the time factors, with a leading axis of draws."""
    values: Values = {}
    for variable in (*joint.sampled, *joint.unseen):
        if variable.prior:
            values = joint.derive_implied(NUMPY, values)
            given = variable.prior_arguments(values)
            values[variable.name] = densities.draw(variable.prior, given, rng, (count, *variable.shape))
    for effect in joint.effects:
        if effect.prior:
            mean, covariance = effect.gaussian()
            noise = np.linalg.cholesky(covariance) @ rng.standard_normal((*effect.raw.shape, count))
            values[effect.raw.name] = mean + np.moveaxis(noise, -1, 0)
    values = joint.derive_ages(NUMPY, joint.derive_implied(NUMPY, values))
    for path in joint.paths:
        values |= path.process.derive(NUMPY, values)
    return {name: np.broadcast_to(value, (count, *value.shape[-4:])) for name, value in values.items()}


def draw_whole(joint: Joint, count: int, rng: np.random.Generator) -> Values:
    """Every variable of the joint model."""
    values = draw_parameters(joint, count, rng)
    raws = {path.raw.name: np.empty((count, *path.raw.shape)) for path in joint.paths}
    for draw in range(count):
        one = {name: value[draw] for name, value in values.items()}
        for path in joint.paths:
            raws[path.raw.name][draw] = one[path.raw.name] = path.simulate(one, rng)
            one |= path.increments(NUMPY, one)
    return joint.derive_times(NUMPY, values | raws)
