"""Clustering series by their effects: fuzzy c-means, k-means and Ward's method.

Nothing here depends on a user's seed or on the order of the series: the points are sorted before any start is chosen.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesmort._errors import BayesmortError, unknown, whole_number

type Floats = NDArray[np.float64]

METHODS = ("fuzzy", "kmeans", "ward")
_STARTS = 200
_MAX_STEPS = 3000
# Points closer than this, relative to the largest coordinate, are one point: separate fits of the same counts differ
# by rounding.
_SAME_POINT = 1e-9


def cluster(points: ArrayLike, clusters: int, method: str = "fuzzy") -> Floats:
    """Memberships (series, clusters) of `points` (series, features); each row sums to one.

    "fuzzy" is fuzzy c-means with fuzzifier 2; it and "kmeans" keep the best of 200 fixed starts. "ward" cuts Ward's
    tree. Clusters come largest total membership first, and equally large ones by their centres, lowest first
    coordinate first.
    """
    if method not in METHODS:
        raise unknown("clustering method", method, METHODS)
    points = _checked(points)
    clusters = whole_number("clusters", clusters, 1)
    distinct, which = _distinct(points)
    if clusters > len(points):
        raise BayesmortError(
            f"Cannot form {clusters} clusters from {len(points)} series. Ask for fewer clusters, or give more series."
        )
    if clusters > len(distinct):
        raise BayesmortError(
            f"Cannot form {clusters} clusters: some of the {len(points)} series are the same, which leaves "
            f"{len(distinct)} distinct. Ask for fewer clusters, or drop the repeated series."
        )
    if clusters == 1:
        return np.ones((len(points), 1))
    ordered = np.sort(which)
    if clusters == len(distinct):
        memberships = np.eye(clusters)[ordered]
    elif method == "ward":
        from scipy.cluster.hierarchy import cut_tree

        memberships = np.eye(clusters)[cut_tree(ward_tree(distinct[ordered]), n_clusters=clusters)[:, 0]]
    else:
        scaled = _principal_coordinates(distinct)
        memberships = _best_of_starts(scaled[ordered], _starts(scaled, clusters), fuzzy=method == "fuzzy")
    return memberships[np.searchsorted(ordered, which)][:, _order(distinct[ordered], memberships)]


def centres(points: ArrayLike, memberships: Floats) -> Floats:
    """The clusters' centres (clusters, features): means weighted by squared membership, as in fuzzy c-means."""
    weights = memberships**2
    return weights.T @ np.asarray(points, dtype=float) / weights.sum(axis=0)[:, None]


def between_over_total(points: ArrayLike, memberships: Floats) -> float:
    """The share of the total sum of squares that lies between clusters, with each series in its main cluster."""
    points = _checked(points)
    if len(_distinct(points)[0]) == 1:
        return 0.0
    centred = points - points.mean(axis=0)
    main = memberships.argmax(axis=1)
    between = sum((main == label).sum() * (centred[main == label].mean(axis=0) ** 2).sum() for label in set(main))
    return float(between / (centred**2).sum())


def ward_tree(points: ArrayLike) -> Floats:
    """SciPy's linkage matrix of Ward's method, with leaves numbered as the series are."""
    from scipy.cluster.hierarchy import linkage

    points = _checked(points)
    if len(points) < 2:
        raise BayesmortError("A tree needs at least two series.")
    order = np.lexsort(points.T[::-1])
    tree = linkage(points[order], method="ward")
    joined = tree[:, :2]
    leaves = joined < len(points)
    joined[leaves] = order[joined[leaves].astype(int)]
    return tree


def _checked(points: ArrayLike) -> Floats:
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or not points.size:
        raise BayesmortError(f"Clustering needs a table of series by features, not an array of shape {points.shape}.")
    if not np.isfinite(points).all():
        raise BayesmortError(
            "Some series have missing or infinite effects, so they cannot be clustered. "
            "Select ages and years in which every series has deaths."
        )
    return points


def _distinct(points: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The distinct points in sorted order, and which of them each series is."""
    tolerance = _SAME_POINT * np.abs(points).max()
    kept: list[int] = []
    which = np.empty(len(points), dtype=np.intp)
    for index in np.lexsort(points.T[::-1]):
        same = np.flatnonzero(np.abs(points[kept] - points[index]).max(axis=1) <= tolerance)
        which[index] = same[0] if same.size else len(kept)
        if not same.size:
            kept.append(index)
    return points[kept], which


def _principal_coordinates(points: Floats) -> Floats:
    """The same distances up to scale, in no more dimensions than there are points."""
    left, lengths, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return left * lengths / lengths[0]


def _squared_distances(points: Floats, means: Floats) -> Floats:
    """(starts, clusters, points), from means (starts, clusters, features)."""
    return np.maximum((means**2).sum(axis=-1)[..., None] - 2 * means @ points.T + (points**2).sum(axis=-1), 1e-30)


def _starts(points: Floats, clusters: int) -> Floats:
    """Different points for each start's means: half the starts take them evenly, half far apart (k-means++)."""
    random = np.random.default_rng(0)
    apart = _squared_distances(points, points[None])[0]
    chosen = np.empty((_STARTS, clusters), dtype=int)
    nearest = np.full((_STARTS, len(points)), apart.max())
    spread = np.arange(_STARTS)[:, None] % 2
    for step in range(clusters):
        score = spread * np.log(nearest) + random.gumbel(size=nearest.shape)
        np.put_along_axis(score, chosen[:, :step], -np.inf, axis=1)
        chosen[:, step] = score.argmax(axis=1)
        nearest = np.minimum(nearest, apart[chosen[:, step]])
    return points[chosen]


def _assign(distances: Floats, fuzzy: bool) -> Floats:
    if fuzzy:
        return 1 / (distances * (1 / distances).sum(axis=1, keepdims=True))
    return (distances.argmin(axis=1)[:, None] == np.arange(distances.shape[1])[:, None]).astype(float)


def _settle(points: Floats, means: Floats, fuzzy: bool, tolerance: float) -> Floats:
    """Alternate memberships and means, each start until its own means stop moving."""
    means = means.copy()
    moving = np.arange(len(means))
    for _ in range(_MAX_STEPS):
        before = means[moving]
        weights = _assign(_squared_distances(points, before), fuzzy) ** 2
        totals = weights.sum(axis=-1, keepdims=True)
        means[moving] = np.divide(weights @ points, totals, out=before.copy(), where=totals > 0)
        moving = moving[np.abs(means[moving] - before).max(axis=(1, 2)) > tolerance]
        if not moving.size:
            break
    return means


def _best_of_starts(points: Floats, starts: Floats, *, fuzzy: bool) -> Floats:
    means = _settle(points, starts, fuzzy, 1e-5 if fuzzy else 0)
    distances = _squared_distances(points, means)
    memberships = _assign(distances, fuzzy)
    loss = (memberships**2 * distances).sum(axis=(1, 2))
    loss[(memberships.sum(axis=-1) == 0).any(axis=-1)] = np.inf
    best = _settle(points, means[[loss.argmin()]], fuzzy, 1e-13)
    return _assign(_squared_distances(points, best), fuzzy)[0].T


def _order(points: Floats, memberships: Floats) -> NDArray[np.intp]:
    sizes, means = memberships.sum(axis=0), centres(points, memberships)
    # Rounded, so that what is a tie but for rounding is broken by the next key.
    return np.lexsort([*np.round(means / np.abs(points).max(), 8).T[::-1], -np.round(sizes, 6)])
