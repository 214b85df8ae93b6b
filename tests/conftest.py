import gc
import os
import random
import secrets
import sys
from collections import Counter
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.register_profile("thorough", deadline=None, max_examples=300, database=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
# With PyMC and its libraries loaded, collecting garbage as often as usual is slow.
gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test with `many_cases`, every sixth is quick, and the rest are left to the slow tests."""
    seen = Counter()
    for item in items:
        if item.get_closest_marker("many_cases") and not item.get_closest_marker("slow"):
            seen[item.function] += 1
            if seen[item.function] % 6 != 1:
                item.add_marker(pytest.mark.slow)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """A fit with no seed takes one from `secrets`. Each test, with its fixtures, gets the same ones in every run."""
    secrets.randbits = random.Random(item.nodeid).getrandbits


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data that the project may not ship."""
    folder = os.environ.get("BAYESMORT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set BAYESMORT_DATA to the folder of reference data to run this test")
    return Path(folder)


@pytest.fixture
def terminal(capsys, monkeypatch):
    """`capsys`, with output that passes for a terminal's."""
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda stream: True)
    return capsys
