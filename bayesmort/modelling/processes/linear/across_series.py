"""ARIMA processes whose innovations are correlated across series."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import batched

import numpy as np

from bayesmort.backends.arrays import Array, Arrays, Operand
from bayesmort.modelling.parameters.variables import Values, Variable, axes
from bayesmort.modelling.processes.base import Setting
from bayesmort.modelling.processes.linear.correlation import CorrelationRow
from bayesmort.modelling.processes.linear.dynamics import ArimaDynamics

# Beyond this many series a full matrix has more correlations than some decades of data can inform.
_MOST_SERIES_FOR_LKJ = 4
# Up to this many series, a common shock is too vague to be moved with its loadings, and is integrated out. That ties
# their scales together, at a cost that grows with the square of their number.
_MOST_SERIES_FOR_VAGUE_SHOCK = 16
# Another mode is looked for where some loading differs so much, unless the pilot's log odds against it exceed this.
_MODE_GAP, _MODE_LOG_ODDS, _MOST_OTHER_MODES = 0.3, 15.0, 2


def kind_of_dynamics(setting: Setting) -> type[ArimaDynamics]:
    correlate, sizes = setting.time.correlate, setting.grid.sizes(setting.time.by)
    if "series" in correlate and math.prod(sizes) > 1:
        return _CommonShock if math.prod(sizes) > _MOST_SERIES_FOR_LKJ else _SeriesMatrix
    return _PairedSexes if "sexes" in correlate and sizes[1] > 1 else ArimaDynamics


class _SharedShock(ArimaDynamics):
    """Each series' innovation is correlated with a `common` shock, which is a variable of the model."""

    common: Variable
    _correlation: Variable

    def future_noise(self, own: Variable) -> dict[str, Variable]:
        common = replace(own, name=f"{self.common.name}_future_noise", axes=(*self.common.axes[:3], own.axes[3]))
        return {self.name: own, self.common.name: common}

    def _loading(self, xp: Arrays, values: Values) -> Array:
        return values[self._correlation.name]

    def mixed(self, xp: Arrays, values: Values, own: Array, shocks: Values) -> Array:
        loading = self._loading(xp, values)
        return loading * shocks[self.common.name] + xp.sqrt(1 - loading * loading) * own

    def _unmixed(self, xp: Arrays, values: Values, mixed: Array, shocks: Values) -> tuple[Array, Operand]:
        loading = self._loading(xp, values)
        scale = xp.sqrt(1 - loading * loading)
        return (mixed - loading * shocks.get(self.common.name, 0.0)) / scale, xp.log(scale)


class _PairedSexes(_SharedShock):
    """The sexes of each population share a shock. Only their correlation is identified, so they load on it alike."""

    def _across_series(self, setting: Setting) -> list[Variable]:
        grid, name, by = setting.grid, f"{self.name}_sex_corr", tuple(dim for dim in setting.time.by if dim != "sex")
        pairs, self._each_sex = axes(grid, by, last=self._steps), np.ones((1, len(grid.sexes), 1, 1))
        self.common = Variable(f"{self.name}_pair_common", pairs, self.fitted_innovations, reported=False)
        self._correlation = Variable(name, axes(grid, by), setting.priors.require(name), hyper=True)
        return [self._correlation, self.common]

    def _loading(self, xp: Arrays, values: Values) -> Array:
        return xp.sqrt(values[self._correlation.name]) * self._each_sex

    def start(self, path: np.ndarray) -> Values:
        return super().start(path) | {self._correlation.name: np.array(0.75)}


class _CommonShock(_SharedShock):
    """All series share the shock, each with a loading of its own."""

    def _across_series(self, setting: Setting) -> list[Variable]:
        grid, by, name = setting.grid, setting.time.by, f"{self.name}_common_corr"
        self.common_is_vague = math.prod(grid.sizes(by)) <= _MOST_SERIES_FOR_VAGUE_SHOCK
        everywhere = axes(grid, (), last=self._steps)
        self.common = Variable(f"{self.name}_common", everywhere, self.fitted_innovations, reported=False)
        self._correlation = Variable(name, axes(grid, by), setting.priors.require(name), hyper=self.common_is_vague)
        return [self._correlation, self.common]

    def start(self, path: np.ndarray) -> Values:
        loadings = _likely_loadings(np.diff(path))[0] if self.common_is_vague else np.array(0.5)
        return super().start(path) | {self._correlation.name: loadings}

    def other_starts(self, path: np.ndarray, values: Values) -> list[Values]:
        known = [values[self._correlation.name]]
        for loadings in _likely_loadings(np.diff(path)) if self.common_is_vague else ():
            if all(np.abs(loadings - other).max() > _MODE_GAP for other in known):
                known.append(loadings)
        return [{self._correlation.name: loadings} for loadings in known[1 : 1 + _MOST_OTHER_MODES]]


def _likely_loadings(steps: np.ndarray) -> np.ndarray:
    """One-factor analysis of (population, sex, rank, step), by EM from each series as the shock: it has many maxima.

    The likeliest comes first.
    """
    centred = (steps - steps.mean(axis=-1, keepdims=True)).reshape(-1, steps[0, 0].size)
    scores = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300)
    correlations = scores @ scores.T
    loadings = np.clip(correlations, 0.1, 0.9)
    for _ in range(100):
        weights = loadings / (1 - loadings**2)
        precision = 1 + np.sum(weights * loadings, axis=1, keepdims=True)
        moments = weights @ correlations / precision
        explained = np.sum(moments * weights, axis=1, keepdims=True)
        deviance = np.sum(np.log(1 - loadings**2) + 1 / (1 - loadings**2), axis=1, keepdims=True)
        deviance += np.log(precision) - explained
        loadings = np.clip(moments * precision / (1 + explained), 0.1, 0.95)
    ranked = np.argsort(deviance.ravel(), kind="stable")
    log_odds = (deviance.ravel()[ranked] - deviance.min()) * centred.shape[1] / 2
    return loadings[ranked[~(log_odds > _MODE_LOG_ODDS)]].reshape(-1, *steps.shape[:2], 1, 1)


class _SeriesMatrix(ArimaDynamics):
    """A full correlation matrix among a few series."""

    def _across_series(self, setting: Setting) -> list[Variable]:
        name, grid, priors, by = self.name, setting.grid, setting.priors, setting.time.by
        self.tied, self._sizes = by, grid.sizes(by)
        labels, lkj, where = grid.series_labels(by), f"{name}_series_corr", axes(grid, ())
        self._rows = [
            CorrelationRow([f"{name}_{row}_{at}" for at in range(row)], where, [lkj] * row, len(labels), priors)
            for row in range(len(labels))
        ]
        pairs = np.array([f"{other}, {label}" for row, label in enumerate(labels) for other in labels[:row]])
        self.derived = [*self.derived, Variable(lkj, axes(grid, (), last=(f"{name}_pair", pairs)))]
        return [variable for row in self._rows for variable in row.variables]

    def derive(self, xp: Arrays, values: Values) -> Values:
        pairs = [one for at, row in enumerate(self._rows) for one in row.correlations(xp, values, self._rows[:at])]
        return super().derive(xp, values) | {self.derived[-1].name: xp.concatenate(pairs)}

    def mixed(self, xp: Arrays, values: Values, own: Array, shocks: Values) -> Array:
        parts = self._split(own)
        return self._join(xp, [row.mix(xp, values, parts[:at], parts[at]) for at, row in enumerate(self._rows)])

    def _unmixed(self, xp: Arrays, values: Values, mixed: Array, shocks: Values) -> tuple[Array, Operand]:
        found: list[tuple[Array, Operand]] = []
        for row, part in zip(self._rows, self._split(mixed), strict=True):
            found.append(row.unmix(xp, values, [own for own, _ in found], part))
        parts, log_scales = zip(*found, strict=True)
        return self._join(xp, parts), self._join(xp, [np.zeros((1, 1, 1, 1)), *log_scales[1:]])

    def _split(self, value: Array) -> list[Array]:
        return [value[..., p : p + 1, s : s + 1, :, :] for p, s in np.ndindex(self._sizes)]

    def _join(self, xp: Arrays, parts: Sequence[Array]) -> Array:
        return xp.concatenate([xp.concatenate(sexes, -3) for sexes in batched(parts, self._sizes[1])], -4)
