"""Draw the future of every time factor from each posterior draw. It touches no data, so this is the joint posterior."""

import zlib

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


def draw_future(structure: Structure, values: Values, horizon: int, seed: int) -> Values:
    """Each `NAME_future` and the noise of stalls, from values with one leading axis of draws.

    It goes on from any noise that they hold.
    """
    draws, paths = len(next(iter(values.values()))), structure.paths.values()
    noise = {
        key: _after(values.get(variable.name), standard_noise(variable, draws, seed))
        for key, variable in structure.future_noise(horizon).items()
    }
    futures = {f"{path.name}_future": path.extend(NUMPY, values, noise, horizon) for path in paths}
    return futures | ({STALL_NOISE.name: noise[STALL_NOISE.name]} if structure.stalls else {})


def _after(sampled: np.ndarray | None, fresh: np.ndarray) -> np.ndarray:
    if sampled is None:
        return fresh
    return np.concatenate([sampled, fresh[..., sampled.shape[-1] :]], axis=-1)[..., : fresh.shape[-1]]
