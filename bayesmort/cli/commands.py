"""What each command does with its arguments."""

import shutil
import textwrap
from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

import bayesmort as bm
from bayesmort._errors import BayesmortError, warn_unused
from bayesmort.cli import inputs, outputs
from bayesmort.cli.demonstration import demo
from bayesmort.cli.scheme import forecast_of, records, report, value

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["backtest", "compare", "demo", "fit", "forecast", "models", "records", "report", "update", "value"]

_USUAL_AGE = 65
_BACKTEST_TABLES, _BACKTEST_FIGURES = ("rates", "life_expectancy", "runs"), ("skill", "calibration", "error_by_age")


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
    result = model.fit(data, **inputs.fit_settings(args))
    result.save(args.out)
    print(f"{result}\nWrote {args.out}")


def update(args: Namespace) -> None:
    result = bm.load(args.fit).update(inputs.read_data(args), progressbar=not args.quiet)
    result.save(args.out)
    print(f"{result}\nWrote {args.out}")


def forecast(args: Namespace) -> None:
    _check_level(args)
    future = forecast_of(args)
    if not (args.out or args.life_expectancy or args.plot or args.export):
        outputs.print_table(future.interval(args.level))
        return

    # All is worked out before anything is written, so that a refusal leaves no mixture of old and new files.
    tables = {args.out: future.interval(args.level)} if args.out else {}
    if args.life_expectancy:
        tables[args.life_expectancy] = _life_expectancy(future, args.age or [_USUAL_AGE], args.kind, args.level)
    levels = [level for level in (0.5, 0.8) if level < args.level] + [args.level]
    figure = future.plot(age=args.age, levels=levels) if args.plot else None
    written = []
    if args.export:
        tail = round((1 - args.level) / 2, 12)
        details = inputs.given_for(future.export, args)
        details.setdefault("quantiles", [tail, 1 - tail])
        written += future.export(args.export, **details)
    written += [outputs.write_table(table, path) for path, table in tables.items()]
    written += [outputs.write_figure(figure, args.plot)] if figure else []
    print("\n".join(f"Wrote {path}" for path in written))


def _check_level(args: Namespace) -> None:
    if not 0 < args.level < 1:
        raise BayesmortError(f"--level must lie between 0 and 1, such as 0.95, not {args.level:g}.")
    only_quantiles = args.export and args.quantiles and not (args.out or args.life_expectancy or args.plot)
    if only_quantiles and args.level != 0.95:
        warn_unused("--level", "--quantiles sets those of --export, and there is no other output")


def _life_expectancy(future: "bm.Forecast", ages: Sequence[int], kind: str | None, level: float) -> "pd.DataFrame":
    import pandas as pd

    from bayesmort.forecast.blocks import interval_table

    tables = []
    for age in dict.fromkeys(ages):
        draws = future.life_expectancy(age=age, kind=kind or "period")
        tables.append(interval_table(draws, level).reset_index().assign(age=age, **draws.attrs))
    return pd.concat(tables)[["population", "sex", "age", "year", "median", "lower", "upper", "kind", "closure"]]


def compare(args: Namespace) -> None:
    if len({path.resolve() for path in args.fits}) < max(2, len(args.fits)):
        raise BayesmortError("compare needs two or more saved fits, each given once.")
    stems = [path.stem for path in args.fits]
    labels = stems if len(set(stems)) == len(stems) else list(map(str, args.fits))
    ranking = bm.compare(
        {label: bm.load(path) for label, path in zip(labels, args.fits, strict=True)}, leave=args.leave
    )
    outputs.print_ranking(ranking)
    if args.out:
        print(f"Wrote {outputs.write_table(ranking.rename_axis('model').reset_index(), args.out)}")


def backtest(args: Namespace) -> None:
    chosen, data = [inputs.make_model(name, args) for name in args.models], inputs.read_data(args)
    files = [
        *(f"{name}.csv" for name in ("summary", *_BACKTEST_TABLES)),
        *(f"{name}.png" for name in _BACKTEST_FIGURES),
    ]
    if args.out:
        outputs.check_folder(args.out)
        outputs.check_outputs([args.out / name for name in files if (args.out / name).exists()], args)
    with inputs.dask_client(args.scheduler) as client:
        options = inputs.given_for(bm.backtest, args)
        result = bm.backtest(
            chosen, data, args.origins, client=client, folder=args.resume, progressbar=not args.quiet, **options
        )
    print(result)
    if args.out:
        outputs.make_folder(args.out)
        outputs.write_table(result.summary().reset_index(), args.out / "summary.csv")
        for name in _BACKTEST_TABLES:
            outputs.write_table(getattr(result, name), args.out / f"{name}.csv")
        for name in _BACKTEST_FIGURES:
            outputs.write_figure(getattr(result, f"plot_{name}")(), args.out / f"{name}.png")
        print(f"Wrote {', '.join(files)} to {args.out}")
