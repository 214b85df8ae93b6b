"""Time and memory of reading: a million lives, and files built to exhaust both. Run from the project's root."""

import re
import resource
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))

import bayesmort as bm
from tests.benchmarks.measuring import python
from tests.data.hostile_files import QUICK, SLOW

MOST_SECONDS, MOST_GIGABYTES = 60, 3


def write_lives(path, size=1_000_000):
    """Pensioners over 25 years, with dates written day first."""
    rng, days = np.random.default_rng(0), pd.date_range("1900-01-01", "2024-12-31")
    birth = rng.integers(9000, 21000, size)
    entry = np.maximum(birth + 60 * 365, days.get_loc("2000-01-01"))
    death = entry + rng.exponential(20 * 365, size).astype(int)
    written = np.array(days.strftime("%d/%m/%Y"))
    dates = {"birth": written[birth], "entry": written[entry], "exit": written[death.clip(max=days.size - 1)]}
    others = {"died": (death < days.size).astype(int), "amount": rng.lognormal(8, 1, size).round(2)}
    pd.DataFrame({"id": range(size), "sex": rng.choice(["F", "M"], size), **dates, **others}).to_csv(path, index=False)


def read_under_a_cap(path, report):
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_GIGABYTES * 10**9,) * 2)
    signal.alarm(MOST_SECONDS)
    read, start = bm.read_records, time.perf_counter()
    try:
        outcome = f"read {read(path, weight='amounts').mask.sum().item():,} cells"
    except bm.BayesmortError as error:
        outcome = "refused" if re.search("limit|entities|cut short", str(error)) else str(error)
    Path(report).write_text(f"{outcome} | {time.perf_counter() - start:.1f}")


def main():
    print("| File | Outcome | Seconds | Peak GB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path, report = Path(folder, "file"), Path(folder, "report")
        for name in ["A million lives", *QUICK, *SLOW]:
            # A process of its own makes each file, because a child's peak memory starts from its parent's.
            python(__file__, "write", path, name)
            run = python(__file__, "read", path, report)
            print(f"| {name} | {'out of time | ' if run.stopped else report.read_text()} | {run.gigabytes:.2f} |")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["read", path, report]:
            read_under_a_cap(path, report)
        case ["write", path, name] if name in QUICK | SLOW:
            Path(path).write_bytes((QUICK | SLOW)[name]())
        case ["write", path, _]:
            write_lives(path)
        case _:
            main()
