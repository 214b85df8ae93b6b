"""Starting at another fit's mode saves work, and changes nothing that matters."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.inference.sampler import mode

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")


@pytest.fixture(scope="module")
def data(denmark):
    return denmark.sel(age=slice(72, 89), year=slice(1990, 2012))


@pytest.fixture
def rounds(monkeypatch):
    """Grows by one with each round of a search for the mode."""
    done, measure = [], mode.effect_curvature
    monkeypatch.setattr(mode, "effect_curvature", lambda *arguments: done.append(1) or measure(*arguments))
    return done


def backtest(data, origins, model="apc", **options):
    return bm.backtest(
        model, data, origins, 3, baselines=False, progressbar=False, **{"paths": 100, "score_shocks": True} | options
    )


@pytest.mark.slow
def test_later_origins_take_fewer_rounds_to_the_same_forecast(data, rounds):
    options = {"model": "smooth_trend", "paths": 2000}
    cold = backtest(data.sel(sex="male"), [2005, 2007, 2009], warm_start=False, **options)
    cold_rounds = len(rounds)
    warm = backtest(data.sel(sex="male"), [2005, 2007, 2009], **options)
    assert len(rounds) - cold_rounds < cold_rounds
    assert warm.runs.ok.all()
    np.testing.assert_allclose(warm.rates.predicted, cold.rates.predicted, rtol=0.005)
    assert warm.rates.crps.mean() == pytest.approx(cold.rates.crps.mean(), rel=0.02)


@pytest.mark.slow
def test_no_start_comes_from_later_years(data):
    spoilt = bm.MortalityData(data.deaths * (1 + (data.deaths.year > 2007) * (data.deaths.age % 2)), data.exposure)
    clean, other = (backtest(one, [2009, 2005, 2007]).rates.query("origin < 2009") for one in (data, spoilt))
    np.testing.assert_array_equal(clean.predicted, other.predicted)


@pytest.mark.slow
def test_kept_scores_serve_only_the_same_start(data, tmp_path):
    backtest(data, [2005, 2007], folder=tmp_path)
    longer = backtest(data, [2005, 2007, 2009], folder=tmp_path)
    assert longer.runs.reused.tolist() == [True, True, False]
    pd.testing.assert_frame_equal(longer.rates, backtest(data, [2005, 2007, 2009]).rates, check_exact=True)
    assert not backtest(data, [2007, 2009], folder=tmp_path).runs.reused.any()


@pytest.mark.slow
def test_without_it_an_origin_owes_nothing_to_the_others(data):
    together = backtest(data, [2005, 2009], warm_start=False).rates.query("origin == 2009")
    np.testing.assert_array_equal(together.predicted, backtest(data, 2009).rates.predicted)


@pytest.mark.slow
def test_parts_of_any_shape_start_from_the_first_or_afresh_if_it_fails(data, rounds):
    men = data.sel(sex="male")
    options = {"method": "laplace", "progressbar": False}
    parts = {"men": men, "older men": men.sel(age=slice(74, None)), "both": data}
    cold = bm.fit_many("smooth_trend", parts, **options)
    cold_rounds = len(rounds)
    warm = bm.fit_many("smooth_trend", parts, warm_start=True, **options)
    assert len(rounds) - cold_rounds < cold_rounds
    for label in parts:
        ours, theirs = (fits[label].parameters["kappa_slope_sigma"].median(["chain", "draw"]) for fits in (warm, cold))
        np.testing.assert_allclose(ours, theirs, rtol=0.1)
    orphaned = bm.fit_many("smooth_trend", {"one year": men.sel(year=2000), "men": men}, warm_start=True, **options)
    assert list(orphaned.failures) == ["one year"]
    np.testing.assert_array_equal(orphaned["men"].parameters["kappa"], cold["men"].parameters["kappa"])


def test_it_must_be_true_or_false(data):
    with pytest.raises(bm.BayesmortError, match="warm_start must be True or False"):
        bm.fit_many("apc", data, warm_start="no")
