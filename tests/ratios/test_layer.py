"""The layer of ratios against dense Gaussian formulas and quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax

from bayesmort.inference.ratios.draws import Draws, LogRatio
from bayesmort.inference.ratios.elimination import CoefficientPrior, Conditional
from bayesmort.inference.ratios.hyperparameters import Marginal, values_at
from bayesmort.inference.ratios.posterior import approximate
from bayesmort.inference.ratios.terms import SERIES, Grouping, Knots, Layer, RatioTerm, Surface
from bayesmort.modelling.families.observed import CellLikelihood, Observed
from bayesmort.modelling.parameters.priors import prior

AGES, YEARS = np.arange(3.0), np.arange(2000, 2004)
PRIORS = {"a": prior("Exponential", lam=2), "b": prior("HalfNormal", sigma=0.3), "rho": prior("Beta", alpha=4, beta=2)}


def autoregression(years, values):
    return values["rho"] ** np.abs(years[:, None] - years)


def crossed(populations, sexes, rng, knots=YEARS[[0, 1, 3]]):
    """Own terms, a factor, and two covariates by sex."""
    level = Surface("level")
    path = Surface("path", lambda ages: np.column_stack([1 + 0 * ages, ages]), Knots(knots, autoregression))
    factor = Grouping("factor {level}", np.eye(2)[np.arange(populations) % 2])
    covariates = Grouping("covariate {level} {sex}", rng.normal(size=(populations, 2)), by_sex=True)
    terms = [
        RatioTerm(level, covariates, ["a"]),
        RatioTerm(path, scales=["b"]),
        RatioTerm(path, SERIES, ["a", "b"]),
        RatioTerm(path, factor, ["a"]),
    ]
    return Layer(terms, PRIORS, (populations, sexes), AGES, YEARS)


def dense_prior(layer, values, years=None):
    """Over all the cells. With `years`, the paths are their processes themselves."""
    total, (populations, sexes) = 0, layer.series
    for term in layer.terms:
        loadings = np.eye(populations) if term.grouping.loadings is None else term.grouping.loadings
        ages, time = term.surface.ages(AGES), term.surface.time
        columns = time(YEARS if years is None else years)
        in_time = columns @ columns.T
        if isinstance(time, Knots):
            at_knots = time.covariance(time.years, values)
            in_time = columns @ at_knots @ columns.T if years is None else time.covariance(years, values)
        series = np.kron(loadings @ loadings.T, np.eye(sexes) if term.grouping.by_sex else np.ones((sexes, sexes)))
        total = total + term.scale(values) ** 2 * np.kron(series, np.kron(ages @ ages.T, in_time))
    return total


@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(1, 2), st.integers(0, 10_000))
def test_elimination_equals_the_dense_formulas(populations, sexes, seed):
    rng, shape = np.random.default_rng(seed), (populations, sexes, AGES.size, YEARS.size)
    layer, weights, seen = crossed(populations, sexes, rng), rng.uniform(1, 30, shape), rng.normal(size=shape)
    scores = rng.normal(size=3)
    values, precisions = values_at(layer, scores), layer.precisions(weights)
    information = (weights * seen).reshape(populations, sexes, 1, -1) @ layer.design
    conditional, covariance, errors = (
        Conditional(CoefficientPrior(layer, values), precisions),
        dense_prior(layer, values),
        1 / weights,
    )

    with_terms, without = (stats.multivariate_normal(cov=np.diag(errors.ravel()) + own) for own in (covariance, 0))
    evidence = with_terms.logpdf(seen.ravel()) - without.logpdf(seen.ravel())
    assert conditional.log_evidence(information) == pytest.approx(evidence, abs=1e-7)
    gain = covariance @ np.linalg.inv(with_terms.cov)
    np.testing.assert_allclose((conditional.mean(information) @ layer.design.T).ravel(), gain @ seen.ravel(), atol=1e-8)
    cells = conditional.draw(np.repeat(information, 3000, 2), rng.standard_normal)[:populations] @ layer.design.T
    np.testing.assert_allclose(cells.var(axis=2).ravel(), np.diag(covariance - gain @ covariance), rtol=0.15)

    marginal = Marginal(layer, precisions, information)
    slopes = [(marginal.log_density(scores + step) - marginal.log_density(scores)) / 1e-4 for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(-marginal.loss_and_gradient(scores)[1], slopes, rtol=0.01, atol=0.01)


def test_normal_scores_give_the_priors_quantiles():
    scores = np.linspace(-4, 4, 9)
    values = values_at(crossed(1, 1, np.random.default_rng(0)), np.column_stack([scores] * 3))
    for name, known in (("a", stats.expon(0, 0.5)), ("b", stats.halfnorm(0, 0.3)), ("rho", stats.beta(4, 2))):
        np.testing.assert_allclose(values[name], known.ppf(stats.norm.cdf(scores)), rtol=1e-4)


def test_paths_go_on_as_their_processes_and_series_share_their_levels():
    rng, values = np.random.default_rng(1), {"a": 0.7, "b": 0.5, "rho": 0.8}
    layer, count, years = crossed(3, 2, rng, YEARS), 6000, np.array([1997, 2001, 2003, 2004, 2009])
    nothing = Conditional(CoefficientPrior(layer, values), layer.precisions(np.zeros((3, 2, 3, 4))))
    coefficients = nothing.draw(np.zeros((3, 2, count, layer.edges[-1])), rng.standard_normal)[:3]
    draws = Draws(coefficients, {name: np.full(count, value) for name, value in values.items()})
    log_ratio = LogRatio(layer, draws, 1)
    cells = np.hstack([log_ratio(series, years).reshape(count, -1) for series in np.ndindex(3, 2)])
    expected = dense_prior(layer, values, years)
    assert np.abs((np.cov(cells.T) - expected) / np.sqrt(np.outer(*[expected.diagonal()] * 2))).max() < 0.07
    np.testing.assert_allclose(log_ratio((2, 1), years[:-1]), log_ratio((2, 1), years)[..., :-1])


def one_level(deaths, expected, scale):
    layer = Layer(
        [RatioTerm(Surface("level"), scales=["scale"])], {"scale": scale}, (deaths.size, 1), AGES[:1], YEARS[:1]
    )
    observed = Observed(*(np.reshape(own, (-1, 1, 1, 1)) for own in (deaths, expected + 0 * deaths)))
    return approximate(layer, CellLikelihood(observed), np.zeros(observed.deaths.shape), 1, points=300)


def test_a_scales_posterior_is_that_of_quadrature():
    deaths, scales, levels = np.array([180.0, 240, 205, 150, 212]), np.linspace(0.002, 1, 500), np.linspace(-1, 1, 1001)
    likelihoods = stats.poisson.pmf(deaths, 200 * np.exp(levels[:, None]))
    evidence = np.log(stats.norm.pdf(levels, 0, scales[:, None]) @ likelihoods).sum(axis=1)
    below = np.cumsum(softmax(evidence - 5 * scales))
    points = one_level(deaths, 200, prior("Exponential", lam=5)).points["scale"]
    np.testing.assert_allclose(
        np.interp(np.quantile(points, [0.1, 0.5, 0.9]), scales, below), [0.1, 0.5, 0.9], atol=0.05
    )


def test_draws_keep_their_spread_and_lose_the_chance_in_their_mean():
    found = one_level(np.array([1e4]), 1e4, prior("Fixed", value=0.01))
    pairs = np.array([found.draw(2, seed).coefficients.ravel() for seed in range(300)])
    assert np.ptp(pairs.mean(axis=1)) < 1e-7
    assert pairs.std() == pytest.approx(0.01 / np.sqrt(2), rel=0.1)


def test_fewer_draws_than_points_still_span_the_scales_posterior():
    found = one_level(np.array([180.0, 240, 205, 150, 212]), 200, prior("Exponential", lam=5))
    assert np.median(found.draw(40, 1).values["scale"]) == pytest.approx(np.median(found.points["scale"]), rel=0.05)


def test_each_draw_answers_its_given_draw_and_moves_with_it():
    found = one_level(np.array([1e4]), 1e4, prior("Fixed", value=0.01))
    old, new = (np.linspace(-size, size, 2000).reshape(-1, 1, 1) for size in (0.02, 0.03))
    draws = found.draw(2000, 1, lambda _: old)
    # The deaths and the prior have equal precisions, so the terms take up half.
    level = draws.coefficients.ravel()
    assert np.polyfit(old.ravel(), level, 1)[0] == pytest.approx(-0.5, abs=0.04)
    assert np.std(level + old.ravel() / 2) == pytest.approx(0.01 / np.sqrt(2), rel=0.05)
    moved = found.moved(draws, lambda _: old, lambda _: new).coefficients.ravel()
    np.testing.assert_allclose(moved - level, (old - new).ravel() / 2, atol=1e-5)


def test_suppressed_counts_and_rates_give_the_posterior_of_quadrature():
    rng, levels = np.random.default_rng(1), np.linspace(-1, 1, 2001)
    deaths, rates = rng.poisson(4, (1, 1, 3, 4)), np.exp(rng.normal(0.2, 0.3, (1, 1, 3, 4)))
    hidden, means = (deaths > 0) & (deaths < 6), 3 * np.exp(levels)[:, None]
    least, most = np.where(hidden, 1, deaths), np.where(hidden, 5, deaths)
    censored = np.log(stats.poisson.cdf(most.ravel(), means) - stats.poisson.cdf(least.ravel() - 1, means))
    normal = stats.norm.logpdf(np.log(rates.ravel()), levels[:, None], 0.3)
    layer = Layer([RatioTerm(Surface("level"), scales=["a"])], {"a": prior("Fixed", value=0.3)}, (1, 1), AGES, YEARS)
    for observed, logs in (
        (Observed.between(least, most, 3 + 0 * rates), censored),
        (Observed(np.full(rates.shape, 0.3**-2), 0.3**-2 / rates, error=0.3), normal),
    ):
        found = approximate(layer, CellLikelihood(observed), 0 * rates, 1).draw(2000, 1)
        below = np.cumsum(softmax(logs.sum(axis=1) + stats.norm.logpdf(levels, 0, 0.3)))
        quantiles = np.quantile(found.coefficients, [0.05, 0.5, 0.95])
        np.testing.assert_allclose(np.interp(quantiles, levels, below), [0.05, 0.5, 0.95], atol=0.025)
