"""Non-centred coordinates for the paths of any process that supplies its precision.

Where the data say little, a path's wiggles shrink with its volatility and follow its partners', which makes funnels.
In one column of the `basis`, though, all the paths and common shocks are only a few coefficients, whose Gaussian
posterior has a closed form under any hyperparameters. So the sampler moves standard normals, and each column's Cholesky
factor turns them into coefficients: centred where the data outweigh the prior, and non-centred where they do not.
"""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand, added
from bayesmort.inference.coordinates.basis import Expansion, LinearProcess, PathExpansion, linear, time_basis
from bayesmort.inference.coordinates.correlated import LagShift, lagged_partners
from bayesmort.inference.point.objectives import cell_weights
from bayesmort.modelling.factors.paths import Path
from bayesmort.modelling.parameters.series import By, first_dim
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.structure.joint import Joint

# The upper triangle of a symmetric matrix over the unknowns, less its zeros. An entry varies by series and column.
type Triangle = dict[tuple[int, int], Array]


@dataclass(frozen=True)
class _Unknown:
    """A row of each column's precision: all the series of an expansion, or one place along its `tied` dims."""

    of: Expansion
    series: tuple[int, ...]
    # 1 in those series, else 0.
    mask: np.ndarray

    @classmethod
    def all_of(cls, expansion: Expansion, tied: By) -> list["_Unknown"]:
        apart = [size if dim in tied else 1 for dim, size in zip(SERIES_DIMS, expansion.series, strict=True)]
        masks = np.eye(math.prod(apart)).reshape(-1, *apart, 1, 1) * np.ones((*expansion.series, 1, 1))
        return [cls(expansion, tuple(np.floor_divide(expansion.series, apart)), mask) for mask in masks]

    def taken(self, xp: Arrays, x: Array) -> Array:
        """Its series of an array over the expansion's."""
        return x if self.mask.all() else _pooled(xp, x * self.mask, self.series)

    def placed(self, x: Array) -> Array:
        """Among the expansion's series, with zeros in the others."""
        return x if self.mask.all() else x * self.mask


class NonCentredPaths:
    """Of one of the `path_groups`. The coordinates are zero at an anchor, whose fit stands in for the data."""

    def __init__(self, joint: Joint, paths: list[Path], factors: Values, anchor: Values) -> None:
        """`anchor` has the hyperparameters and raw paths, and `factors` the predictor's factors to go with them."""
        structure, grid = joint.structure, joint.structure.grid
        terms = {path: structure.spec.term(term) for term, path in structure.paths.items()}
        weights, times = cell_weights(structure, factors), structure.fitted_times(factors)
        ages = {
            path: structure.sides(terms[path], factors, times)[0]
            * grid.gathered(factors.get(f"{terms[path].age.name}_gauge", np.ones((1, 1, 1, 1))), path.time.by)
            for path in paths
        }

        def over_time(first: Path, second: Path) -> np.ndarray:
            cells = weights * (ages[first] * ages[second]).swapaxes(-1, -2)
            totals = grid.by_cohort(cells) if paths[0].dim == "cohort" else cells.sum(axis=2)
            by = (first_dim(paths[0].time.by) or "population", "sex")
            return grid.pooled(totals[..., paths[0].span], by)

        columns = time_basis(paths[0], over_time(paths[0], paths[0]), anchor)
        self._paths = [PathExpansion(path, columns, joint.sampled) for path in paths]
        shocks = [one.shock(common, anchor) for one in self._paths if (common := one.path.process.common)]
        known = [shock for shock in shocks if shock.variables[0] not in _vague_shocks(paths)]
        # A well known shock keeps its own coordinates, and the paths are non-centred given it.
        self._moved = [one for one in (*self._paths, *shocks) if one not in known]
        self.variables = [variable for expansion in self._moved for variable in expansion.variables]
        tied = paths[0].process.tied
        unknowns = self._unknowns = [one for each in (*self._moved, *known) for one in _Unknown.all_of(each, tied)]

        # All that does not depend on the hyperparameters: the data's, and the shocks' own prior.
        self._information: Triangle = {}
        for (j, one), (k, other) in combinations_with_replacement(enumerate(unknowns), 2):
            first, second, overlap = one.of, other.of, one.mask * other.mask
            if isinstance(first, PathExpansion) and isinstance(second, PathExpansion) and overlap.any():
                each = (first.factors * second.factors) @ over_time(first.path, second.path)[..., None]
                own = first.own_information(structure.unit(terms[first.path])) if j == k else 0.0
                self._information[j, k] = _pooled(NUMPY, each.swapaxes(-1, -2) * overlap, one.series) + own
            elif j == k:
                self._information[j, k] = np.ones(len(columns))

        self._shifts = [
            LagShift(path, partners, self._information[j, j])
            for j, path in enumerate([] if tied else self._paths)
            if (partners := lagged_partners(path, self._paths[:j]))
        ]
        moved = {one.of.name: one.of.coefficients(NUMPY, anchor) for one in unknowns}
        plain = dict(moved)
        for shift in self._shifts:
            plain[shift.name] = moved[shift.name] - shift(NUMPY, anchor, plain, moved)
        # The precision times the mean: with the information, all that the data say.
        self._weighted: list[Operand] = [0.0] * len(unknowns)
        means = [one.taken(NUMPY, plain[one.of.name]) for one in unknowns]
        for (j, k), entry in self._precision(NUMPY, anchor).items():
            self._weighted[j] += entry * means[k]
            if k > j:
                self._weighted[k] += _pooled(NUMPY, entry * means[j], unknowns[k].series)

    def __call__(self, xp: Arrays, free: Values, hypers: Values) -> Array:
        """Turn the sampler's coordinates in `free` into the raw paths, means and shocks; returns the log-Jacobian."""
        unknowns, precision, weighted = self._unknowns, self._precision(xp, hypers), list(self._weighted)
        variances, slopes = {}, {}
        for j in (j for j, one in enumerate(unknowns) if one.of in self._moved):
            variances[j] = 1 / precision[j, j]
            slopes[j] = {k: precision[j, k] * variances[j] for k in range(j + 1, len(unknowns)) if (j, k) in precision}
            for k, slope in slopes[j].items():
                series = unknowns[k].series
                weighted[k] = weighted[k] - _pooled(xp, slope * weighted[j], series)
                for last in (last for last in slopes[j] if last >= k):
                    precision[k, last] = precision.get((k, last), 0) - _pooled(xp, slope * precision[j, last], series)
        found: dict[int, Array] = {}
        for j, one in reversed(list(enumerate(unknowns))):
            if j not in variances:
                found[j] = one.taken(xp, one.of.coefficients(xp, free))
                continue
            found[j] = variances[j] * weighted[j] + xp.sqrt(variances[j]) * one.taken(xp, one.of.coordinates(xp, free))
            for k, slope in slopes[j].items():
                found[j] = found[j] - slope * found[k]
        plain: Values = {}
        for j, one in enumerate(unknowns):
            plain[one.of.name] = plain.get(one.of.name, 0) + one.placed(found[j])
        moved = dict(plain)
        for shift in self._shifts:
            moved[shift.name] = plain[shift.name] + shift(xp, hypers, plain, moved)
        for expansion in self._moved:
            free |= expansion.values(xp, hypers, moved[expansion.name])
        return 0.5 * added(xp.total(xp.log(variance)) for variance in variances.values())

    def _precision(self, xp: Arrays, hypers: Values) -> Triangle:
        """The prior's part comes from what a unit innovation in each unknown does to each path's independent shocks."""
        unknowns = self._unknowns
        prior: Triangle = {}
        for path in self._paths:
            process = path.path.process
            names = [one.name for one in (*process.earlier, process, process.common) if one]
            slopes = [
                (j, path.process.standardised(xp, hypers, {one.of.name: one.mask}))
                for j, one in enumerate(unknowns)
                if one.of.name in names
            ]
            for (j, first), (k, second) in combinations_with_replacement(slopes, 2):
                prior[j, k] = prior.get((j, k), 0) + _pooled(xp, first * second, unknowns[j].series)
        norms = [one.taken(xp, one.of.innovation_norms(xp, hypers)) for one in unknowns]
        return self._information | {
            (j, k): entry * (norms[j] * norms[k]) + self._information.get((j, k), 0) for (j, k), entry in prior.items()
        }


def path_groups(joint: Joint) -> list[list[Path]]:
    """Paths that can be non-centred together. Each varies over all the series dims of those after it."""
    held = {one.name for one in joint.soft_constraints}
    paths = [
        path
        for path in joint.estimated
        if isinstance(path.process, LinearProcess) and path.name not in held
        if path.raw.shape[2] == 1 and path.raw.shape[3] > 2
    ]
    groups: list[list[Path]] = []
    for path in sorted(paths, key=lambda path: -math.prod(path.raw.shape[:2])):
        if group := next((group for group in groups if _may_join(path, group)), None):
            group.append(path)
        else:
            groups.append([path])
    return groups


def tied_hypers(groups: list[list[Path]]) -> dict[str, By]:
    """A vague shock follows the hyperparameters of every series that shares it, so along those dims they meet."""
    return {
        variable.name: tuple(dim for dim in SERIES_DIMS if any(dim not in shock.dims for shock in shocks))
        for group in groups
        if (shocks := _vague_shocks(group))
        for path in group
        for variable in path.variables
        if variable.hyper
    }


def _vague_shocks(group: list[Path]) -> list[Variable]:
    return [path.process.common for path in group if path.process.common and linear(path).common_is_vague]


def _may_join(path: Path, group: list[Path]) -> bool:
    """A path that series share would tie their own hyperparameters too, which is worth its cost only for a shock."""

    def within(inner: Variable, outer: Variable) -> bool:
        return all(np.less_equal(inner.shape[:2], outer.shape[:2]))

    if len({first_dim(one.time.by) for one in (*group, path)} - {""}) > 1:
        return False
    if "cohort" in (path.dim, group[0].dim) or not within(path.raw, group[-1].raw):
        return False
    if path.process.tied or group[0].process.tied:
        # The elimination will tie all their series together.
        return path.process.tied == group[0].process.tied or path.raw.shape[:2] == (1, 1)
    shocks = [one.process.common for one in (*group, path) if one.process.common]
    if shocks and not all(within(shock, path.raw) and shock.shape == shocks[0].shape for shock in shocks):
        # The shocks are eliminated last.
        return False
    return bool(_vague_shocks([*group, path])) or all(
        within(v, path.raw) for other in group for v in other.variables if v.hyper
    )


def _pooled(xp: Arrays, x: Array, into: tuple[int, ...]) -> Array:
    """Summed down to so many populations and sexes."""
    summed = tuple(axis for axis, kept in zip((-4, -3), into, strict=True) if x.shape[axis] > kept)
    return xp.sum(x, summed) if summed else x
