"""What each command does with its arguments."""

import shutil
import textwrap
from argparse import Namespace
from contextlib import nullcontext
from operator import attrgetter, methodcaller
from typing import Any

import pandas as pd

import bayesmort as bm
from bayesmort._errors import BayesmortError, warn_unused
from bayesmort.cli import inputs, outputs
from bayesmort.cli.demonstration import demo
from bayesmort.cli.options import of
from bayesmort.cli.scheme import forecast_of, records, report, value

__all__ = ["backtest", "compare", "demo", "fit", "forecast", "models", "records", "report", "update", "value"]

_USUAL_AGE = 65
_BACKTEST_FILES: dict[str, Any] = {
    "summary.csv": lambda result: result.summary().reset_index(),
    **{f"{name}.csv": attrgetter(name) for name in ("rates", "life_expectancy", "runs")},
    **{f"{name}.png": methodcaller(f"plot_{name}") for name in ("skill", "calibration", "error_by_age")},
}


def models(args: Namespace) -> None:
    if args.name is not None:
        print(bm.model(args.name))
        return
    catalogue = bm.models()
    indent, width = catalogue.index.str.len().max() + 2, max(80, shutil.get_terminal_size().columns)
    for name, row in catalogue.iterrows():
        print(f"{name:<{indent}}" + f"\n{'':<{indent}}".join(textwrap.wrap(row["title"], width - indent)))
    print("\nFor a model's formula, priors and use: bayesmort models MODEL")


def fit(args: Namespace) -> None:
    model, data = inputs.make_model(args.model, args), inputs.read_data(args)
    result = model.fit(data, progressbar=not args.quiet, **of(args, "fit"))
    result.save(args.out)
    print(f"{result}\nWrote {args.out}")


def update(args: Namespace) -> None:
    result = bm.load(args.fit).update(inputs.read_data(args), progressbar=not args.quiet)
    result.save(args.out)
    print(f"{result}\nWrote {args.out}")


def forecast(args: Namespace) -> None:
    others = args.out or args.life_expectancy or args.plot
    if not 0 < args.level < 1:
        raise BayesmortError(f"--level must lie between 0 and 1, such as 0.95, not {args.level:g}.")
    if args.quantiles and not others and args.level != 0.95:
        warn_unused("--level", "--quantiles sets those of --export, and there is no other output")
    future = forecast_of(args)
    if not (others or args.export):
        outputs.print_table(future.interval(args.level))

    # All is worked out before anything is written, so that a refusal leaves no mixture of old and new files.
    files = {args.out: future.interval(args.level)} if args.out else {}
    if args.life_expectancy:
        files[args.life_expectancy] = _life_expectancy(future, args)
    if args.plot:
        files[args.plot] = future.plot(age=args.age, levels=[min(level, args.level) for level in (0.5, 0.8, 1)])
    if args.export:
        tail = round((1 - args.level) / 2, 12)
        for path in future.export(args.export, **of(args, "export", quantiles=[tail, 1 - tail])):
            print(f"Wrote {path}")
    outputs.write(files)


def _life_expectancy(future: "bm.Forecast", args: Namespace) -> pd.DataFrame:
    tables = []
    for age in dict.fromkeys(args.age or [_USUAL_AGE]):
        draws = future.life_expectancy(age=age, kind=args.kind or "period")
        tables.append(bm.summary(draws, args.level).assign(age=age, **draws.attrs))
    return pd.concat(tables)[["population", "sex", "age", "year", "median", "lower", "upper", "kind", "closure"]]


def compare(args: Namespace) -> None:
    if len({path.resolve() for path in args.fits}) < max(2, len(args.fits)):
        raise BayesmortError("compare needs two or more saved fits, each given once.")
    stems = [path.stem for path in args.fits]
    labels = stems if len(set(stems)) == len(stems) else list(map(str, args.fits))
    ranking = bm.compare(dict(zip(labels, map(bm.load, args.fits), strict=True)), leave=args.leave)
    outputs.print_ranking(ranking)
    if args.out:
        outputs.write({args.out: ranking.rename_axis("model").reset_index()})


def backtest(args: Namespace) -> None:
    chosen, data = [inputs.make_model(name, args) for name in args.models], inputs.read_data(args)
    if args.out:
        outputs.check_folder(args.out)
        outputs.check_outputs([args.out / name for name in _BACKTEST_FILES if (args.out / name).exists()], args)
    with nullcontext() if args.scheduler is None else inputs.dask_client(args.scheduler) as client:
        result = bm.backtest(chosen, data, client=client, progressbar=not args.quiet, **of(args, "backtest", "fit"))
    print(result)
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
        outputs.write({args.out / name: make(result) for name, make in _BACKTEST_FILES.items()})
