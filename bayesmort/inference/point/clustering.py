"""Clustering series by their effects: fuzzy c-means, k-means and Ward's method.

Nothing here depends on a user's seed or on the order of the series: the points are sorted before any start is chosen.
"""

import numpy as np

from bayesmort._errors import BayesmortError

METHODS = {"fuzzy": "fuzzy c-means", "kmeans": "k-means", "ward": "Ward's method"}
_STARTS, _MOST_STEPS = 200, 3000
# Points that agree to so many digits are one point: separate fits of the same counts differ by rounding.
_DIGITS = 9


def cluster(points: np.ndarray, clusters: int, method: str = "fuzzy") -> np.ndarray:
    """Memberships (series, clusters) of `points` (series, features); each row sums to one.

    "fuzzy" is fuzzy c-means with fuzzifier 2; it and "kmeans" keep the best of 200 fixed starts. "ward" cuts Ward's
    tree. Clusters come largest total membership first, and equally large ones by their centres, lowest first
    coordinate first.
    """
    points = points / (np.abs(points).max() or 1)
    _, firsts, which = np.unique(points.round(_DIGITS), axis=0, return_index=True, return_inverse=True)
    if clusters > len(firsts):
        raise BayesmortError(
            f"Cannot form {clusters} clusters from {len(points)} series ({len(firsts)} distinct). Ask for fewer "
            "clusters, or give more series that differ."
        )
    ordered = np.sort(which)
    points = points[firsts[ordered]]
    if clusters in (1, len(firsts)):
        memberships = np.eye(clusters)[ordered % clusters]
    elif method == "ward":
        from scipy.cluster.hierarchy import cut_tree, linkage

        memberships = np.eye(clusters)[cut_tree(linkage(points, "ward"), clusters)[:, 0]]
    else:
        memberships = _c_means((points - points.mean(axis=0)) / np.ptp(points, axis=0).max(), clusters, method)
    # Rounded, so that what is a tie but for rounding is broken by the next key.
    order = np.lexsort([*centres(points, memberships).round(8).T[::-1], -memberships.sum(axis=0).round(6)])
    return memberships[np.searchsorted(ordered, which)][:, order]


def centres(points: np.ndarray, memberships: np.ndarray) -> np.ndarray:
    """The clusters' centres (..., clusters, features): means weighted by squared membership, as in fuzzy c-means."""
    weights = memberships.mT**2
    return weights @ points / (weights.sum(axis=-1, keepdims=True) + 1e-300)


def between_over_total(points: np.ndarray, memberships: np.ndarray) -> float:
    """The share of the total sum of squares that lies between clusters, with each series in its main cluster."""
    centred, main = points - points.mean(axis=0), np.eye(memberships.shape[1])[memberships.argmax(axis=1)]
    return 0.0 if main[:, 0].all() else float(np.sum((main @ centres(centred, main)) ** 2) / np.sum(centred**2))


def _c_means(points: np.ndarray, clusters: int, method: str) -> np.ndarray:
    """All the starts at once, each from points that lie far apart (k-means++), and then the best one to the end."""

    def distances(means: np.ndarray) -> np.ndarray:
        """Squared, (start, cluster, series)."""
        return np.maximum(
            np.sum(means**2, axis=-1)[..., None] - 2 * means @ points.T + np.sum(points**2, axis=-1), 1e-30
        )

    def memberships(means: np.ndarray) -> np.ndarray:
        near = 1 / distances(means)
        return (near / near.sum(axis=1, keepdims=True)).mT if method == "fuzzy" else np.eye(clusters)[near.argmax(1)]

    def settled(means: np.ndarray, tolerance: float) -> np.ndarray:
        moving = np.arange(len(means))
        for _ in range(_MOST_STEPS):
            before = means[moving]
            means[moving] = centres(points, memberships(before))
            if not (moving := moving[np.abs(means[moving] - before).max(axis=(1, 2)) > tolerance]).size:
                break
        return means

    rng, means = np.random.default_rng(0), np.empty((_STARTS, 0, points.shape[1]))
    for _ in range(clusters):
        odds = np.log(distances(means).min(axis=1, initial=1e30))
        means = np.append(means, points[np.argmax(odds + rng.gumbel(size=odds.shape), axis=1), None], axis=1)
    means = settled(means, 1e-5)
    best = np.sum(memberships(means) ** 2 * distances(means).mT, axis=(1, 2)).argmin()
    return memberships(settled(means[[best]], 1e-13))[0]
