"""A Gaussian mixture for a few series: each point is its cluster's centre, plus its own departure, plus noise.

Each coordinate has its own scale of departures, and its own spread of centres, which may be small: clusters need
differ in only some coordinates. The centres are integrated out, the labels are drawn by Gibbs steps and the scales by
Metropolis steps, in many short chains at once.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln, softmax

from bayesmort.inference.point.clustering import cluster

_CHAINS, _BURN_IN, _SWEEPS, _SWEEPS_TO_COUNT = 64, 40, 80, 300
# The rest are on the log scale.
# A scale is either well known or hardly at all, so its steps are short and long by turns.
_STEPS = (1.5, 8.0)
# Normal priors: of the departures' variance about that of all the points, and of one point's about that.
_DEPARTURE_SPREAD, _OWN_SPREAD = 10.0, 1.0
# A hyperbolic secant prior, of the centres' variance over the departures'.
_RATIO_SPREAD = 6.0


class _State(NamedTuple):
    labels: np.ndarray  # (chain, point)
    # Logarithms (chain, coordinate): of the departures' variance, and of the centres' variance over that.
    within: np.ndarray
    ratio: np.ndarray
    # The logarithm (chain, point) of a multiple of that variance, so that one odd point need not be a cluster.
    own: np.ndarray


class CurveMixture:
    """Points (point, coordinate), with the variances of their noise."""

    def __init__(self, points: np.ndarray, noise: np.ndarray) -> None:
        self._given, self._mean = points, points.mean(axis=0)
        self._scale = np.sqrt(points.var(axis=0) + noise.min(axis=0))
        self._points, self._noise = (points - self._mean) / self._scale, noise / self._scale**2

    def count_probabilities(self, counts: list[int], rng: np.random.Generator) -> np.ndarray:
        """The probability that each of these ascending numbers is the least of them that the points need."""
        labels = self._sample(min(counts), max(counts), _SWEEPS_TO_COUNT, rng).labels
        occupied = (labels[..., None] == np.arange(max(counts))).any(axis=1).sum(axis=1)
        found = np.bincount(np.searchsorted(counts, occupied), minlength=len(counts))
        return found / found.sum()

    def draws(self, reference: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Probabilities (draw, point, cluster), given each draw's scales and its centres (draw, cluster, coordinate).

        The clusters are as many as the `reference` memberships (point, cluster) have, and numbered most like them.
        """
        clusters = reference.shape[1]
        kept = self._sample(clusters, clusters, _SWEEPS, rng)
        chosen = np.resize(rng.permutation(len(kept.labels)), count)
        state = _State(*(values[chosen] for values in kept))
        centres, weights = self._centres(state, clusters, rng), self._weights(state)
        members = np.eye(clusters)[state.labels]
        distances = np.einsum("dik,dilk->dil", weights, (self._points[:, None] - centres[:, None]) ** 2)
        probabilities = softmax(np.log(rng.gamma(members.sum(axis=1)))[:, None] - distances / 2, axis=-1)
        # One member of each cluster keeps its label, so that none is empty. The others are then independent.
        keepers = (members * (1 + rng.random(members.shape))).argmax(axis=1)
        probabilities[np.arange(count)[:, None], keepers] = np.eye(clusters)
        order = np.array([linear_sum_assignment(reference.T @ one, maximize=True)[1] for one in probabilities])
        centres = self._mean + self._scale * np.take_along_axis(centres, order[..., None], 1)
        return np.take_along_axis(probabilities, order[:, None], 2), centres

    def _sample(self, fewest: int, most: int, sweeps: int, rng: np.random.Generator) -> _State:
        """Chains start with the points well apart: clusters merge point by point far sooner than they split."""
        labels = np.tile(cluster(self._given, most, "kmeans").argmax(axis=1), (_CHAINS, 1))
        scales = np.zeros((_CHAINS, self._points.shape[1]))
        state, kept = _State(labels, scales, scales, np.zeros(labels.shape)), []
        for _ in range(_BURN_IN // 2):
            state = self._with_new_scales(state, most, rng)
        for _ in range(_BURN_IN + sweeps):
            state = self._with_new_own(self._with_new_scales(state, most, rng), most, rng)
            state = self._with_new_labels(state, fewest, most, rng)
            kept.append(state)
        return _State(*map(np.concatenate, zip(*kept[_BURN_IN:], strict=True)))

    def _weights(self, state: _State) -> np.ndarray:
        return 1 / (np.exp(state.within[:, None] + state.own[..., None]) + self._noise)

    def _centres(self, state: _State, clusters: int, rng: np.random.Generator) -> np.ndarray:
        members, weights = np.eye(clusters)[state.labels].mT, self._weights(state)
        totals, sums = members @ weights, members @ (weights * self._points)
        between = np.exp(state.within + state.ratio)[:, None]
        shrink = 1 / (1 + totals * between)
        information = (totals * shrink).sum(axis=1, keepdims=True)
        middle = rng.normal((sums * shrink).sum(axis=1, keepdims=True) / information, information**-0.5)
        return rng.normal((middle + sums * between) * shrink, np.sqrt(between * shrink))

    def _with_new_own(self, state: _State, clusters: int, rng: np.random.Generator) -> _State:
        departures = self._points - np.eye(clusters)[state.labels] @ self._centres(state, clusters, rng)

        def log_density(at: _State) -> np.ndarray:
            weights = self._weights(at)
            return ((np.log(weights) - weights * departures**2).sum(axis=-1) - (at.own / _OWN_SPREAD) ** 2) / 2

        moved = state._replace(own=state.own + _STEPS[0] * rng.standard_normal(state.own.shape))
        taken = np.log(rng.random(state.own.shape)) < log_density(moved) - log_density(state)
        return state._replace(own=np.where(taken, moved.own, state.own))

    def _with_new_scales(self, state: _State, clusters: int, rng: np.random.Generator) -> _State:
        members = np.eye(clusters)[state.labels].mT

        def log_density(at: _State) -> np.ndarray:
            weights, between = self._weights(at), np.exp(at.within + at.ratio)[:, None]
            density = (np.log(weights) - weights * self._points**2).sum(axis=1) / 2
            density += _explained(members @ weights, members @ (weights * self._points), between)
            return density - (at.within / _DEPARTURE_SPREAD) ** 2 / 2 - np.log(np.cosh(at.ratio / _RATIO_SPREAD))

        here = log_density(state)
        # The centres' variance alone, then the departures' alone.
        for along in (0, 1):
            step = rng.choice(_STEPS, here.shape) * rng.standard_normal(here.shape)
            there = log_density(state._replace(within=state.within + along * step, ratio=state.ratio - step))
            taken = np.log(rng.random(here.shape)) < there - here
            state = state._replace(within=state.within + along * step * taken, ratio=state.ratio - step * taken)
            here = np.where(taken, there, here)
        return state

    def _with_new_labels(self, state: _State, fewest: int, most: int, rng: np.random.Generator) -> _State:
        labels, weights, choices = state.labels.copy(), self._weights(state), np.eye(most)
        between = np.exp(state.within + state.ratio)[:, None, None]
        # What each point adds to its cluster: to the weights, to the weighted sums and to the size.
        added = np.stack([weights, weights * self._points, np.ones_like(weights)])
        held = choices[labels].mT @ added
        for point in range(len(self._points)):
            own = added[:, :, point, None]
            held = held - choices[labels[:, point], :, None] * own
            totals, sums, sizes = held[..., None, :, :] + choices[..., None] * own[..., None, :]
            scores = _explained(totals, sums, between).sum(axis=-1)
            scores += _log_prior(np.rint(sizes[..., 0]), fewest)
            labels[:, point] = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
            held = held + choices[labels[:, point], :, None] * own
        return state._replace(labels=labels)


def _explained(totals: np.ndarray, sums: np.ndarray, between: np.ndarray) -> np.ndarray:
    """What the centres and their flat mean add to the log density, from sums (..., cluster, coordinate)."""
    shrink = 1 / (1 + totals * between)
    information, pooled = (totals * shrink).sum(axis=-2), (sums * shrink).sum(axis=-2)
    of_centres = (sums**2 * between * shrink + np.log(shrink)).sum(axis=-2)
    return (of_centres + pooled**2 / information - np.log(information)) / 2


def _log_prior(sizes: np.ndarray, fewest: int) -> np.ndarray:
    """Of labels with these sizes (..., cluster). All numbers of clusters are equally likely, and all their sizes."""
    points, occupied, labels = sizes.sum(axis=-1), (sizes > 0).sum(axis=-1), sizes.shape[-1]
    of_sizes = gammaln(occupied) + gammaln(points - occupied + 1)
    of_names = gammaln(occupied + 1) + gammaln(labels - occupied + 1)
    return np.where(occupied < fewest, -np.inf, gammaln(sizes + 1).sum(axis=-1) + of_sizes + of_names)
