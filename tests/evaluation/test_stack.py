import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.forecast.mixture import _apportion


@pytest.fixture(scope="module")
def fits(simulated, known_fit):
    return {
        "slow": known_fit(simulated, fall=0.0, seed=1),
        "fast": known_fit(simulated.sel(population=["B", "A"], year=slice(2003, None)), fall=0.05, dispersion=20.0),
    }


def as_rows(array):
    array = array.sortby("population")
    return array.values.reshape(array.sizes["chain"] * array.sizes["draw"], -1)


def test_every_path_is_one_models_whole_path_with_its_noise_and_annuity(fits):
    forecast = bm.stack(fits, 5, weights={"slow": 1, "fast": 3})
    assert isinstance(forecast, bm.Forecast)
    members = [fit.forecast(5) for fit in fits.values()]
    sources = {row.tobytes(): at for at, row in enumerate(np.concatenate([as_rows(m.rates) for m in members]))}
    taken = np.array([sources[row.tobytes()] for row in as_rows(forecast.rates)])
    fast = taken >= 400
    assert len(set(taken)) == 400 and fast.sum() == 300
    assert 0.65 < fast[:100].mean() < 0.85

    annuities = np.concatenate([as_rows(member.annuity(75, 0.03)) for member in members])
    np.testing.assert_allclose(as_rows(forecast.annuity(75, 0.03)), annuities[taken])
    past = np.concatenate([as_rows(fit.rates.sel(year=slice(2003, None))) for fit in fits.values()])
    np.testing.assert_array_equal(as_rows(forecast._projection.fitted_rates()), past[taken])
    mean = as_rows(forecast.rates) * 1e6
    scatter = (as_rows(forecast.deaths(1e6, seed=1)) / mean).std(axis=1)
    np.testing.assert_array_equal(scatter > 0.1, fast)


def test_seeded_and_longer_horizons_begin_with_shorter_ones(fits):
    weights = {"slow": 0.5, "fast": 0.5}
    short, long, other = (bm.stack(fits, h, weights=weights, seed=seed) for h, seed in [(3, None), (8, None), (3, 5)])
    xr.testing.assert_equal(short.rates, long.rates.isel(year=slice(3)))
    assert not short.rates.equals(other.rates)
    from_forecasts = bm.stack({label: fit.forecast(3) for label, fit in fits.items()}, weights=weights)
    xr.testing.assert_equal(short.rates, from_forecasts.rates)


def test_it_is_an_ordinary_forecast(fits, tmp_path):
    forecast = bm.stack(fits, 4, weights={"slow": 0.4, "fast": 0.6})
    assert "slow (40%), fast (60%)" in repr(forecast)
    assert len(forecast.interval(0.9)) == 2 * 2 * 20 * 4
    assert np.isfinite(forecast.life_expectancy(70, kind="cohort")).all()
    assert forecast.plot(age=[75]).axes
    assert all(path.exists() for path in forecast.export(tmp_path / "stack.csv"))


def test_loo_weights_drop_a_wrong_model(simulated, known_fit):
    fits = {"true": known_fit(simulated), "high": known_fit(simulated, level=1.1, spread=0.002)}
    forecast = bm.stack(fits, 2, weights="loo")
    assert float(forecast.rates.mean() / fits["true"].forecast(2).rates.mean()) == pytest.approx(1, abs=0.003)


@given(st.lists(st.tuples(st.floats(1e-6, 1), st.integers(1, 4000)), min_size=1, max_size=6))
def test_draws_are_shared_out_in_proportion_and_never_overdrawn(members):
    weights, available = map(np.array, zip(*members, strict=True))
    weights = weights / weights.sum()
    counts = _apportion(weights, available)
    assert counts.sum() >= available.min() and (counts <= available).all()
    assert np.abs(counts - weights * counts.sum()).max() <= 1


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("best", "weights must be"),
        ({"slow": 1}, "nothing for fast"),
        ({"slow": 1, "fast": 1, "fats": 1}, "Did you mean 'fast'"),
        ({"slow": -1, "fast": 2}, "at least 0"),
        ({"slow": np.nan, "fast": 2}, "at least 0"),
        ({"slow": 0, "fast": 0}, "Every weight is 0"),
        ("loo", "same cells"),
    ],
)
def test_bad_weights(fits, weights, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.stack(fits, 3, weights=weights)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.sel(age=slice(71, None)), "'a' has the age 70"),
        (lambda data: data.sel(year=slice(None, 2010)), "ends in 2011 and 'b' in 2010"),
        (lambda data: bm.MortalityData(data.deaths, data.exposure, open_age=89), "open age"),
        (lambda data: bm.MortalityData(data.deaths * 2, data.exposure), "different rates"),
    ],
)
def test_fits_of_other_people_are_refused(simulated, known_fit, change, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.stack({"a": known_fit(simulated), "b": known_fit(change(simulated))}, 3, weights={"a": 1, "b": 1})
