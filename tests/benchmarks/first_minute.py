"""Time the README's fit and a report, beside another checkout: python tests/benchmarks/first_minute.py OTHER

Each case is a new process, timed from its start to its end, but for a report, which is timed from when its fit has
been loaded. Each checkout has its own cache of the kernel, and both have their bytecode, as after `pip install`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[2]
FIT = """
import bayesmort as bm
fit = bm.model("frontier").fit(bm.datasets.denmark().sel(age=slice(60, 89)), seed=1)
assert fit.diagnostics().ok
"""
REPORT = """
import time, numpy as np, pandas as pd, bayesmort as bm
rng = np.random.default_rng(1)
sex, age = rng.choice(["female", "male"], 1000), rng.uniform(63, 95, 1000).round(1)
members = pd.DataFrame({"sex": sex, "age": age, "amount": rng.lognormal(9, 0.7, 1000).round(), "spouse_fraction": 0.5})
members["spouse_age"] = age + np.where(sex == "male", -3, 3)
forecast = bm.load("fit.nc").forecast(30)
wall, cpu = time.perf_counter(), time.process_time()
forecast.report("report.html", %s)
print([time.perf_counter() - wall, time.process_time() - cpu])
"""
COLD = "fit, no compiled kernel"
CASES = {
    COLD: FIT,
    "fit, compiled kernel": FIT,
    "report": REPORT % "None",
    "report of 1,000 members": REPORT % "members",
    "demo": "from bayesmort.cli import main; assert not main(['demo', '--quiet'])",
}


def run(checkout, folder, code, kernels="kernels"):
    """Wall and processor seconds: those that the code prints last, or else the whole process's."""
    places = {"PYTHONPATH": checkout, "NUMBA_CACHE_DIR": folder / kernels, "PYTHONPYCACHEPREFIX": folder.parent / "pyc"}
    environment = os.environ | {name: str(path) for name, path in places.items()} | {"PYTHONDONTWRITEBYTECODE": ""}
    wall, before = time.perf_counter(), os.times()
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"In {checkout}:\n{done.stderr}")
    if "print([" in code:
        return json.loads(done.stdout.splitlines()[-1])
    return time.perf_counter() - wall, sum(os.times()[2:4]) - sum(before[2:4])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--repeats", type=int, default=1, help="the median of so many is shown")
    parser.add_argument("--only", default="", help="the cases whose names begin so")
    args = parser.parse_args()
    cases = {name: code for name, code in CASES.items() if name.startswith(args.only)}
    with tempfile.TemporaryDirectory() as scratch:
        sides = {ROOT: Path(scratch, "this"), args.other.resolve(): Path(scratch, "other")}
        for checkout, folder in sides.items():
            folder.mkdir()
            run(checkout, folder, FIT + "fit.save('fit.nc'); fit.forecast(1).plot().savefig('fan.svg')")
            run(checkout, folder, f"import compileall; compileall.compile_dir({str(checkout / 'bayesmort')!r})")
        print("| Case | Seconds | Other's | Ratio | CPU seconds | Other's | Ratio |\n|---|--:|--:|--:|--:|--:|--:|")
        for name, code in cases.items():
            # By turns, so that a busy spell falls on both.
            rounds = [
                [run(*side, code, f"kernels {turn}" if name == COLD else "kernels") for side in sides.items()]
                for turn in range(args.repeats)
            ]
            figures = [[median(one[side][clock] for one in rounds) for side in (0, 1)] for clock in (0, 1)]
            cells = " | ".join(f"{this:.1f} | {other:.1f} | {this / other:.2f}" for this, other in figures)
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
