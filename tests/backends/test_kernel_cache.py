"""When the kernel is compiled again, and for which processors. Each test works on a copy, in a process of its own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesmort

ROOT = Path(__file__).parents[2]
# The real density takes many seconds to compile, and the cache treats this one just the same.
QUICK_DENSITY = "\n\ndef _log_density(size, point, gradient, density, program):\n    return 42\n"
PRELUDE = """
import importlib, json, pathlib, sys

def was_compiled():
    for name in [name for name in sys.modules if name.startswith("bayesmort")]:
        del sys.modules[name]
    kernel = importlib.import_module("bayesmort.backends.native.kernel")
    assert pathlib.Path(kernel.__file__).is_relative_to(pathlib.Path.cwd())
    density = kernel.entry_points()[0]
    assert density.ctypes(0, None, None, None, None) == 42
    return not density.cache_hits
"""


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__", "bundle")
    shutil.copytree(Path(bayesmort.__file__).parent, tmp_path / "bayesmort", ignore=ignored)
    with (tmp_path / "bayesmort/backends/native/kernel.py").open("a") as kernel:
        kernel.write(QUICK_DENSITY)
    return tmp_path


def run(folder, code, **environment):
    """The `answer` that the code leaves."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | environment
    command = [sys.executable, "-B", "-W", "error", "-c", f"{PRELUDE}\n{code}\nprint(json.dumps(answer))"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_a_change_to_any_file_that_the_kernel_imports_compiles_it_again(copy):
    code = """
answer = {"first": [was_compiled(), was_compiled()]}
# Importing the package loads a few more, which hold nothing that Numba could compile.
plain = ("bayesmort", "bayesmort._errors", "bayesmort._sources", "bayesmort.backends")
for name in [name for name in sys.modules if name.startswith("bayesmort") and name not in plain]:
    with open(sys.modules[name].__file__, "a") as file:
        file.write("# changed")
    answer[name.split(".")[-1]] = [was_compiled(), was_compiled()]
"""
    compiled = run(copy, code)
    assert set(compiled) > {"kernel", "opcodes", "elementwise", "products", "likelihoods", "loops", "vector_math"}
    assert compiled == {name: [True, False] for name in compiled}


def test_with_no_folder_to_write_to_it_compiles_each_time(copy):
    # A file stands where each folder would be, since permissions do not bind root.
    blocked = copy / "bayesmort/backends/native/__pycache__"
    blocked.touch()
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked))
    assert run(copy, "answer = [was_compiled(), was_compiled()]", **places) == [True, True]


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on the size of files")
def test_a_full_disk_or_a_damaged_cache_costs_only_a_compilation(copy):
    code = """
import resource
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
answer = [was_compiled(), was_compiled()]
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
answer += [was_compiled(), was_compiled()]
for path in pathlib.Path("cache").rglob("*.nbc"):
    path.write_bytes(path.read_bytes()[:100])
answer.append(was_compiled())
"""
    assert run(copy, code) == [True, True, True, False, True]


@pytest.mark.slow
def test_the_kernel_is_right_on_a_processor_without_wide_vectors(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    files = [f"tests/inference/test_{name}.py" for name in ("tape", "programs", "nuts")]
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *files]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | generic, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]
    assert any(b"generic" in index.read_bytes() for index in tmp_path.rglob("kernel.*.nbi"))
