"""Forecast paths of a point fit."""

import numpy as np

from bayesmort.structure.default_priors import process_orders
from bayesmort.structure.future import standard_noise, stream
from bayesmort.structure.predictor import Structure
from bayesmort.structure.time_factors import CovariatePath
from bayesmort.structure.variables import Values


def simulate_paths(structure: Structure, estimates: Values, horizon: int, paths: int, seed: int) -> Values:
    drawn = {}
    for path in structure.paths.values():
        past = path.walk if isinstance(path, CovariatePath) else estimates[path.name]
        noise, steps = standard_noise(path.future(horizon), paths, seed), np.diff(past)
        sigma = steps.std(axis=-1, ddof=1, keepdims=True)
        if process_orders(path.time, bayesian=False)[1]:
            error = stream(seed, path.name).standard_normal((paths, *sigma.shape)) / np.sqrt(steps.shape[-1])
            future = past[..., -1:] + np.cumsum(steps.mean(axis=-1, keepdims=True) + sigma * (error + noise), axis=-1)
        else:
            future, mean = np.empty_like(noise), past.mean(axis=-1)
            last = past[..., -1]
            for step in range(horizon):
                last = future[..., step] = mean + 0.8 * (last - mean) + sigma[..., 0] * noise[..., step]
        positive = isinstance(path, CovariatePath) and (path.observed > 0).all()
        drawn[f"{path.name}_future"] = np.exp(future) if positive else future
    return drawn
