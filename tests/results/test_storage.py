import os
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort._files import atomic_path
from tests.cases import panel, quiet, short_fit


@pytest.fixture(scope="module")
def fit():
    return short_fit(bm.model("li_lee", "negative_binomial", shocks=[2010]), panel(2).balance(), horizon=3)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_holds_everything_and_scores_alike(fit, saved):
    loaded = bm.load(saved)
    xr.testing.assert_identical(loaded.idata, fit.idata)
    assert (loaded.seed, loaded.priors, repr(loaded.diagnostics())) == (1, fit.priors, repr(fit.diagnostics()))
    xr.testing.assert_equal(loaded.data.weights, fit.data.weights)
    with quiet():
        assert loaded.loo().elpd == fit.loo().elpd
    assert loaded.forecast().interval(exposure=1e4).equals(fit.forecast().interval(exposure=1e4))


def test_a_loaded_fit_can_be_saved_over_its_own_file(fit, saved):
    bm.load(saved).save(saved)
    xr.testing.assert_identical(bm.load(saved).idata, fit.idata)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(bm.BayesmortError, match="not a whole bayesmort fit"):
        bm.load(saved)


def test_one_changed_number_is_noticed(saved):
    with h5py.File(saved, "r+") as file:
        file["posterior/K"][0, 0, 0] += 1e-9
    with pytest.raises(bm.BayesmortError, match="checksum"):
        bm.load(saved)


def test_a_newer_format_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayesmort_format"] = 4
    with pytest.raises(bm.BayesmortError, match=r"format version 4.*Upgrade"):
        bm.load(saved)


def test_foreign_files_are_refused(fit, tmp_path):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "pickled.nc").write_bytes(pickle.dumps(fit))
    for name, message in [("other.nc", "not a bayesmort fit"), ("pickled.nc", "another kind"), ("none.nc", "no file")]:
        with pytest.raises(bm.BayesmortError, match=message):
            bm.load(tmp_path / name)


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(28, "No space left on device"), bm.BayesmortError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_save_leaves_the_old_file_whole_and_no_other(fit, saved, monkeypatch, fault, raised):
    def fail(path, content):
        path.write_text("half a file")
        raise fault

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", fail)
    with pytest.raises(raised):
        fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_what_a_killed_save_leaves_is_in_sight_and_goes_with_the_next(tmp_path):
    code = (
        "import os; from bayesmort._files import atomic_path\nwith atomic_path('a[1].nc') as p: p.touch(); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 9
    (left,) = tmp_path.iterdir()
    assert left.name.startswith("a[1].nc")
    with atomic_path(tmp_path / "a[1].nc") as scratch:
        scratch.touch()
    assert left.exists(), "it could still be another process's"
    os.utime(left, (0, 0))
    with atomic_path(tmp_path / "a[1].nc") as scratch:
        scratch.touch()
    assert [path.name for path in tmp_path.iterdir()] == ["a[1].nc"]


def test_a_path_that_cannot_be_a_file_is_explained(fit, tmp_path):
    with pytest.raises(bm.BayesmortError, match="is a folder"):
        fit.save(tmp_path)
    with pytest.raises(bm.BayesmortError, match="does not exist"):
        fit.save(tmp_path / "absent" / "fit.nc")


def test_labels_of_any_script_survive(tmp_path):
    frame = panel(2).to_frame().replace({"population": {"P0": "臺灣", "P1": "007/ü"}})
    fit = short_fit(bm.model("cae1"), bm.read(frame))
    fit.save(tmp_path / "死亡率.nc")
    loaded = bm.load(tmp_path / "死亡率.nc")
    assert set(loaded.rates["population"].values) == {"臺灣", "007/ü"}
    np.testing.assert_array_equal(loaded.forecast(2, force=True).rates, fit.forecast(2, force=True).rates)
