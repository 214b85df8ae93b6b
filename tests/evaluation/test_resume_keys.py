"""Kept results are not reused by other software."""

import shutil
from importlib import metadata
from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort._sources import source_digest
from bayesmort.evaluation import store
from tests.cases import denmark

PACKAGE = Path(bm.__file__).parent
RUNS = {
    "fit_many": lambda **options: bm.fit_many("lee_carter", denmark(), by="population", **options),
    "backtest": lambda **options: bm.backtest("lee_carter", denmark(), 2010, 2, baselines=False, paths=20, **options),
}


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("changed", ["nothing", "code", "numba", "llvmlite"])
@pytest.mark.many_cases
def test_other_software_fits_again(run, changed, tmp_path, monkeypatch):
    RUNS[run](method="svd", folder=tmp_path, progressbar=False)
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: "99" if name == changed else version(name))
    if changed == "code":
        monkeypatch.setattr(store, "_CODE", "other")
    RUNS[run](method="svd", folder=tmp_path, progressbar=False)
    assert len(list(tmp_path.glob("*.nc"))) == (1 if changed == "nothing" else 2)


def test_the_key_follows_the_text_of_the_code_wherever_it_is_installed(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "elsewhere", ignore=shutil.ignore_patterns("__pycache__", "bundle"))
    digests = [source_digest(copy)]
    assert digests == [store._CODE]
    for path in [copy / "__init__.py", copy / "inference/sampler/nuts.py", copy / "backends/native/kernel.py"]:
        path.write_bytes(path.read_bytes() + b"\n")
        digests.append(source_digest(copy))
    assert len(set(digests)) == len(digests)
