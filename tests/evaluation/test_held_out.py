import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.api.held_out import Paths, paths_of
from bayesmort.demography.ages import AgeGrid
from bayesmort.evaluation.forecast_scores import Quantities, chosen_life_ages, score


def test_the_true_law_is_calibrated_and_beats_a_wrong_trend(simulated, known_fit):
    past, later = simulated.sel(year=slice(None, 2002)), simulated.sel(year=[2003, 2004, *range(2006, 2012)])
    true, wrong = (
        score(paths_of(known_fit(past, spread=0, fall=fall), later, 300), later, 2002, Quantities([70]), 1)
        for fall in (0.02, 0.0)
    )
    assert float(true.rates.coverage_95.mean()) == pytest.approx(0.95, abs=0.02)
    assert float(true.rates.coverage_50.mean()) == pytest.approx(0.52, abs=0.04)
    assert 0.3 < true.life_expectancy.coverage_50.mean() < 0.8
    assert true.life_expectancy.coverage_95.mean() > 0.85 > 0.2 > wrong.life_expectancy.coverage_95.mean()
    assert wrong.rates.log_error.sel(year=2011).mean() == pytest.approx(-0.02 * 9, abs=0.02)
    for name in ["rates/crps", "rates/log_score", "rates/interval_score_95", "life_expectancy/crps"]:
        assert true[name].mean() < wrong[name].mean()
    xr.testing.assert_equal(true.rates.crps.notnull(), later.mask)


@pytest.mark.parametrize("ages", [slice(None), slice(0, 89), slice(60, 84), slice(85, None)])
def test_observed_life_expectancy_is_the_datas_own(ages):
    data = bm.datasets.denmark().sel(age=ages, year=[2010, 2012])
    life_ages = chosen_life_ages(None, AgeGrid.of(data.age_widths))
    assert life_ages
    forecast = (Paths(np.tile(rates, (20, 1, 1))) for rates in data.rates.values[0])
    scores = score(forecast, data, 2009, Quantities(life_ages), 1)
    for age in life_ages:
        np.testing.assert_allclose(scores.life_expectancy.observed.sel(age=age), data.life_expectancy(age), rtol=1e-9)


def test_draws_without_a_life_table_do_not_drop_the_year(simulated):
    data = simulated.sel(population="A", sex="female")
    rates = np.tile(data.rates.values[0, 0], (40, 1, 1))
    rates[:3] = 1e-12
    assert score([Paths(rates)], data, 1999, Quantities([70]), 1).life_expectancy.crps.notnull().all()


def test_life_expectancy_is_scored_only_where_a_table_can_be_made():
    def chosen(asked, ages):
        return chosen_life_ages(asked, AgeGrid(np.array(ages), np.ones(len(ages))))

    assert chosen(None, range(0, 90)) == [0, 65]
    assert chosen(None, range(0, 60)) == []
    assert chosen(None, [0, 1, *range(60, 90)]) == [65]
    assert chosen([80, 70], range(60, 90)) == [70, 80]
    for asked, ages in [(50, range(60, 90)), (95, range(60, 90)), (0, range(40)), ("65", range(90))]:
        with pytest.raises(bm.BayesmortError):
            chosen(asked, ages)
