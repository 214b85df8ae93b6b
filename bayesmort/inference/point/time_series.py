"""The time series of a point fit's period, cohort and covariate factors, and paths simulated from them."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort.inference.point.normalise import common_counterparts
from bayesmort.inference.point.support import supported
from bayesmort.modelling.factors.paths import ObservedPath
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.processes.base import PRESAMPLE, Curve, Figures, FittedCurve
from bayesmort.modelling.structure.future import stream
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term

# A cohort with fewer cells or deaths than these is barely seen: its estimate is mostly noise.
_FEWEST_CELLS, _FEWEST_DEATHS = 4, 10
_FEWEST_SHARED_YEARS = 3
_PATHS_IN_A_BLOCK = 2000


@dataclass(frozen=True, eq=False)
class _Row:
    """One curve of a time factor; `at` is its population, sex and rank."""

    term: Term
    at: tuple[int, ...]
    label: str
    known: np.ndarray
    index: FittedCurve
    figures: Figures


def process_estimates(structure: Structure, estimates: Values) -> dict[Variable, np.ndarray]:
    """Each process's figures, such as `NAME_drift` and `NAME_sigma`."""
    rows, found = _rows(structure, estimates), {}
    for name, path in structure.paths.items():
        figures = [row.figures for row in rows if row.term.name == name]
        scales = {"sigma": _yearly_scale(structure.grid, structure.spec.term(name))}
        for suffix, first in figures[0].items():
            lags = ("lag", np.arange(1, np.size(first) + 1)) if np.size(first) > 1 else None
            variable = Variable(f"{path.name}_{suffix}", (*path.value.axes[:3], lags))
            found[variable] = np.reshape([one[suffix] for one in figures], variable.shape) * scales.get(suffix, 1)
    return found


def simulate_paths(structure: Structure, estimates: Values, horizon: int, paths: int, seed: int) -> Values:
    """Each `NAME_future`, and each factor that is unknown in some years or cohorts, with a leading axis of paths.

    The first years of a path do not depend on the horizon, nor does any on the order of the series.
    """
    rows = _rows(structure, estimates)
    drawn = {f"{path.name}_future": np.empty((paths, *path.future(horizon).shape)) for path in structure.paths.values()}
    # A shock was measured from the trend's estimate, so its year keeps that.
    shocked = np.isin(structure.grid.years, structure.shock_years)
    redrawn = {row: ~row.known & (row.term.by_cohort or ~shocked) for row in rows}
    for name in {row.term.time.name for row in rows if redrawn[row].any()}:
        drawn[name] = np.repeat(estimates[name][None], paths, axis=0)
    for group in _groups(structure, rows):
        label, years, root = group[0].label, len(group[0].known), _correlation_root(group)
        for start in range(0, paths, _PATHS_IN_A_BLOCK):
            block = slice(start, min(start + _PATHS_IN_A_BLOCK, paths))
            rng = stream(seed, f"{label} from path {start}")
            noise = rng.standard_normal((PRESAMPLE + years + horizon, block.stop - start, len(group))) @ root
            if freedom := group[0].term.time.freedom:
                # Heavy tails in the future, at the variance that was fitted.
                squares = stream(seed, f"{label} tails {start}").chisquare(freedom, (horizon, noise.shape[1], 1))
                noise[PRESAMPLE + years :] *= np.sqrt((freedom - 2) / squares)
            for row, own in zip(group, noise.T, strict=True):
                path = row.index.draw(own * _yearly_scale(structure.grid, row.term))
                name, (population, sex, rank) = row.term.time.name, row.at
                drawn[f"{name}_future"][block, population, sex, rank] = path[:, years:]
                if redrawn[row].any():
                    np.copyto(drawn[name][block, population, sex, rank], path[:, :years], where=redrawn[row])
    for covariate in structure.paths.values():
        if isinstance(covariate, ObservedPath) and covariate.positive:
            drawn[f"{covariate.name}_future"] = np.exp(drawn[f"{covariate.name}_future"])
    return drawn


def _yearly_scale(grid: Grid, term: Term) -> float:
    """A walk's mean over w years steps with (2w² + 1) / 3w² of the variance of its value in their middle year."""
    width = grid.period_width
    return float(np.sqrt(3 * width**2 / (2 * width**2 + 1))) if term.is_period and not term.stationary else 1


def _rows(structure: Structure, estimates: Values) -> list[_Row]:
    grid, rows = supported(structure).grid, []
    for name, path in structure.paths.items():
        term, time = structure.spec.term(name), path.time
        assert time.process
        window = structure.trend_window if term.is_period else None
        curves = path.walk if isinstance(path, ObservedPath) else estimates[path.name]
        known = _known(grid, term)
        labels = np.reshape(grid.series_labels(time.by), grid.sizes(time.by))
        for at in np.ndindex(curves.shape[:-1]):
            label = f"{time.name} {labels[at[:2]]}".strip()
            curve = Curve(time, label, curves[at], known[at[:2]][0], structure.unit(term), window)
            rows.append(_Row(term, at, f"{label} {at[2]}", curve.known, *time.process.estimate(curve)))
    return rows


def _known(grid: Grid, term: Term) -> np.ndarray:
    time = term.time
    if term.is_regressor:
        return np.ones((*grid.sizes(time.by), 1, len(grid.years)), dtype=bool)
    if term.is_period:
        return grid.seen("year", time.by)
    cells = grid.by_cohort(grid.pooled(grid.mask, time.by) > 0)[:, :, None]
    deaths = grid.by_cohort(grid.pooled(grid.deaths, time.by))[:, :, None]
    well_seen = (cells >= _FEWEST_CELLS) & (deaths >= _FEWEST_DEATHS)
    # In a small table every cohort is barely seen, and the process must be fitted to something.
    enough = well_seen.sum(axis=-1, keepdims=True) >= np.maximum((cells > 0).sum(axis=-1, keepdims=True) / 2, 4)
    return np.where(enough, well_seen, cells > 0)


def _groups(structure: Structure, rows: list[_Row]) -> list[list[_Row]]:
    """The sets of rows that move together, each in the order of its labels."""
    grid, terms, groups = structure.grid, structure.spec.terms, defaultdict(list)
    # Terms that are partners go by the first of them, and stay apart only where each would.
    leaders, apart = {}, dict[str, set[str]]()
    for term in map(structure.spec.term, structure.paths):
        leader = leaders[term.name] = [*term.partners(terms), term][0].name
        apart[leader] = apart.get(leader, own := _apart(structure, term)) & own
    for row in sorted(rows, key=lambda row: row.label):
        (first, sex, _), leader = row.at, leaders[row.term.name]
        places = {name: grid.index(name)[first] if "population" in row.term.time.by else first for name in grid.groups}
        places |= {"population": first, "sex": sex}
        groups[leader, *(places[dim] for dim in sorted(apart[leader]))].append(row)
    return list(groups.values())


def _apart(structure: Structure, term: Term) -> set[str]:
    """The dims along which a term's innovations are independent."""
    if "series" in term.time.correlate or term.age.shape == "splines":
        return set()
    # Deviations that were made to sum to zero cannot move independently.
    shared = sorted(common_counterparts(structure.spec, term), key=lambda one: not one.groupings)
    paired = {"sex"} if "sexes" in term.time.correlate else set()
    together = {"population"} if not shared and term.name in structure.moving_together else set()
    return set(shared[0].time.by if shared else SERIES_DIMS) - paired - together


def _correlation_root(group: list[_Row]) -> np.ndarray:
    """The symmetric square root of the correlations, each taken over the years that both rows have."""
    errors = np.array([row.index.innovations for row in group])
    present, errors = np.isfinite(errors).astype(float), np.nan_to_num(errors)
    squares = errors**2 @ present.T
    usable = (present @ present.T >= _FEWEST_SHARED_YEARS) & (squares * squares.T > 0)
    sample = np.divide(errors @ errors.T, np.sqrt(squares * squares.T), out=np.zeros(usable.shape), where=usable)
    # With more rows than years the sample says that some contrasts never move. Like rows are then drawn towards their
    # mean correlation, within a population or between two, as are those with no years in common.
    kinds = np.array([f"{row.term.time.name} {row.at[2]}" for row in group])
    others, mean = ~np.eye(len(group), dtype=bool), np.zeros(usable.shape)
    within = np.equal.outer(*2 * [[row.at[0] for row in group]])
    for first, second, same in {(kinds[i], kinds[j], within[i, j]) for i, j in np.argwhere(usable & others)}:
        pairs = np.outer(kinds == first, kinds == second) & (within == same) & others
        mean[pairs] = sample[pairs & usable].mean()
    trust = usable * min(1.0, (present.any(axis=0).sum() - 1) / len(group))
    sizes, directions = np.linalg.eigh(np.where(others, trust * sample + (1 - trust) * mean, 1.0))
    root = directions * np.sqrt(np.where(sizes > 1e-10, sizes, 0)) @ directions.T
    return root / np.linalg.norm(root, axis=0)
