"""Measure the speed and memory that docs/performance.md reports, each case in processes of its own.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/performance.py

Times are wall times, so run it on an idle machine. The targets are for 2 cores and 4 chains of 1,000 draws. A fit
meets its target only if it also passes its diagnostics.
"""

import argparse
import statistics
import sys
import tempfile

import catalogue
from measuring import CREDIT, WorkloadError, add_tiny_option, apart, machine, prepare, python, row

ENGLAND_WALES, WARM_UP = "England and Wales 0-100", "Denmark, females"
MOST_GIGABYTES, MOST_GROWTH = 3, 15


def _checked(run):
    return "" if run.ok else "; DIAGNOSTICS FAILED"


def imports(args):
    """`import bayesmort` and `bayesmort --help`"""
    starts = {
        "`import bayesmort`": "import bayesmort",
        "`bayesmort --help`": "import bayesmort.cli as c; c.main(['-h'])",
    }
    for label, code in starts.items():
        runs = [python("-c", f"{code}; import sys; assert 'pymc' not in sys.modules") for _ in range(3)]
        seconds = statistics.median(run.seconds for run in runs)
        yield label, "1 s, no PyMC", f"{seconds:.2f} s, no PyMC", runs[0].gigabytes, seconds <= 1


def demo(args):
    """`bayesmort demo` from a cold cache"""
    with tempfile.TemporaryDirectory() as folder:
        caches = {name: f"{folder}/{name}" for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")}
        options = ["--draws", "50", "--chains", "2"] if args.tiny else []
        run = python("-m", "bayesmort", "demo", "--out", f"{folder}/demo", *options, environment=caches)
    yield "`bayesmort demo`, cold cache", "90 s", f"{run.seconds:.0f} s", run.gigabytes, run.seconds <= 90


def new_process(args):
    """`lee_carter` in a new process, against plain `pm.sample`"""
    warming = apart("fit", model="lee_carter", data=WARM_UP, horizon=30)
    ours = apart("fit", model="lee_carter", data=ENGLAND_WALES, horizon=30)
    sample = {"model": "lee_carter", "parameters": warming.parameters, "limit": args.limit}
    apart("plain", data=WARM_UP, draws=10, tune=10, **sample)
    plain = apart("plain", data=ENGLAND_WALES, **sample)
    ratio = ours.call / (args.limit if plain.stopped else plain.call)
    yield (
        "`lee_carter`, 101 ages x 51 years, fit and 30-year intervals, new process, cache warmed on other data",
        "10 s; 0.7 of plain `pm.sample`",
        f"{ours.seconds:.1f} s for the process; the call takes {ours.call:.1f} s, {'under ' if plain.stopped else ''}"
        f"{ratio:.2f} of plain `pm.sample`'s {ours.call / ratio:.1f} s{_checked(ours)}",
        ours.gigabytes,
        ours.ok and ours.seconds <= 10 and ratio <= 0.7,
    )


def same_process(args):
    """`lee_carter` again in the same process, on other data"""
    run = apart("fit", model="lee_carter", data=ENGLAND_WALES, horizon=30, after="France 0-100")
    label = "`lee_carter`, 101 ages x 51 years, fit and 30-year intervals, after the same on other data"
    yield label, "3 s", f"{run.call:.1f} s{_checked(run)}", run.gigabytes, run.ok and run.call <= 3


def li_lee(args):
    """`li_lee` on 13 series"""
    run = apart("fit", model="li_lee", data="13 populations")
    label = "`li_lee`, 13 series x 30 ages x 24 years, warm cache"
    yield label, "20 s", f"{run.call:.1f} s{_checked(run)}", run.gigabytes, run.ok and run.call <= 20


def _large(label, seconds, **workload):
    run = apart("fit", **workload)
    met = run.ok and run.call <= seconds and run.gigabytes <= MOST_GIGABYTES
    return label, f"{seconds} s, {MOST_GIGABYTES} GB", f"{run.call:.0f} s{_checked(run)}", run.gigabytes, met


def li_lee_large(args):
    """`li_lee` on 20 series x 90 ages x 50 years, with LOO and intervals"""
    label = "`li_lee`, 20 series x 90 ages x 50 years, with LOO and 50-year intervals"
    yield _large(label, 300, model="li_lee", data="20 series, 50 years", horizon=50, loo=True)


def smooth_trend_nuts(args):
    """`smooth_trend` on 20 series x 90 ages x 40 years, by NUTS"""
    label = "`smooth_trend`, 20 series x 90 ages x 40 years, NUTS"
    yield _large(label, 900, model="smooth_trend", data="20 series, 40 years")


def smooth_trend_laplace(args):
    """the same by Laplace"""
    label = "`smooth_trend`, 20 series x 90 ages x 40 years, Laplace"
    yield _large(label, 60, model="smooth_trend", data="20 series, 40 years", method="laplace")


def mle(args):
    """maximum likelihood for every single-series model"""
    run = apart("maximum_likelihood", data="England and Wales 55-89")
    slowest = max(run.calls, key=run.calls.get)
    measured = f"{min(run.calls.values()):.2f} s to {run.calls[slowest]:.2f} s (`{slowest}`)"
    measured += f"; NOT CONVERGED: {', '.join(run.failed)}" if run.failed else ""
    label = f"`mle`, each of {len(run.calls)} single-series models, 35 ages x 51 years"
    yield label, "0.5 s", measured, run.gigabytes, not run.failed and run.calls[slowest] <= 0.5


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
            f"{MOST_GROWTH} times",
            f"{large / small:.1f} times: {small:.2f} to {large:.2f} {unit}",
            many.gigabytes,
            large / small <= MOST_GROWTH,
        )


def warm_start(args):
    """a backtest with and without starting from the first origin's mode"""
    run = apart("backtests", model="smooth_trend", data="3 populations by sex")
    yield (
        "Backtest of `smooth_trend` by Laplace, 6 series x 40 ages, 5 origins: with `warm_start`, and without",
        "less time",
        f"{run.warm:.1f} s, {run.warm / run.cold:.2f} of {run.cold:.1f} s; CRPS {run.warm_crps:.4f} and "
        f"{run.cold_crps:.4f}{_checked(run)}",
        run.gigabytes,
        run.ok and run.warm < run.cold,
    )


def _hundredfold(args, label, model, data):
    ours = apart("fit", model=model, data=data)
    plain = catalogue.against_plain(model, data, ours, args.limit)
    return (
        f"Smallest ESS per second over plain nutpie's, whole call: {label}",
        "100 times",
        f"{plain.times} times. {ours.ess / ours.call:,.0f}: ESS {ours.ess:,.0f} in {ours.call:.1f} s, against "
        f"{plain.text}{_checked(ours)}",
        ours.gigabytes,
        ours.ok and plain.ratio >= 100,
    )


def plain_renshaw_haberman(args):
    """100 times plain nutpie, for `renshaw_haberman` at 0-100"""
    yield _hundredfold(args, "`renshaw_haberman`, 101 ages x 51 years", "renshaw_haberman", ENGLAND_WALES)


def plain_li_lee(args):
    """100 times plain nutpie, for `li_lee` on 13 series"""
    yield _hundredfold(args, "`li_lee`, 13 series x 30 ages x 24 years", "li_lee", "13 populations")


def plain_catalogue(args):
    """every model against plain nutpie; it writes the rows into docs/convergence.md"""
    models, page = (catalogue.every_model()[:1], None) if args.tiny else (catalogue.every_model(), catalogue.PAGE)
    found = catalogue.tabulate(models, with_plain=True, page=page, log=sys.stderr)
    compared = {model: plain for model, (_, plain) in found.items() if plain}
    if not compared:
        raise WorkloadError("no model could be compared")
    lowest = min(compared, key=lambda model: compared[model].ratio)
    missed = [f"`{model}`" for model, (ok, plain) in found.items() if not ok or not plain.ratio >= 1]
    measured = f"lowest: {compared[lowest].times} times (`{lowest}`)"
    measured += f"; not shown for {', '.join(missed)}" if missed else ""
    label = f"Smallest ESS per second over plain nutpie's, whole call: each of {len(found)} models"
    yield label, "1 time", measured, None, not missed


CASES = {
    case.__name__: case
    for case in (
        *(imports, demo, new_process, same_process, li_lee, mle, scaling, warm_start),
        *(li_lee_large, smooth_trend_laplace, smooth_trend_nuts),
        *(plain_renshaw_haberman, plain_li_lee, plain_catalogue),
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--list", action="store_true", help="name the cases")
    add("--only", nargs="+", choices=CASES, default=list(CASES), metavar="CASE", help="run these, in this order")
    add("--skip", nargs="+", choices=CASES, default=[], metavar="CASE", help="leave these out")
    add("--limit", type=float, default=1200, help="the most seconds for one plain run (default: %(default)s)")
    add_tiny_option(parser)
    args = parser.parse_args()
    if args.list:
        print("\n".join(f"{name:<24}{case.__doc__}" for name, case in CASES.items()))
        return 0
    prepare(parser, args)

    apart("fit", model="lee_carter", data=WARM_UP)
    print(f"{row('Case', 'Target', 'Measured', 'Peak memory', 'Met')}\n|---|---|---|--:|---|", flush=True)
    passed = True
    for name in (name for name in args.only if name not in args.skip):
        try:
            for *cells, gigabytes, met in CASES[name](args):
                print(row(*cells, f"{gigabytes:.2f} GB" if gigabytes else "", "yes" if met else "**no**"), flush=True)
                passed &= met
        except WorkloadError as error:
            print(f"{name}: {error}", file=sys.stderr)
            print(row(name, "", "error", "", "**no**"), flush=True)
            passed = False
    print(f"\nMeasured on {machine()}. {CREDIT}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
