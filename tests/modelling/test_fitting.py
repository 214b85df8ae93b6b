"""Seeds, horizons, arguments, limits and interrupts of `Model.fit`."""

import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.sampler import nuts
from tests.cases import case, denmark, quiet, short_fit


@pytest.fixture(scope="module")
def cohort_case():
    return case("renshaw_haberman")


@pytest.mark.parametrize("method", ["nuts", "laplace"])
@pytest.mark.slow
def test_the_posterior_depends_on_the_seed_and_not_on_the_horizon_or_cores(cohort_case, method):
    plain = short_fit(*cohort_case, method=method, cores=1)
    ahead = short_fit(*cohort_case, method=method, cores=2, horizon=7)
    xr.testing.assert_identical(plain.parameters, ahead.parameters)
    assert not plain.parameters.equals(short_fit(*cohort_case, method=method, seed=2).parameters)
    for name in ("kappa_future", "gamma_future"):
        xr.testing.assert_equal(ahead.idata["posterior"][name], plain.forecast(7).terms[name])
    assert ahead.forecast().horizon == 7


def test_a_fit_without_a_seed_records_the_one_that_repeats_it(cohort_case):
    fit = short_fit(*cohort_case, seed=None)
    xr.testing.assert_identical(fit.parameters, short_fit(*cohort_case, seed=fit.seed).parameters)


@pytest.mark.parametrize("name", ["m7", "common_shock", "arima_211", "acf3_gdp", "smooth_trend"])
@pytest.mark.slow
def test_a_longer_forecast_begins_with_a_shorter_ones_draws(name):
    fit = short_fit(*case(name), method="laplace", draws=20)
    with quiet():
        short, long, other = (fit.forecast(years, seed).rates.load() for years, seed in [(3, 5), (9, 5), (3, 6)])
    xr.testing.assert_allclose(short, long[..., :3], rtol=1e-12)
    assert (short != other).all()


def test_a_default_fit_converges_and_a_short_one_warns_with_advice():
    model, data = bm.model("lee_carter", "negative_binomial"), denmark()
    found = model.fit(data, seed=1, progressbar=False).diagnostics()
    assert found.ok and found.max_rhat < 1.02 and found.min_ess > 400 and found.divergences == 0
    with pytest.warns(bm.BayesmortWarning, match="NOT converged.*Use draws=1000"):
        assert not model.fit(data, seed=1, draws=30, progressbar=False).diagnostics().ok


def test_the_progress_bar_shows_only_on_request(terminal):
    short_fit(*case("cbd"))
    assert terminal.readouterr() == ("", "")
    short_fit(*case("cbd"), progressbar=True)
    assert "cbd" in terminal.readouterr().err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "mcmc"}, "Unknown method 'mcmc'"),
        ({"method": "two_step"}, "no 'two_step' estimator"),
        ({"draws": 0}, "draws"),
        ({"draws": 10.5}, "whole number"),
        ({"chains": True}, "chains"),
        ({"cores": 0}, "cores"),
        ({"seed": -1}, "seed"),
        ({"target_accept": 1}, "between 0 and 1"),
        ({"horizon": 2050}, "from 0 to 300"),
        ({"draws": 10**9}, "GB, beyond the limit"),
        ({"draws": 10**6, "horizon": 300}, "GB, beyond the limit"),
    ],
)
def test_bad_or_excessive_settings_are_refused(settings, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.model("lee_carter").fit(denmark(), progressbar=False, **settings)


@pytest.mark.skipif(sys.platform == "win32", reason="signals")
@pytest.mark.slow
def test_ctrl_c_stops_the_chains_returns_no_fit_and_leaves_the_session_usable(monkeypatch):
    model, data = bm.model("lee_carter"), denmark(1974, (0, 99))
    before, sample, done = short_fit(*case("cbd")), nuts.sample, []

    def interrupted(program, settings, seed, progress, **options):
        def report(count):
            done.append(count / settings.iterations)
            signal.raise_signal(signal.SIGINT)

        bar = SimpleNamespace(n=0, reset=int, update=report)
        return sample(program, settings, seed, progress if settings.draws < 1000 else bar, **options)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread receives signals")
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(nuts, "sample", interrupted)
            model.fit(data, seed=1, draws=100_000, progressbar=False)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(done) == 1 and done[0] < 0.5

    # Chains still running would use the processor while this thread sleeps.
    time.sleep(0.3)
    used = time.process_time()
    time.sleep(0.5)
    assert time.process_time() - used < 0.05
    np.testing.assert_array_equal(short_fit(*case("cbd")).rates, before.rates)


@pytest.mark.slow
def test_fits_import_none_of_the_heavy_packages_that_they_do_not_need():
    script = """
import sys, bayesmort as bm
data = bm.datasets.denmark().sel(age=slice(60, 70), year=slice(1995, None))
bm.models(), bm.model("cbd").fit(data, method="mle")
print(*sys.modules)
repr([bm.model(name).fit(data) for name in ("frontier", "lee_carter")])
print(*sys.modules)
import nutpie  # whose compiled module is loaded already
assert nutpie.ChainProgress
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    point, bayesian = (set(line.split()) for line in done.stdout.splitlines())
    heavy = {
        "arviz",
        "arviz_base",
        "arviz_stats",
        "dask",
        "matplotlib",
        "pymc",
        "pytensor",
        "scipy.stats",
        "statsmodels",
    }
    assert "numba" in bayesian - point and not heavy & bayesian


def test_every_public_name_resolves_is_documented_and_is_no_submodule():
    for name in bm.__all__:
        member = getattr(bm, name)
        assert member.__doc__ and (callable(member) or name == "datasets")
