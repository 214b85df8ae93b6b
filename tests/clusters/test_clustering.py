import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import minimize

from bayesmort import BayesmortError
from bayesmort.inference.point.clustering import METHODS, between_over_total, centres, cluster


def cloud(seed, series=9, features=4):
    return np.random.default_rng(seed).normal(size=(series, features))


def together(labels):
    return labels[:, None] == labels


def within(points, labels):
    return sum(((points[labels == one] - points[labels == one].mean(axis=0)) ** 2).sum() for one in set(labels))


@pytest.mark.parametrize("method", METHODS)
def test_separated_groups_are_found_and_come_largest_first(method):
    labels = np.array([2, 1, 0, 0, 1, 0, 2, 1, 0])
    points = 20 * np.eye(4)[labels] + cloud(1)
    assert cluster(points, 3, method).argmax(axis=1).tolist() == labels.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_kmeans_finds_the_best_of_all_partitions(seed):
    points = cloud(seed, series=7)
    least = min(within(points, np.array((0, *rest))) for rest in itertools.product(range(3), repeat=6))
    memberships = cluster(points, 3, "kmeans")
    assert within(points, memberships.argmax(axis=1)) == pytest.approx(least)
    assert between_over_total(points, memberships) == pytest.approx(1 - least / within(points, np.zeros(7)))


@pytest.mark.parametrize("seed", range(3))
def test_fuzzy_c_means_reaches_the_minimum_that_a_general_optimiser_finds(seed):
    points = cloud(seed, features=2)

    def distances(means):
        return ((points[:, None] - means.reshape(3, 2)) ** 2).sum(axis=-1)

    def loss(means):
        return (1 / (1 / distances(means)).sum(axis=1)).sum()

    least = min(minimize(loss, start).fun for start in cloud(99, 15, 6))
    memberships = cluster(points, 3, "fuzzy")
    means = centres(points, memberships)
    assert (memberships**2 * distances(means)).sum() == pytest.approx(least, rel=1e-7)
    closeness = 1 / distances(means)
    np.testing.assert_allclose(memberships, closeness / closeness.sum(axis=1, keepdims=True), atol=1e-9)


def test_ward_is_scipys():
    points = cloud(5, series=12)
    tree = linkage(points, "ward")
    assert (together(cluster(points, 4, "ward").argmax(axis=1)) == together(fcluster(tree, 4, "maxclust"))).all()


@given(
    st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=2, max_size=9),
    st.integers(1, 4),
    st.sampled_from(list(METHODS)),
    st.randoms(),
)
def test_order_of_series_changes_nothing_even_with_ties_and_repeats(rows, clusters, method, random):
    points, clusters = np.array(rows, dtype=float), min(clusters, len(set(rows)))
    order = random.sample(range(len(rows)), len(rows))
    memberships = cluster(points, clusters, method)
    np.testing.assert_array_equal(cluster(points[order], clusters, method), memberships[order])
    np.testing.assert_allclose(memberships.sum(axis=1), 1)
    sizes = memberships.sum(axis=0)
    assert sizes.min() > 0
    assert (np.diff(sizes) < 1e-5).all()


@pytest.mark.parametrize("method", METHODS)
def test_scale_and_shift_change_nothing(method):
    points = cloud(2)
    np.testing.assert_allclose(cluster(1e-4 * points + 0.03, 3, method), cluster(points, 3, method), atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_equally_large_clusters_come_lowest_centre_first(method):
    assert cluster(np.array([[5.0], [6.0], [-5.0], [-6.0]]), 2, method).argmax(axis=1).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("method", METHODS)
def test_identical_series_have_identical_memberships_and_count_twice(method):
    points = cloud(3)[[0, 1, 2, 3, 4, 5, 0]]
    memberships = cluster(points, 3, method)
    np.testing.assert_array_equal(memberships[0], memberships[6])
    points[6] += 1e-6
    np.testing.assert_allclose(cluster(points, 3, method), memberships, atol=1e-4)


@pytest.mark.parametrize(
    ("points", "clusters", "method", "message"),
    [
        (cloud(0, 3), 4, "fuzzy", "4 clusters from 3 series"),
        (cloud(0, 2)[[0, 0, 1]], 3, "ward", "2 distinct"),
    ],
)
def test_impossible_requests_name_the_cause(points, clusters, method, message):
    with pytest.raises(BayesmortError, match=message):
        cluster(points, clusters, method)
