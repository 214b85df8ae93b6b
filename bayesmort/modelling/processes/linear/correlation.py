"""Correlated innovations: across the factors of a series, and across series.

Each class turns independent standard normals into correlated ones (`mix`) and back (`unmix`). LKJ priors are put on
canonical partial correlations, which are independent Beta variables (Lewandowski, Kurowicka and Joe, 2009).
"""

import math
from collections.abc import Sequence
from itertools import batched

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import Array, Arrays, Operand, added
from bayesmort.modelling.parameters.priors import Prior, prior
from bayesmort.modelling.parameters.series import By, Series
from bayesmort.modelling.parameters.slots import Priors
from bayesmort.modelling.parameters.variables import Axes, Axis, Values, Variable, axes
from bayesmort.modelling.processes.base import TimeFactor

# Beyond this many series a full matrix has more correlations than some decades of data can inform.
_MOST_SERIES_FOR_LKJ = 4
# Up to this many series, a common shock is too vague to be moved with its loadings, and is integrated out. That ties
# their scales together, at a cost that grows with the square of their number.
_MOST_SERIES_FOR_VAGUE_SHOCK = 16
# Another mode is looked for where some loading differs so much, unless the pilot's log odds against it exceed this.
_MODE_GAP, _MODE_LOG_ODDS, _MOST_OTHER_MODES = 0.3, 15.0, 2


def _partial_prior(rows: list[str], priors: Priors, size: int, column: int) -> Prior:
    if (lkj := priors.require(rows[-1])).fixed:
        return prior("Fixed", value=(1 + _fixed_partial(rows, priors, column)) / 2)
    shape = lkj["eta"] + (size - 2 - column) / 2
    return prior("Beta", alpha=shape, beta=shape)


def _fixed_partial(rows: list[str], priors: Priors, column: int) -> float:
    if priors.require(rows[-1])["value"] == 0:
        return 0.0
    if free := [name for name in rows if not priors.fixed(name)]:
        raise BayesmortError(f"{rows[-1]!r} can be fixed at 0, or at another value if {free[0]!r} is fixed too.")
    lower = np.tri(len(rows) + 1, k=-1) * np.array([[0.0], *([priors.require(name)["value"]] for name in rows)])
    matrix = lower + lower.T + np.eye(len(lower))
    if np.linalg.eigvalsh(matrix)[0] < 1e-9:
        raise BayesmortError(
            f"No correlation matrix has the values at which {rows[-1]!r} is fixed. Move them towards 0."
        )
    row = np.linalg.cholesky(matrix)[-1]
    return float(row[column] / np.linalg.norm(row[column:]))


def _dot(first: Sequence[Operand], second: Sequence[Operand]) -> Array:
    return added(a * b for a, b in zip(first, second, strict=False))


class CorrelationRow:
    """How a factor, or a series, moves with the earlier ones: its row of a correlation matrix of this `size`."""

    def __init__(self, pairs: list[str], where: Axes, rows: list[str], size: int, priors: Priors) -> None:
        """`pairs` name its partial correlations, and `rows` the priors of the rows from the second to this one."""
        self.variables = [
            Variable(f"{pair}_corr_raw", where, _partial_prior(rows, priors, size, at), hyper=True, reported=False)
            for at, pair in enumerate(pairs)
        ]

    def root(self, xp: Arrays, values: Values) -> list[Operand]:
        """Its row of the Cholesky factor, from the partial correlations mapped to (0, 1)."""
        row: list[Operand] = [1.0]
        for share in (values[variable.name] for variable in self.variables):
            row[-1:] = (2 * share - 1) * row[-1], row[-1] * 2 * xp.sqrt(share * (1 - share))
        return row

    def mix(self, xp: Arrays, values: Values, earlier: list[Array], own: Array) -> Array:
        return _dot(self.root(xp, values), [*earlier, own]) if earlier else own

    def unmix(self, xp: Arrays, values: Values, earlier: list[Array], mixed: Array) -> tuple[Array, Operand]:
        """Its own part, and the log of that part's scale."""
        row = self.root(xp, values)
        return ((mixed - _dot(row, earlier)) / row[-1], xp.log(row[-1])) if earlier else (mixed, 0.0)

    def correlations(self, xp: Arrays, values: Values, earlier: Sequence["CorrelationRow"]) -> list[Array]:
        return [_dot(other.root(xp, values), self.root(xp, values)) for other in earlier]


class Independent:
    """No correlation across series; the base of the kinds that have some."""

    tied: By = ()
    common_is_vague = True
    variables: Sequence[Variable] = ()
    derived: Sequence[Variable] = ()
    common: Variable | None = None

    def mix(self, xp: Arrays, values: Values, own: Array, common: Operand) -> Array:
        return own

    def unmix(self, xp: Arrays, values: Values, mixed: Array, common: Operand) -> tuple[Array, Operand]:
        """The independent parts, and the log of each series' scale."""
        return mixed, 0.0

    def derive(self, xp: Arrays, values: Values) -> Values:
        return {}

    def start(self, steps: np.ndarray) -> Values:
        """Rough values, from the steps of a pilot path."""
        return {}

    def other_starts(self, steps: np.ndarray, values: Values) -> list[Values]:
        return []


class CommonShock(Independent):
    """Each series' innovation is correlated with a shock that all share, which is a variable of the model."""

    def __init__(self, name: str, series: Series, by: By, steps: Axis, priors: Priors, shock: Prior) -> None:
        self.common = Variable(f"{name}_common", axes(series, (), last=steps), shock, reported=False)
        self._loading = f"{name}_common_corr"
        self.common_is_vague = bool(np.prod(series.sizes(by)) <= _MOST_SERIES_FOR_VAGUE_SHOCK)
        loading = Variable(self._loading, axes(series, by), priors.require(self._loading), hyper=self.common_is_vague)
        self.variables = [loading, self.common]

    def loading(self, xp: Arrays, values: Values) -> Array:
        return values[self._loading]

    def mix(self, xp: Arrays, values: Values, own: Array, common: Operand) -> Array:
        loading = self.loading(xp, values)
        return loading * common + xp.sqrt(1 - loading * loading) * own

    def unmix(self, xp: Arrays, values: Values, mixed: Array, common: Operand) -> tuple[Array, Operand]:
        loading = self.loading(xp, values)
        scale = xp.sqrt(1 - loading * loading)
        return (mixed - loading * common) / scale, xp.log(scale)

    def start(self, steps: np.ndarray) -> Values:
        return {self._loading: _likely_loadings(steps)[0] if self.common_is_vague else np.array(0.5)}

    def other_starts(self, steps: np.ndarray, values: Values) -> list[Values]:
        if not self.common_is_vague:
            return []
        known = [values[self._loading]]
        for loadings in _likely_loadings(steps):
            if all(np.abs(loadings - other).max() > _MODE_GAP for other in known):
                known.append(loadings)
        return [{self._loading: loadings} for loadings in known[1 : 1 + _MOST_OTHER_MODES]]


class PairedSexes(CommonShock):
    """The sexes of each population share a shock. Only their correlation is identified, so they load on it alike."""

    def __init__(self, name: str, series: Series, by: By, steps: Axis, priors: Priors, shock: Prior) -> None:
        self._correlation, by = f"{name}_sex_corr", tuple(dim for dim in by if dim != "sex")
        self.common = Variable(f"{name}_pair_common", axes(series, by, last=steps), shock, reported=False)
        correlation = Variable(self._correlation, axes(series, by), priors.require(self._correlation), hyper=True)
        self.variables, self._each_sex = [correlation, self.common], np.ones((1, len(series.sexes), 1, 1))

    def loading(self, xp: Arrays, values: Values) -> Array:
        return xp.sqrt(values[self._correlation]) * self._each_sex

    def start(self, steps: np.ndarray) -> Values:
        return {self._correlation: np.array(0.75)}

    def other_starts(self, steps: np.ndarray, values: Values) -> list[Values]:
        return []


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


class SeriesMatrix(Independent):
    """A full correlation matrix among a few series."""

    def __init__(self, name: str, series: Series, by: By, priors: Priors) -> None:
        self.tied, self._sizes = by, series.sizes(by)
        labels, lkj, where = series.series_labels(by), f"{name}_series_corr", axes(series, ())
        self._rows = [
            CorrelationRow([f"{name}_{row}_{at}" for at in range(row)], where, [lkj] * row, len(labels), priors)
            for row in range(len(labels))
        ]
        self.variables = [variable for row in self._rows for variable in row.variables]
        pairs = np.array([f"{other}, {label}" for row, label in enumerate(labels) for other in labels[:row]])
        self.derived = [Variable(lkj, axes(series, (), last=(f"{name}_pair", pairs)))]

    def mix(self, xp: Arrays, values: Values, own: Array, common: Operand) -> Array:
        parts = self._split(own)
        return self._join(xp, [row.mix(xp, values, parts[:at], parts[at]) for at, row in enumerate(self._rows)])

    def unmix(self, xp: Arrays, values: Values, mixed: Array, common: Operand) -> tuple[Array, Operand]:
        found: list[tuple[Array, Operand]] = []
        for row, part in zip(self._rows, self._split(mixed), strict=True):
            found.append(row.unmix(xp, values, [own for own, _ in found], part))
        parts, log_scales = zip(*found, strict=True)
        return self._join(xp, parts), self._join(xp, [np.zeros((1, 1, 1, 1)), *log_scales[1:]])

    def derive(self, xp: Arrays, values: Values) -> Values:
        pairs = [one for at, row in enumerate(self._rows) for one in row.correlations(xp, values, self._rows[:at])]
        return {self.derived[0].name: xp.concatenate(pairs)}

    def _split(self, value: Array) -> list[Array]:
        return [value[..., p : p + 1, s : s + 1, :, :] for p, s in np.ndindex(self._sizes)]

    def _join(self, xp: Arrays, parts: Sequence[Array]) -> Array:
        return xp.concatenate([xp.concatenate(sexes, -3) for sexes in batched(parts, self._sizes[1])], -4)


def across_series(time: TimeFactor, series: Series, steps: Axis, priors: Priors) -> Independent:
    name, by, sizes = time.name, time.by, series.sizes(time.by)
    if "series" in time.correlate and math.prod(sizes) > _MOST_SERIES_FOR_LKJ:
        return CommonShock(name, series, by, steps, priors, time.innovations)
    if "series" in time.correlate and math.prod(sizes) > 1:
        return SeriesMatrix(name, series, by, priors)
    if "sexes" in time.correlate and sizes[1] > 1:
        return PairedSexes(name, series, by, steps, priors, time.innovations)
    return Independent()
