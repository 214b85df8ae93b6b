"""Coordinates in which linear paths stay nearly standard normal under any volatilities and correlations.

Where the data say little, a path's wiggles shrink with its volatility and follow its partners', which makes funnels.
Along one wave, though, all the paths and common shocks are only a few numbers, whose Gaussian posterior has a closed
form. So the sampler moves standard normals, and each wave's Cholesky factor turns them into amplitudes.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.inference.coordinates.path_echoes import Echo, partners_of
from bayesmort.inference.coordinates.path_waves import Channel, PathChannel, wave_columns
from bayesmort.inference.point.objectives import cell_weights
from bayesmort.modelling.factors.paths import Path
from bayesmort.modelling.parameters.series import SERIES_DIMS, By
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.structure.joint import Joint

# The upper triangle of a symmetric matrix over the channels, less its zeros. An entry varies by series and column.
type Triangle = dict[tuple[int, int], Array]


class PathCoordinates:
    """Of one of the `path_groups`. They are zero at an anchor, whose fit stands in for the data."""

    def __init__(self, joint: Joint, paths: list[Path], factors: Values, anchor: Values) -> None:
        """`anchor` has the hyperparameters and raw paths, and `factors` the predictor's factors to go with them."""
        structure, grid, time = joint.structure, joint.structure.grid, paths[0].time
        terms = {path: structure.spec.term(term) for term, path in structure.paths.items()}
        weights = cell_weights(structure, factors)
        ages = [structure.sides(terms[path], factors, structure.fitted_times(factors))[0] for path in paths]
        ages = [age * factors.get(f"{terms[path].age.name}_gauge", 1) for age, path in zip(ages, paths, strict=True)]

        def over_time(j: int, k: int) -> np.ndarray:
            cells = weights * (ages[j] * ages[k]).swapaxes(-1, -2)
            totals = grid.by_cohort(cells) if time.kind == "cohort" else cells.sum(axis=2)
            return totals[..., paths[0].span]

        columns = wave_columns(paths[0], over_time(0, 0), anchor)
        self._paths = [PathChannel(path, columns, joint.sampled) for path in paths]
        shocks = [channel.shock(common, anchor) for channel in self._paths if (common := channel.path.process.common)]
        self._channels: list[Channel] = [*self._paths, *shocks]
        self.variables = [variable for channel in self._channels for variable in channel.variables]
        # All that does not depend on the hyperparameters: the data's, and the shocks' own prior.
        self._information: Triangle = {(j, j): np.ones(len(columns)) for j in range(len(paths), len(self._channels))}
        for (j, first), (k, second) in combinations_with_replacement(enumerate(self._paths), 2):
            each = ((first.factors * second.factors) @ over_time(j, k)[..., None]).swapaxes(-1, -2)
            own = first.own_information(structure.unit(terms[first.path])) if j == k else 0.0
            self._information[j, k] = _pooled(NUMPY, each, each.shape[:2], first.series) + own
        self._echoes = [
            Echo(channel, partners, self._information[j, j])
            for j, channel in enumerate(self._paths)
            if (partners := partners_of(channel, self._paths[:j]))
        ]
        self._pulls = self._pulls_towards(anchor)

    def __call__(self, xp: Arrays, free: Values, hypers: Values) -> Array:
        """Turn the sampler's coordinates in `free` into the raw paths, means and shocks; returns the log-Jacobian."""
        channels, precision, pulls = self._channels, self._precision(xp, hypers), list(self._pulls)
        variances, slopes = [], []
        for j, channel in enumerate(channels):
            variances.append(1 / precision[j, j])
            slopes.append(
                {k: precision[j, k] * variances[j] for k in range(j + 1, len(channels)) if (j, k) in precision}
            )
            for k, slope in slopes[j].items():
                series = channel.series, channels[k].series
                pulls[k] = pulls[k] - _pooled(xp, slope * pulls[j], *series)
                for last in (last for last in slopes[j] if last >= k):
                    precision[k, last] = precision.get((k, last), 0) - _pooled(xp, slope * precision[j, last], *series)
        plain: Values = {}
        for j, channel in reversed(list(enumerate(channels))):
            plain[channel.name] = variances[j] * pulls[j] + xp.sqrt(variances[j]) * channel.coordinates(xp, free)
            for k, slope in slopes[j].items():
                plain[channel.name] = plain[channel.name] - slope * plain[channels[k].name]
        moved = dict(plain)
        for echo in self._echoes:
            moved[echo.name] = plain[echo.name] + echo(xp, hypers, plain, moved)
        for channel in channels:
            free |= channel.values(channel.settled(xp, hypers, moved[channel.name]))
        return 0.5 * sum(xp.total(xp.log(variance)) for variance in variances)

    def _precision(self, xp: Arrays, hypers: Values) -> Triangle:
        channels = self._channels
        prior: Triangle = {}
        order = {channel.name: j for j, channel in enumerate(channels)}
        for channel in self._paths:
            form = channel.path.process.standard_shock(xp, hypers)
            slopes = sorted((order[name], slope) for name, slope in form.items() if name in order)
            for (j, first), (k, second) in combinations_with_replacement(slopes, 2):
                prior[j, k] = prior.get((j, k), 0) + _pooled(xp, first * second, channel.series, channels[j].series)
        gains = [channel.gains(xp, hypers) for channel in self._paths]
        gains += [1.0 * shock.used for shock in channels[len(gains) :]]
        return self._information | {
            (j, k): entry * (gains[j] * gains[k]) + self._information.get((j, k), 0) for (j, k), entry in prior.items()
        }

    def _pulls_towards(self, anchor: Values) -> list[Array]:
        """The precision times the amplitudes."""
        channels, pulls = self._channels, [0.0] * len(self._channels)
        moved = {channel.name: channel.amplitudes(anchor) * ~channel.unseen for channel in channels}
        plain = dict(moved)
        for echo in self._echoes:
            plain[echo.name] = moved[echo.name] - echo(NUMPY, anchor, plain, moved)
        amplitudes = list(plain.values())
        for (j, k), entry in self._precision(NUMPY, anchor).items():
            pulls[j] += entry * amplitudes[k]
            if k > j:
                pulls[k] += _pooled(NUMPY, entry * amplitudes[j], channels[j].series, channels[k].series)
        return pulls


def path_groups(joint: Joint) -> list[list[Path]]:
    """Paths that can be followed together. Each varies over all the series dims of those after it."""
    pinned = {pin.name for pin in joint.pins}
    paths = [
        path
        for path in joint.estimated
        if path.time.kind in ("period", "cohort") and path.process.separates_along_waves
        if path.name not in pinned and path.raw.shape[2] == 1 and path.raw.shape[3] > 2
    ]
    groups: list[list[Path]] = []
    for path in sorted(paths, key=lambda path: -math.prod(path.raw.shape[:2])):
        if group := next((group for group in groups if _may_join(path, group)), None):
            group.append(path)
        else:
            groups.append([path])
    return groups


def tied_hypers(groups: list[list[Path]]) -> dict[str, By]:
    """A shock follows the hyperparameters of every series that shares it, so along those dims they meet directly."""
    return {
        variable.name: shared
        for group in groups
        if (shared := _sharing_a_shock(group))
        for path in group
        for variable in path.variables
        if variable.hyper
    }


def _sharing_a_shock(group: list[Path]) -> By:
    shocks = [path.process.common for path in group if path.process.common]
    return tuple(dim for dim in SERIES_DIMS if any(dim not in shock.dims for shock in shocks))


def _may_join(path: Path, group: list[Path]) -> bool:
    """A path that series share would tie their own hyperparameters too, which is worth its cost only for a shock."""

    def within(inner: Variable, outer: Variable) -> bool:
        return all(np.less_equal(inner.shape[:2], outer.shape[:2]))

    if "cohort" in (path.time.kind, group[0].time.kind) or not within(path.raw, group[-1].raw):
        return False
    if shocks := [one.process.common for one in (*group, path) if one.process.common]:
        # The shocks are eliminated last.
        return all(within(shock, path.raw) and shock.shape == shocks[0].shape for shock in shocks)
    return all(within(v, path.raw) for other in group for v in other.variables if v.hyper)


def _pooled(xp: Arrays, x: Array, over: tuple[int, ...], into: tuple[int, ...]) -> Array:
    """From so many populations and sexes, for all of which x stands, the sum over those that `into` lacks."""
    dropped = [(axis, size) for axis, size, kept in zip((-4, -3), over, into, strict=True) if size > kept]
    summed = tuple(axis for axis, _ in dropped if x.shape[axis] > 1)
    return (xp.sum(x, summed) if summed else x) * math.prod(size for axis, size in dropped if axis not in summed)
