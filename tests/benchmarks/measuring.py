"""Run a workload in a process of its own, and write what was measured into a page."""

import json
import os
import platform
import signal
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

from bayesmort._files import atomic_path

DOCS = Path(__file__).parents[2] / "docs"
CREDIT = "Deaths and exposures: Human Mortality Database (mortality.org, CC BY 4.0)."
# Set for a smoke test: every workload then takes a corner of its data and few draws.
TINY = "BAYESMORT_BENCHMARK_TINY"


class WorkloadError(Exception):
    pass


def python(*arguments, environment=None):
    """A new Python process's wall `seconds` and peak `gigabytes`, and whether its own alarm `stopped` it."""
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=log, stderr=log, env=os.environ | (environment or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, -signal.SIGALRM):
            log.seek(0)
            raise WorkloadError(f"status {process.returncode}\n{log.read()[-3000:]}")
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return SimpleNamespace(seconds=seconds, gigabytes=gigabytes, stopped=process.returncode != 0)


def apart(workload, **arguments):
    """What a function of workloads.py returns, beside the figures of `python` for its whole process."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer.json"
        run = python(Path(__file__).with_name("workloads.py"), workload, json.dumps(arguments), answer)
        return SimpleNamespace(**vars(run), **({} if run.stopped else json.loads(answer.read_text())))


def add_tiny_option(parser):
    parser.add_argument("--tiny", action="store_true", help="only check that the benchmark runs, on tiny sizes")


def prepare(parser, args):
    if not os.environ.get("BAYESMORT_DATA"):
        parser.error("set BAYESMORT_DATA to the folder with panel.csv.gz and england_wales_males.csv")
    if args.tiny:
        os.environ[TINY] = "1"
        print("Tiny sizes: these figures mean nothing.\n")


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{cores} cores of {name}, {platform.system()}, Python {platform.python_version()}, PyMC {version('pymc')}, "
        f"nutpie {version('nutpie')}"
    )


def row(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def write_between_markers(page, marker, block):
    start, end = f"<!-- {marker}:start -->", f"<!-- {marker}:end -->"
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    if start not in text and end not in text:
        text += f"\n{start}\n{end}\n"
    if not 0 <= text.find(start) < text.find(end):
        sys.exit(f"{page} needs the line {start} and, after it, {end}.")
    with atomic_path(page) as scratch:
        scratch.write_text(f"{text[: text.find(start)]}{start}\n{block}\n{text[text.find(end) :]}", encoding="utf-8")
    print(f"Wrote {page}", file=sys.stderr)
