"""Draw the future of every time factor from each posterior draw. It touches no data, so this is the joint posterior."""

import zlib
from dataclasses import replace
from functools import partial

import numpy as np

from bayesmort.backends.arrays import NUMPY
from bayesmort.modelling.parameters.densities import innovations
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.structure.stalls import STALL_NOISE


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A random stream of its own for each purpose, so that adding one never changes another's draws."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def standard_noise(variable: Variable, draws: int, seed: int) -> np.ndarray:
    """Drawn one step of the last axis at a time, so that a longer axis begins with a shorter one's draws."""
    *others, steps = variable.shape
    return np.moveaxis(innovations(variable.prior, stream(seed, variable.name), (steps, draws, *others)), 0, -1)


def _correlated_noise(variable: Variable, draws: int, seed: int, correlation: float) -> np.ndarray:
    """`standard_noise` of which the populations share a part. Heavy tails strike them all at once."""
    shared = replace(variable, name=f"{variable.name} of all", axes=(None, *variable.axes[1:]), prior=None)
    noise = np.sqrt(1 - correlation) * standard_noise(replace(variable, prior=None), draws, seed)
    noise += np.sqrt(correlation) * standard_noise(shared, draws, seed)
    if freedom := variable.prior and dict(variable.prior.parameters).get("nu"):
        squares = stream(seed, f"{variable.name} tails").chisquare(
            freedom, (shared.shape[-1], draws, *shared.shape[:-1])
        )
        noise *= np.sqrt(freedom / np.moveaxis(squares, 0, -1))
    return noise


def draw_future(structure: Structure, values: Values, horizon: int, seed: int) -> Values:
    """Each `NAME_future` and the noise of stalls, from values with one leading axis of draws.

    It goes on from any noise that they hold.
    """
    draws, paths = len(next(iter(values.values()))), structure.paths.values()
    moving = [path for name, path in structure.paths.items() if name in structure.moving_together]
    correlated = partial(_correlated_noise, correlation=structure.population_correlation)
    drawers = {key: correlated for path in moving for key in path.future_noise(horizon)}
    noise = {
        key: _after(values.get(variable.name), drawers.get(key, standard_noise)(variable, draws, seed))
        for key, variable in structure.future_noise(horizon).items()
    }
    futures = {f"{path.name}_future": path.extend(NUMPY, values, noise, horizon) for path in paths}
    return futures | ({STALL_NOISE.name: noise[STALL_NOISE.name]} if structure.stalls else {})


def _after(sampled: np.ndarray | None, fresh: np.ndarray) -> np.ndarray:
    if sampled is None:
        return fresh
    return np.concatenate([sampled, fresh[..., sampled.shape[-1] :]], axis=-1)[..., : fresh.shape[-1]]
