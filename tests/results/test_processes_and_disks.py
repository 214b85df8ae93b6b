"""Faults that would end or hang the process, so each test has its own."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and a limit on file sizes")

FITTED = """
import warnings
import bayesmort as bm
warnings.simplefilter("ignore")
data = bm.datasets.denmark().sel(sex="male", age=slice(70, 89), year=slice(1995, 2012))
def make_fit():
    return bm.model("lee_carter").fit(data, seed=1, draws=50, tune=50, chains=2, progressbar=False)
fit = make_fit()
"""
FULL_DISK = """
import gc, resource
from pathlib import Path
forecast = fit.forecast(30)
writers = {"fit.nc": fit.save, "q.xlsx": forecast.export, "q.csv": forecast.export}
for name, write in writers.items():
    write(name)
files = lambda: {path: path.read_bytes() for path in Path().iterdir()}
before, unlimited = files(), resource.getrlimit(resource.RLIMIT_FSIZE)
for name, write in writers.items():
    for share in (0, 0.1, 0.5, 0.95):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(before[Path(name)])), unlimited[1]))
        try:
            write(name)
        except bm.BayesmortError as error:
            assert name in str(error) and "File too large" in str(error), error
        else:
            raise AssertionError(f"{name} was written")
        gc.collect()
        assert files() == before
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, unlimited[1]))
with warnings.catch_warnings(record=True, action="always") as said:
    assert bm.backtest("cbd", data, 2008, method="mle", baselines=False, folder="kept").failures.empty
assert any("was not kept" in str(warning.message) for warning in said)
resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
fit.save("fit.nc")
assert bm.load("fit.nc").parameters.equals(fit.parameters)
"""
FORKED = """
import multiprocessing
def work():
    scores = bm.backtest("cbd", data, 2008, method="mle", baselines=False).rates
    return make_fit().forecast(3).rates.values.sum(), scores["crps"].sum()
here = work()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(work).get(60) == here
"""


def run(script, folder):
    done = subprocess.run([sys.executable, "-c", FITTED + script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr


@pytest.mark.slow
def test_a_full_disk_is_an_error_that_spares_old_files_and_the_process(tmp_path):
    run(FULL_DISK, tmp_path)


@pytest.mark.slow
def test_a_forked_process_fits_and_forecasts_as_its_parent_did(tmp_path):
    run(FORKED, tmp_path)
