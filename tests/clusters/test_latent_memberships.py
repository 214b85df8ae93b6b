"""Memberships sampled with the rest, on panels whose true ones are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import short_fit

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")

MODELS = {"fuzzy_cae": "cae1", "fuzzy_joint_k": "joint_k"}
AGES, YEARS = np.arange(60, 72), np.arange(1995, 2015)
# Pure members, and one mixture. The last population is like the one before it, but a hundredth of its size.
SHARES = np.array([1, 1, 1, 0, 0, 0, 0.75, 0.75])[:, None]
EXPOSURE = np.array([1e6] * 7 + [1e4])[:, None, None, None]
DRAWS = ["chain", "draw"]


def planted(name, shares=SHARES):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, len(YEARS))
    if name == "fuzzy_cae":
        ages = shares * np.linspace(0.3, 1.7, len(AGES)) + (1 - shares) * np.linspace(1.7, 0.3, len(AGES))
        trends = rng.normal(-0.03, 0.01, (len(shares), len(YEARS))).cumsum(axis=1)
    else:
        ages = np.ones((len(shares), 1)) * np.linspace(1.2, 0.8, len(AGES))
        trends = -0.5 * (shares * time**2 + (1 - shares) * (1 - (1 - time) ** 2))
    rates = np.exp(np.linspace(-4.5, -3.4, len(AGES))[:, None] + ages[:, None, :, None] * trends[:, None, None])
    labels = {"population": list("ABCDEFGH"), "sex": ["total"], "age": AGES, "year": YEARS}
    deaths = xr.DataArray(rng.poisson(EXPOSURE * rates).astype(float), labels, list(labels))
    return bm.MortalityData(deaths, xr.ones_like(deaths) * EXPOSURE)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_main_clusters_are_recovered_and_a_small_population_is_less_sure(name):
    data = planted(name)
    two, one = (short_fit(bm.model(name, clusters=count), data, draws=300) for count in (2, 1))
    first = two.parameters["memberships"].sel(cluster=1).squeeze("sex")
    np.testing.assert_allclose(first.mean(DRAWS)[:7], SHARES.ravel()[:7], atol=0.12)
    assert first.mean(DRAWS)[7] > 0.5
    assert first.std(DRAWS)[7] > 3 * first.std(DRAWS)[6]
    together = two.co_membership().to_numpy()
    assert together[:3, :3].min() > 0.9 and together[3:6, 3:6].min() > 0.9 and together[:3, 3:6].max() < 0.1
    assert bm.compare({"two": two, "one": one}).index[0] == "two"


@pytest.mark.parametrize(("name", "plain"), MODELS.items())
@pytest.mark.slow
def test_one_cluster_is_the_model_without_clusters(name, plain):
    data = planted(name, np.ones_like(SHARES))
    fits = [short_fit(model, data, draws=500) for model in (bm.model(name, clusters=1), bm.model(plain))]
    ours, theirs = (np.log(xr.concat([fit.rates, fit.forecast(10).rates], "year")).load() for fit in fits)
    assert (abs(ours.mean(DRAWS) - theirs.mean(DRAWS)) / theirs.std(DRAWS)).max() < 0.3
    np.testing.assert_allclose(ours.std(DRAWS), theirs.std(DRAWS), rtol=0.25)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_twins_get_a_sound_fit_or_a_clear_message(name):
    frame = planted(name).sel(population=["A", "D"]).to_frame()
    twin = frame[frame.population == "A"].assign(population="Z")
    data = bm.read(pd.concat([frame, twin]))
    memberships = short_fit(bm.model(name, clusters=2), data).memberships.mean(DRAWS)
    np.testing.assert_allclose(memberships.sel(population="A"), memberships.sel(population="Z"), atol=0.02)
    for clusters, message in [(3, "2 distinct"), (4, "3 series cannot form 4")]:
        with pytest.raises(bm.BayesmortError, match=message):
            bm.model(name, clusters=clusters).fit(data, progressbar=False)
