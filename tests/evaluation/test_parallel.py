import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.evaluation import jobs

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
QUICK = {"method": "laplace", "draws": 25, "progressbar": False}


@pytest.fixture(scope="module")
def data(denmark):
    return denmark.sel(age=slice(78, 89), year=slice(1998, 2012))


@pytest.fixture
def calls(monkeypatch):
    """The models fitted in this process. A fit is interrupted when their number reaches `calls.limit`."""

    class Calls(list):
        limit = None

    made, fit = Calls(), bm.Model.fit

    def counted(self, *args, **options):
        if len(made) == made.limit:
            raise KeyboardInterrupt
        made.append(self.name)
        return fit(self, *args, **options)

    monkeypatch.setattr(bm.Model, "fit", counted)
    return made


def test_labels_seeds_and_progress(data, terminal):
    fits = bm.fit_many("lee_carter", data, by="sex", **QUICK | {"progressbar": True})
    assert "2/2" in terminal.readouterr().err
    assert list(fits) == ["female", "male"] and fits["female"].seed != fits["male"].seed
    alone = bm.model("lee_carter").fit(data.sel(sex="male"), seed=fits["male"].seed, **QUICK)
    xr.testing.assert_allclose(fits["male"].rates, alone.rates)
    others = bm.fit_many(["lee_carter"], data.sel(sex="male"), by="sex", **QUICK)
    xr.testing.assert_equal(others["lee_carter", "male"].rates, fits["male"].rates)
    assert list(bm.fit_many("cbd", {"x": data}, by="series", method="mle", progressbar=False)) == [
        ("x", "DNK", "female"),
        ("x", "DNK", "male"),
    ]


def test_one_failure_does_not_sink_the_rest_and_is_not_kept(data, tmp_path):
    parts = {"../whole": data, "one year": data.sel(year=2000)}
    with pytest.warns(bm.BayesmortWarning, match="1 of 2 fits failed"):
        fits = bm.fit_many("lee_carter", parts, folder=tmp_path / "kept", **QUICK)
    assert list(fits) == ["../whole"] and list(fits.failures) == ["one year"]
    assert "FAILED" in repr(fits)
    assert sorted(path.suffix for path in tmp_path.rglob("*.*")) == [".json", ".nc"]


@pytest.mark.slow
def test_an_interrupted_backtest_resumes(data, tmp_path, calls):
    def run(**options):
        return bm.backtest("lee_carter", data, [2006, 2008, 2010], baselines=False, **QUICK, **options)

    calls.limit = 2
    with pytest.raises(KeyboardInterrupt):
        run(folder=tmp_path)
    calls.limit = None
    resumed = run(folder=tmp_path)
    assert len(calls) == 3 and resumed.runs.reused.tolist() == [True, True, False]
    fresh = run()
    pd.testing.assert_frame_equal(resumed.rates, fresh.rates, check_exact=True)
    pd.testing.assert_frame_equal(resumed.life_expectancy, fresh.life_expectancy, check_exact=True)
    assert resumed.runs.warnings.tolist() == fresh.runs.warnings.tolist()


@pytest.mark.slow
def test_a_kept_fit_serves_only_the_same_request(data, tmp_path, calls):
    data = data.sel(sex="male")
    request = {"models": "lee_carter", "data": data, "folder": tmp_path, **QUICK}
    first, again = (bm.fit_many(**request)["lee_carter"] for _ in range(2))
    assert len(calls) == 1
    xr.testing.assert_equal(first.forecast(3).rates, again.forecast(3).rates)
    changes = [
        {"models": bm.model("lee_carter", trend_window=8)},
        {"data": bm.MortalityData(data.deaths + (data.deaths.year == 2003), data.exposure)},
        {"data": data.with_covariate("gdp", 2 * data.covariates["gdp"])},
        {"method": "mle"},
        {"seed": 2},
        {"draws": 30},
        {"chains": 2},
        {"horizon": 2},
    ]
    for count, change in enumerate(changes, 2):
        bm.fit_many(**request | change)
        assert len(calls) == count, change


@pytest.mark.slow
def test_kept_scores_serve_only_the_same_request(data, tmp_path):
    request = {"models": "cbd", "data": data, "origins": 2008, "horizon": 3, "method": "mle", "paths": 50}
    request |= {"folder": tmp_path, "baselines": False, "progressbar": False}
    revised = data.with_counts(data.deaths + (data.deaths.year == 2010), data.exposure)
    changes = [{}, {"data": revised}, {"horizon": 2}, {"window": 8}, {"paths": 60}, {"jump_off": "observed"}]
    for change in [*changes, {"life_expectancy_ages": 80}, {"seed": 7}]:
        assert not bm.backtest(**request | change).runs.reused.any(), change
    assert bm.backtest(**request | {"models": {"renamed": "cbd"}}).runs.reused.all()


@pytest.mark.parametrize("suffix", ["nc", "json"])
def test_a_damaged_file_is_made_again(data, tmp_path, calls, suffix):
    first = bm.fit_many("cbd", data, method="mle", folder=tmp_path, progressbar=False)
    (path,) = tmp_path.glob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    with pytest.warns(bm.BayesmortWarning, match="damaged"):
        again = bm.fit_many("cbd", data, method="mle", folder=tmp_path, progressbar=False)
    assert len(calls) == 2
    np.testing.assert_array_equal(first["cbd"].rates, again["cbd"].rates)


def test_bad_arguments(data, tmp_path):
    (tmp_path / "file").touch()
    cases = [({"by": "country"}, "population"), ({"folder": tmp_path / "file"}, "Cannot keep"), ({"data": {}}, "empty")]
    for options, message in cases:
        with pytest.raises(bm.BayesmortError, match=message):
            bm.fit_many(**{"models": "cbd", "data": data, **options})


def kill_a_busy_worker(client, pids):
    """Kill one of this test's own workers while it has a fit in hand."""
    for _ in range(1200):
        for address, tasks in client.processing().items():
            if tasks:
                os.kill(pids[address], signal.SIGKILL)
                return address
        time.sleep(0.05)
    raise AssertionError("no worker was ever busy")


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(data, tmp_path):
    distributed = pytest.importorskip("distributed")

    def backtest(**options):
        return bm.backtest("lee_carter", data, [2006, 2008, 2010], paths=100, **QUICK, **options)

    def fit_many(**options):
        parts = {"whole": data, "one year": data.sel(year=2000)}
        return bm.fit_many("lee_carter", parts, by="sex", draws=100, chains=2, progressbar=False, **options)

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        killed = thread.submit(kill_a_busy_worker, client, client.run(os.getpid))
        remote = backtest(client=client, folder=tmp_path)
        assert killed.result() not in client.nthreads()
        remote_fits = fit_many(client=client, folder=tmp_path)
    with pytest.raises(bm.BayesmortError, match="closed"):
        backtest(client=client)

    assert remote.failures.empty
    pd.testing.assert_frame_equal(remote.rates, backtest().rates, check_exact=True)
    assert backtest(folder=tmp_path).runs.reused.all()
    local_fits = fit_many()
    assert len(remote_fits) == 2 and remote_fits.failures == local_fits.failures != {}
    for label, fit in local_fits.items():
        xr.testing.assert_equal(remote_fits[label].forecast(3).rates, fit.forecast(3).rates)


@pytest.mark.slow
def test_a_job_beside_one_that_kills_workers_is_not_blamed():
    distributed = pytest.importorskip("distributed")

    def work(name, cores, start):
        time.sleep(1)
        if name == "culprit":
            os._exit(1)
        return name, None

    planned = {name: jobs.Job(name, name, partial(work, name)) for name in ("culprit", "b", "c")}
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=3, processes=True, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        culprit, *others = jobs.run(planned, client, None, False, "").values()
    assert "also with no other fit" in culprit.error
    assert [(outcome.value, outcome.error) for outcome in others] == [("b", None), ("c", None)]
