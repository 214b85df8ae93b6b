"""Whatever the package imports is declared, with a floor that `tests/benchmarks/lowest_versions.py` can test."""

import ast
import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.benchmarks.lowest_versions import ROOT, floors, requirements


def imported(path: Path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_every_imported_package_is_declared():
    declared = {
        canonicalize_name(Requirement(text).name) for extra in ("distributed", "maps") for text in requirements(extra)
    }
    declared |= {"h5py"}  # as an extra of h5netcdf
    modules = {module for path in (ROOT / "bayesmort").rglob("*.py") for module in imported(path)}
    modules -= {"bayesmort", "_typeshed", *sys.stdlib_module_names}
    providers = metadata.packages_distributions()
    assert {"numpy", "pytensor", "arviz_stats"} < modules
    assert [name for name in modules if not declared & set(map(canonicalize_name, providers.get(name, [name])))] == []


def test_every_requirement_has_a_floor():
    assert len(floors(requirements("distributed"))) == len(requirements("distributed"))
    assert floors(["dask[array]>=2025.1,<2027", "ruff"]) == ["dask[array]==2025.1"]
