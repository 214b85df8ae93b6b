import numpy as np
import pytest

import bayesmort as bm
from bayesmort.api.held_out import Paths, paths_of
from bayesmort.evaluation.forecast_scores import Quantities, score


def survival_by_hand(data, age, years):
    rates = np.array([data.rates.sel(age=age + k, year=year).item() for k, year in enumerate(years)])
    return np.cumprod((2 - rates) / (2 + rates))


def test_a_backtest_follows_each_cohort_to_the_top_age(denmark):
    data = denmark.sel(sex="male")
    result = bm.backtest(
        "cbd", data, 2002, method="mle", paths=50, cohort_ages=[65, 86], interest=0.05, progressbar=False
    )
    survival, annuity = (table.query("model == 'cbd'") for table in (result.survival, result.annuity))
    for age, years in [(65, range(2003, 2013)), (86, range(2003, 2007))]:
        alive = survival_by_hand(data, age, years)
        np.testing.assert_allclose(survival.query("age == @age").observed, alive)
        value = np.cumsum(alive / 1.05 ** np.arange(1, len(years) + 1))
        np.testing.assert_allclose(annuity.query("age == @age").observed, value)
    forecast = bm.model("cbd").fit(data.sel(year=slice(None, 2002)), method="mle", seed=1).forecast(10)
    priced = forecast.annuity(65, 0.05, timing="immediate", term=10).median().item()
    assert annuity.query("age == 65").predicted.iloc[-1] == pytest.approx(priced, abs=0.02)
    assert result.summary("horizon", of="annuity").loc["cbd", "cells"].tolist() == [2] * 4 + [1] * 6
    assert result.plot_skill(of="survival").axes


def test_a_wrong_trend_is_seen_along_the_cohort_and_a_gap_ends_it(simulated, known_fit):
    past, later = simulated.sel(year=slice(None, 2002)), simulated.sel(year=[*range(2003, 2010), 2011])
    true, wrong = (
        score(paths_of(known_fit(past, spread=0, fall=fall), later, 200), later, 2002, Quantities([], [70, 75, 80]), 1)
        for fall in (0.02, -0.02)
    )
    assert true.survival.observed.sel(year=2011).isnull().all()
    assert (
        true.survival.coverage_95.sel(year=2009).mean() > 0.8 > 0.1 > wrong.survival.coverage_95.sel(year=2009).mean()
    )
    assert true.annuity.crps.mean() < wrong.annuity.crps.mean() / 2


def test_age_groups_give_nearly_the_survival_of_single_ages(denmark):
    data = denmark.sel(sex="female", year=slice(2003, None))
    grouped = data.group_ages(5)
    scores = score([Paths(np.tile(grouped.rates.values[0, 0], (20, 1, 1)))], grouped, 2002, Quantities([], [72]), 1)
    np.testing.assert_allclose(
        scores.survival.observed.squeeze(), survival_by_hand(data, 72, range(2003, 2013)), atol=0.01
    )


@pytest.mark.parametrize("arguments", [{"cohort_ages": 95}, {"cohort_ages": 40}, {"interest": 3}])
def test_bad_cohorts_are_refused(denmark, arguments):
    with pytest.raises(bm.BayesmortError, match=r"cohort_ages|first age|interest"):
        bm.backtest("cbd", denmark, 2002, **arguments)
