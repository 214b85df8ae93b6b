"""Measure the speed and memory (docs/inference.md has a few), each case in processes of its own.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/performance.py

Times are wall times, so run it on an idle machine. A fit that fails its diagnostics is marked.
"""

import argparse
import statistics
import sys
import tempfile

from measuring import CREDIT, WorkloadError, add_tiny_option, apart, machine, prepare, python, row

ENGLAND_WALES, WARM_UP = "England and Wales 0-100", "Denmark, females"


def imports(args):
    """`import bayesmort` and `bayesmort --help`"""
    starts = {
        "`import bayesmort`": "import bayesmort",
        "`bayesmort --help`": "import bayesmort.cli as c; c.main(['-h'])",
    }
    for label, code in starts.items():
        runs = [python("-c", f"{code}; import sys; assert 'pymc' not in sys.modules") for _ in range(3)]
        seconds = statistics.median(run.seconds for run in runs)
        yield label, f"{seconds:.2f} s, no PyMC", runs[0].gigabytes, True


def demo(args):
    """`bayesmort demo` from a cold cache"""
    with tempfile.TemporaryDirectory() as folder:
        caches = {name: f"{folder}/{name}" for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")}
        options = ["--draws", "50", "--chains", "2"] if args.tiny else []
        run = python("-m", "bayesmort", "demo", "--out", f"{folder}/demo", *options, environment=caches)
    yield "`bayesmort demo`, cold cache", f"{run.seconds:.0f} s", run.gigabytes, True


def new_process(args):
    """`lee_carter` in a new process"""
    run = apart("fit", model="lee_carter", data=ENGLAND_WALES, horizon=30)
    label = "`lee_carter`, 101 ages x 51 years, fit and 30-year intervals, new process, cache warmed on other data"
    yield label, f"{run.seconds:.1f} s for the process; the call takes {run.call:.1f} s", run.gigabytes, run.ok


def _fitted(label, **workload):
    run = apart("fit", **workload)
    return label, f"{run.call:.{int(run.call < 20)}f} s", run.gigabytes, run.ok


def same_process(args):
    """`lee_carter` again in the same process, on other data"""
    label = "`lee_carter`, 101 ages x 51 years, fit and 30-year intervals, after the same on other data"
    yield _fitted(label, model="lee_carter", data=ENGLAND_WALES, horizon=30, after="France 0-100")


def li_lee(args):
    """`li_lee` on 13 series"""
    yield _fitted("`li_lee`, 13 series x 30 ages x 24 years, warm cache", model="li_lee", data="13 populations")


def li_lee_large(args):
    """`li_lee` on 20 series x 90 ages x 50 years, with LOO and intervals"""
    label = "`li_lee`, 20 series x 90 ages x 50 years, with LOO and 50-year intervals"
    yield _fitted(label, model="li_lee", data="20 series, 50 years", horizon=50, loo=True)


def smooth_trend_nuts(args):
    """`smooth_trend` on 20 series x 90 ages x 40 years, by NUTS"""
    label = "`smooth_trend`, 20 series x 90 ages x 40 years, NUTS"
    yield _fitted(label, model="smooth_trend", data="20 series, 40 years")


def smooth_trend_laplace(args):
    """the same by Laplace"""
    label = "`smooth_trend`, 20 series x 90 ages x 40 years, Laplace"
    yield _fitted(label, model="smooth_trend", data="20 series, 40 years", method="laplace")


def frontier_world(args):
    """`frontier` on every population of world.csv.gz, by Laplace"""
    label = "`frontier`, 38 series x 100 ages, from 1960, Laplace"
    yield _fitted(label, model="frontier", data="world", method="laplace")


def frontier_years(args):
    """a gradient of `frontier` on 20 and on 80 years"""
    run = apart("gradients_by_years", spans=[20, 80])
    short, long = (1e3 * seconds for seconds in run.gradients)
    label = "`frontier`, 4 series x 100 ages, from 20 to 80 years: processor time of a gradient for NUTS"
    yield label, f"{long / short:.1f} times: {short:.2f} to {long:.2f} ms", None, True


def mle(args):
    """maximum likelihood for every single-series model"""
    run = apart("maximum_likelihood", data="England and Wales 55-89")
    slowest = max(run.calls, key=run.calls.get)
    measured = f"{min(run.calls.values()):.2f} s to {run.calls[slowest]:.2f} s (`{slowest}`)"
    measured += f"; NOT CONVERGED: {', '.join(run.failed)}" if run.failed else ""
    label = f"`mle`, each of {len(run.calls)} single-series models, 35 ages x 51 years"
    yield label, measured, run.gigabytes, not run.failed


def scaling(args):
    """`li_lee` on 20 and on 200 simulated series"""
    few, many = apart("scaling", series=20), apart("scaling", series=200)
    for label, key, unit, scale in [
        ("time of a gradient", "gradient", "ms", 1e3),
        ("preparation", "preparation", "s", 1),
        ("peak memory of a fit by Laplace", "gigabytes", "GB", 1),
    ]:
        small, large = getattr(few, key) * scale, getattr(many, key) * scale
        yield (
            f"`li_lee`, from 20 to 200 simulated series x 30 ages x 24 years: {label}",
            f"{large / small:.1f} times: {small:.2f} to {large:.2f} {unit}",
            many.gigabytes,
            True,
        )


def warm_start(args):
    """a backtest with and without starting from the first origin's mode"""
    run = apart("backtests", model="smooth_trend", data="3 populations by sex")
    yield (
        "Backtest of `smooth_trend` by Laplace, 6 series x 40 ages, 5 origins: with `warm_start`, and without",
        f"{run.warm:.1f} s, {run.warm / run.cold:.2f} of {run.cold:.1f} s; CRPS {run.warm_crps:.4f} and "
        f"{run.cold_crps:.4f}",
        run.gigabytes,
        run.ok,
    )


CASES = {
    case.__name__: case
    for case in (
        *(imports, demo, new_process, same_process, li_lee, mle, scaling, warm_start),
        *(li_lee_large, smooth_trend_laplace, smooth_trend_nuts),
        *(frontier_years, frontier_world),
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--list", action="store_true", help="name the cases")
    add("--only", nargs="+", choices=CASES, default=list(CASES), metavar="CASE", help="run these, in this order")
    add("--skip", nargs="+", choices=CASES, default=[], metavar="CASE", help="leave these out")
    add_tiny_option(parser)
    args = parser.parse_args()
    if args.list:
        print("\n".join(f"{name:<24}{case.__doc__}" for name, case in CASES.items()))
        return 0
    prepare(parser, args)

    apart("fit", model="lee_carter", data=WARM_UP)
    print(f"{row('Case', 'Measured', 'Peak memory')}\n|---|---|--:|", flush=True)
    passed = True
    for name in (name for name in args.only if name not in args.skip):
        try:
            for label, measured, gigabytes, ok in CASES[name](args):
                measured += "" if ok else "; DIAGNOSTICS FAILED"
                print(row(label, measured, f"{gigabytes:.2f} GB" if gigabytes else ""), flush=True)
                passed &= ok
        except WorkloadError as error:
            print(f"{name}: {error}", file=sys.stderr)
            print(row(name, "error", ""), flush=True)
            passed = False
    print(f"\nMeasured on {machine()}. {CREDIT}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
