import io
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
QUICK = {"method": "laplace", "draws": 200, "chains": 2, "seed": 1, "progressbar": False}
GROUPS = [0, 0, 1, 0, 1]
AGES, YEARS = np.arange(60, 70), np.arange(2000, 2016)
SHAPES = np.array([np.linspace(0.08, 0.12, 10), np.linspace(0.12, 0.08, 10)])
PLOTS = ("plot_memberships", "plot_clusters", "plot_dendrogram", "plot_projection")


def simulate(beta, kappa):
    labels = {"population": ["A", "B", "$C^$", "D", "E"], "sex": ["total"], "age": AGES, "year": YEARS}
    rates = np.exp(-4.5 + 0.1 * (AGES[:, None] - 60) + beta[:, None, :, None] * kappa[:, None, None, :])
    deaths = xr.DataArray(np.random.default_rng(0).poisson(3e5 * rates).astype(float), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 3e5))


@pytest.fixture(scope="module")
def data():
    """Two age patterns."""
    return simulate(SHAPES[GROUPS], np.random.default_rng(1).normal(-0.3, 0.15, (5, 16)).cumsum(axis=1))


class Given(bm.Fit):
    def __init__(self, draws):
        draws = np.asarray(draws, dtype=float)
        count, series, clusters = draws.shape
        labels = {"population": list("ABCDEFGH"[:series]), "sex": ["total"], "cluster": np.arange(clusters) + 1}
        weights = xr.DataArray(draws[None, :, :, None], labels, ("chain", "draw", *labels))
        curves = np.broadcast_to(np.eye(clusters, 4), (1, count, clusters, 4))
        coords = {"cluster": labels["cluster"], "year": range(4)}
        posterior = xr.Dataset({"K": (("chain", "draw", "cluster", "year"), curves), "memberships": weights}, coords)
        self._estimate = SimpleNamespace(
            posterior=posterior, structure=SimpleNamespace(spec=SimpleNamespace(name="given"))
        )


def test_summary_and_co_membership_count_draws():
    first = np.array([[0.9, 0.8, 0.1], [0.7, 0.4, 0.2], [0.6, 0.3, 0.3], [0.2, 0.1, 0.5]])
    fit = Given(np.stack([first, 1 - first], axis=-1))
    summary = fit.membership_summary(level=0.5)
    assert summary.loc["A", "total", 1].to_dict() == pytest.approx(
        {"mean": 0.6, "lower": 0.5, "upper": 0.75, "probability_main": 0.75}
    )
    assert summary.loc[("C", "total", 1), "probability_main"] == 0.125
    np.testing.assert_allclose(fit.co_membership(), [[1, 0.5, 0.125], [0.5, 1, 0.625], [0.125, 0.625, 1]])


@given(st.integers(0, 1000), st.integers(1, 6), st.integers(1, 4))
def test_probabilities_are_coherent_and_ignore_the_clusters_order(seed, series, clusters):
    draws = np.random.default_rng(seed).dirichlet(np.ones(clusters), (20, series))
    fit = Given(draws)
    np.testing.assert_allclose(fit.membership_summary().groupby("population")[["mean", "probability_main"]].sum(), 1)
    together = fit.co_membership().to_numpy()
    np.testing.assert_allclose(together, Given(draws[..., ::-1]).co_membership().T)
    assert np.linalg.eigvalsh(together).min() > -1e-12


def test_members_are_drawn_in_their_main_cluster_as_mixtures():
    fit = Given([[[0.2, 0.8], [0.9, 0.1], [0.4, 0.6]]])
    second = fit.plot_clusters().axes[1]
    assert [text.get_text() for text in second.get_legend().texts] == ["A 0.80", "C 0.60"]
    np.testing.assert_allclose(second.lines[0].get_ydata(), [0.2, 0.8, 0, 0])
    assert [label.get_text() for label in fit.plot_memberships().axes[0].get_yticklabels()] == ["B", "A", "C"]
    np.testing.assert_array_equal(
        fit.plot_co_membership().axes[0].collections[0].get_array(), [[1, 0, 0], [0, 1, 1], [0, 1, 1]]
    )
    points = fit.plot_projection().axes[0].collections[0].get_offsets()
    assert np.linalg.norm(points[0] - points[1]) == pytest.approx(0.7 * np.sqrt(2))


@pytest.mark.parametrize("plot", [*PLOTS, "plot_co_membership"])
def test_one_cluster_can_be_drawn(plot):
    assert "given" in getattr(Given(np.ones((3, 2, 1))), plot)().get_suptitle()


@pytest.mark.parametrize("method", ["fuzzy", "kmeans", "ward"])
def test_two_stage_recovers_the_age_patterns(data, method):
    found = bm.cluster_series(data, 2, method=method)
    assert found.memberships.dims == ("population", "sex", "cluster")
    assert found.to_frame().idxmax(axis=1).tolist() == [1, 1, 2, 1, 2]
    np.testing.assert_allclose(found.centres, SHAPES, atol=0.005)
    assert found.between_over_total > 0.95


def test_two_stage_recovers_the_trends():
    trends = np.array([np.linspace(2, -2, 16), 4 * (np.linspace(1, 0, 16) ** 4)])
    found = bm.cluster_series(simulate(SHAPES[[0, 1, 0, 1, 1]], trends[GROUPS]), 2, on="period")
    assert found.to_frame().idxmax(axis=1).tolist() == [1, 1, 2, 1, 2]
    np.testing.assert_allclose(found.centres, trends - trends.mean(axis=1, keepdims=True), atol=0.1)


def test_series_with_different_years_are_clustered_on_the_common_ones(data):
    late = (data.deaths["population"] != "A") | (data.deaths["year"] > 2002)
    ragged = bm.MortalityData(data.deaths.where(late), data.exposure)
    with pytest.warns(bm.BayesmortWarning, match="lack the years 2000-2002"):
        found = bm.cluster_series(ragged, 2, on="period")
    xr.testing.assert_allclose(
        found.effects, bm.cluster_series(data.sel(year=slice(2003, None)), 2, on="period").effects
    )


@pytest.mark.slow
def test_two_stage_memberships_can_be_fixed_in_a_model(data):
    found = bm.cluster_series(data, 2)
    fit = bm.model("fuzzy_cae", memberships=found.memberships).fit(data, **QUICK)
    summary = fit.membership_summary()
    for column in ("lower", "upper"):
        np.testing.assert_allclose(summary[column], found.memberships.values.ravel())
    assert summary.index.unique("cluster").tolist() == found.memberships["cluster"].values.tolist()
    for result, plot in [(result, plot) for result in (found, fit) for plot in PLOTS]:
        getattr(result, plot)().savefig(io.BytesIO(), dpi=20)


@pytest.mark.slow
def test_the_true_count_is_found(data):
    choice = bm.choose_clusters("fuzzy_cae", data, [3, 1, 2], cores=1, **QUICK)
    assert choice.suggested == 2
    assert choice.table["between_over_total"].tolist() == pytest.approx([0, 1, 1], abs=0.05)
    ranking = bm.compare({str(count): fit for count, fit in choice.fits.items()}).sort_index()
    np.testing.assert_allclose(choice.table[["elpd", "dse"]], ranking[["elpd", "dse"]].astype(float), rtol=1e-6)
    np.testing.assert_allclose(choice.plot().axes[0].lines[0].get_ydata().astype(float), choice.table["probability"])
    np.testing.assert_allclose(choice.fits[2].co_membership(), np.equal.outer(GROUPS, GROUPS), atol=0.05)
    for plot in PLOTS:
        getattr(choice.fits[2], plot)().savefig(io.BytesIO(), dpi=20)


@pytest.mark.slow
def test_series_that_differ_only_by_their_own_departures_are_one_cluster():
    rng = np.random.default_rng(2)
    data = simulate(0.1 + rng.normal(0, 0.01, (5, 10)).cumsum(axis=1), rng.normal(-0.3, 0.15, (5, 16)).cumsum(axis=1))
    choice = bm.choose_clusters("fuzzy_cae", data, [1, 2], **QUICK)
    assert choice.suggested == 1
    # LOO would have taken the second cluster.
    assert choice.table["elpd_diff"][1] < -2 * choice.table["dse"][1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: bm.cluster_series(data, 6), "6 clusters from 5 series"),
        (lambda data: bm.cluster_series(data, 0), "whole number"),
        (lambda data: bm.cluster_series(data, 2, method="k-means"), "Did you mean 'kmeans'"),
        (lambda data: bm.cluster_series(data.sel(population="A"), 1).plot_dendrogram(), "two series"),
        (lambda data: bm.cluster_series(data, 2, on="cohort"), "age, period"),
        (lambda data: bm.cluster_series("data.csv", 2), "bm.read"),
        (lambda data: bm.choose_clusters("fuzzy_cae", data, [2, 6]), "5 series cannot form 6"),
        (lambda data: bm.choose_clusters("fuzzy_cae", data, 3), "at least two"),
        (lambda data: bm.choose_clusters("fuzzy_cae", data, method="mle"), "needs a posterior"),
        (lambda data: bm.choose_clusters("lee_carter", data), "cluster"),
        (lambda data: bm.model("lee_carter").fit(data, method="mle").plot_clusters(), "fuzzy_cae"),
        (lambda data: bm.model("lee_carter").fit(data, method="mle").membership_summary(), "fuzzy_cae"),
    ],
)
def test_impossible_requests_name_the_cause(data, call, message):
    with pytest.raises(bm.BayesmortError, match=message):
        call(data)
