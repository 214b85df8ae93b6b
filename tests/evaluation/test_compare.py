import arviz as az
import numpy as np
import pytest

import bayesmort as bm
from bayesmort.api.model import spec_of


def test_table_is_arviz_own_and_the_truth_wins(simulated, known_fit):
    fits = {
        "high": known_fit(simulated, level=1.02),
        "true": known_fit(simulated),
        "low": known_fit(simulated, level=0.97),
    }
    table = bm.compare(fits)
    expected = az.compare({label: fit.loo() for label, fit in fits.items()}, round_to="none")
    assert table.index.tolist() == ["true", "high", "low"]
    assert table.drop(columns="weight").equals(expected.drop(columns="weight"))
    np.testing.assert_allclose(table.weight, expected.weight, atol=2e-3)
    assert f"<td>{table.elpd.min():,.2f}</td>" in table._repr_html_()


def test_equal_rates_score_alike_under_binomial_and_poisson(simulated, known_fit):
    fits = {"poisson": known_fit(simulated), "binomial": known_fit(simulated, binomial=True)}
    q = simulated.rates / (1 + simulated.rates / 2)
    unearned = float(-np.log1p(-q / 2).sum())
    assert unearned > 30
    assert abs(bm.compare(fits).elpd_diff).max() < 0.03 * unearned


def test_the_order_of_populations_does_not_matter(simulated, known_fit):
    table = bm.compare({"ab": known_fit(simulated), "ba": known_fit(simulated.sel(population=["B", "A"]))})
    assert table.dse.max() < 1e-9


def test_weights_survive_cells_that_every_model_misses(simulated, known_fit):
    deaths = simulated.deaths.copy()
    deaths[0, 0, 0, 0] = 3000
    data = bm.MortalityData(deaths, simulated.exposure)
    with pytest.warns(bm.BayesmortWarning, match="Pareto"):
        table = bm.compare({"true": known_fit(data), "high": known_fit(data, level=1.3)})
    assert table.weight["true"] > 0.99 and table.weight.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.sel(age=slice(72, 89)), "'a' has the age 70, 71 and 'b' does not"),
        (lambda data: data.sel(sex="total"), "'a' has the sex female, male"),
        (lambda data: data.clip_cohorts(1), "'a' uses 8 cells that 'b' masks, such as A female, age 70, 2011"),
        (lambda data: bm.MortalityData(data.deaths + (data.deaths.year == 2003), data.exposure), "deaths in 80 cells"),
        (lambda data: bm.MortalityData(data.deaths, data.exposure * 1.001), "different exposure"),
    ],
)
def test_other_cells_or_counts_are_refused(simulated, known_fit, change, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.compare({"a": known_fit(simulated), "b": known_fit(change(simulated))})


def test_caveats_are_passed_on(simulated, known_fit):
    linked = known_fit(simulated, "linked")
    linked.spec = spec_of(bm.model("linear_link"))
    with pytest.warns(bm.BayesmortWarning, match="LOO of linked: .*the same deaths"):
        assert len(bm.compare([known_fit(simulated), linked]).attrs["notes"]) == 1
    unequal = simulated.sel(year=slice(None, 2007))
    with pytest.warns(bm.BayesmortWarning, match="balanced"):
        bm.compare([known_fit(unequal), known_fit(unequal.balance(), "b")])


def test_many_doubts_make_one_warning_with_the_advice_once(simulated, known_fit):
    fits = {name: known_fit(simulated, spread=0.3, dispersion=1e6) for name in "abc"}
    with pytest.warns(bm.BayesmortWarning) as caught:
        bm.compare(fits)
    (message,) = (str(warning.message) for warning in caught)
    assert message.count("Pareto k is above") == 3 and message.count("leave='future'") == 1
    assert "negative_binomial" not in message and "clip_cohorts" not in message


def test_bad_arguments(simulated, known_fit):
    fit = known_fit(simulated)
    cases = [(fit, "dict or a list"), ([fit], "at least two"), ([fit, fit], "both called"), ([fit, "cbd"], "be a fit,")]
    for fits, message in cases:
        with pytest.raises(bm.BayesmortError, match=message):
            bm.compare(fits)


@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
def test_real_fits(denmark):
    data = denmark.sel(sex="male", year=slice(2000, 2012))
    likelihoods = ["poisson", "binomial"]
    models = {name: bm.model("cbd", likelihood=name, link="logit") for name in likelihoods}
    fits = {
        name: model.fit(data, method="laplace", seed=1, draws=250, progressbar=False) for name, model in models.items()
    }
    table = bm.compare(fits)
    assert table.elpd["poisson"] == pytest.approx(az.loo(fits["poisson"].to_arviz()).elpd)
    with pytest.raises(bm.BayesmortError, match="'point' needs a posterior"):
        bm.compare({**fits, "point": models["poisson"].fit(data, method="mle")})
