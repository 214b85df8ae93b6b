import numpy as np
import pytest

import bayesmort as bm
from tests.cases import CATALOGUE


@pytest.mark.parametrize(
    ("name", "likelihood", "link"),
    [
        ("lee_carter", "binomial", "logit"),
        ("lee_carter", "negative_binomial", "log"),
        ("cbd", "poisson", "log"),
        ("logistic_multi", "negative_binomial", "logit"),
        ("logistic_multi", "binomial", "logit"),
    ],
)
def test_the_link_follows_the_likelihood(name, likelihood, link):
    assert bm.model(name, likelihood).link == link


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "negative_binomial"])
def test_every_model_takes_every_likelihood(likelihood):
    for name in CATALOGUE:
        model = bm.model(name, likelihood)
        assert model.likelihood == likelihood
        assert ("dispersion" in model.priors) == (likelihood == "negative_binomial")


def test_a_model_is_an_immutable_value_and_leaves_the_catalogue_alone():
    plain, shocked = bm.model("lee_carter"), bm.model("lee_carter", shocks=np.arange(2020, 2022), smooth=True)
    assert shocked == bm.model("lee_carter", shocks=(2021, 2020), smooth=True) != plain
    assert len({plain, shocked, bm.model("lee_carter")}) == 2
    with pytest.raises(AttributeError, match="immutable"):
        plain.link = "logit"


def test_options_show_in_the_description():
    text = repr(bm.model("cbd", processes={"kappa1": "ARIMA(2, 1, 1)"}, exclude_years=2020, trend_window=15))
    for shown in ("ARIMA(2,1,1)", "kappa1_theta", "2020", "trend window", "logit q"):
        assert shown in text


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lee_carter", {"shock": [2020]}, "Did you mean 'shocks'"),
        ("lee_carter", {"likelihood": "negbin"}, "negative_binomial"),
        ("lee_carter", {"link": "probit"}, "'probit'"),
        ("lee_carter", {"processes": {"K": "ar1"}}, "'K'.*kappa"),
        ("lee_carter", {"processes": "ar1"}, "must be a dict"),
        ("lee_carter", {"correlate": ["ages"]}, "'ages'"),
        ("lee_carter", {"clusters": 2}, "has no clusters"),
        ("lee_carter", {"shocks": [2020], "exclude_years": [2020]}, "both shocks and exclude_years"),
        ("lee_carter", {"shocks": ["2020"]}, "whole number"),
        ("lee_carter", {"trend_window": 2}, "at least 3"),
        ("lee_carter", {"trend_window": (2010, 2000)}, "last year"),
        ("lee_carter", {"pivot_age": 90}, "such as m8"),
        ("lee_carter", {"log_covariate": True}, "a covariate"),
        ("lee_carter", {"smooth": 2}, "from 4 to 60"),
        ("cbd", {"smooth": True}, "nothing to smooth"),
        ("m8", {"pivot_age": np.nan}, "pivot must be a number"),
        ("fuzzy_cae", {"clusters": 0}, "clusters"),
        ("fuzzy_cae", {"memberships": {"A": [0.5, 0.9]}}, "sum to 1"),
        ("fuzzy_cae", {"memberships": {"A": [0.5, 0.5]}, "clusters": 3}, "another number"),
    ],
)
def test_a_bad_option_is_refused(name, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.model(name, **options)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"kappa_drif": {"dist": "Normal"}}, "Did you mean 'kappa_drift'"),
        ({"kappa_drift": {"dist": "Gaussian"}}, "'Gaussian'"),
        ({"kappa_drift": {"dist": "Normal", "sd": 1}}, "'sd'"),
        ({"kappa_drift": {"dist": "Normal", "sigma": 0}}, "positive 'sigma'"),
        ({"kappa_drift": {"dist": "Normal", "mu": "1"}}, "needs a number"),
        ({"kappa_drift": {"dist": "Normal", "mu": np.inf}}, "finite"),
        ({"kappa_drift": {"dist": "StudentT"}}, "'nu'"),
        ({"kappa_drift": {"dist": "Uniform", "lower": 1, "upper": 0}}, "lower < upper"),
        ({"kappa_drift": {"dist": "LKJ", "eta": 2}}, "one number"),
        ({"kappa_drift": 0.5}, "must be a table"),
        ({"kappa_sigma": {"dist": "Normal"}}, "lies between 0 and inf"),
        ({"beta": {"dist": "HalfNormal"}}, "must be Normal"),
        ([1], "must be a dict"),
    ],
)
def test_a_bad_prior_is_refused_before_any_data_are_seen(priors, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.model("lee_carter", priors=priors)
