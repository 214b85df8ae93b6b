"""The commands for a scheme, and the forecast that they share with `forecast`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import bayesmort as bm
from bayesmort._errors import BayesmortError
from bayesmort.cli import outputs
from bayesmort.cli.options import flag_of, of
from bayesmort.data.factors import rating_factors
from bayesmort.forecast.book.factors import intervals

_FACTORS = "Rating factors"
# A published basis has no use for these.
_OF_FITS = ("records", "experience", "base_table", "long_term_rate", "convergence_years", "scenario", "jump_off")


def records(args: Namespace) -> None:
    experience = _read_records(args)
    ratios = _actual_over_expected(experience, args) if args.against else None
    counts, top = experience.effective_counts().to_frame().dropna().loc[:, :"exposure"], experience.open_age
    print(experience)
    if experience.by_amounts:
        print("The file holds effective counts, which have the rates by amounts.")
    if ratios is not None:
        print(f"Actual over expected on {args.against}, with 95% intervals\n{_as_text(ratios)}")
    counts["age"] = counts["age"].map(lambda age: f"{age}+" if age == top else age)
    outputs.write({args.out: counts} | ({args.ratios: ratios} if args.ratios else {}))


def _actual_over_expected(experience: "bm.MortalityData", args: Namespace) -> pd.DataFrame:
    """In all, and by each label in turn."""
    expected = bm.load(args.against) if args.against.suffix == ".nc" else args.against
    tables = []
    for by in (None, "sex", *experience.groups, "age"):
        band = args.age_band if by == "age" else None
        table = bm.actual_over_expected(experience, expected, by, age_band=band, **of(args, "table"))
        table.insert(1, "label", table.pop(by) if by else "all")
        table.insert(1, "by", by or "all")
        tables.append(table)
    return pd.concat(tables).sort_values("weight", ascending=False, kind="stable")


def _of_book(book: "bm.Book", args: Namespace) -> dict[str, pd.DataFrame]:
    """Its factors and its percentages of a table, where they were asked for."""
    tables = {}
    if rating_factors(book.data) or args.factors:
        tables[_FACTORS] = pd.concat(intervals(book.factors(), 0.95), names=["factor", "label"]).reset_index()
    if args.standard_table:
        terms = {"date": args.date, "long_term_rate": args.long_term_rate} | _interest(args) | of(args, "table")
        age = max(65, int(book.nation.data.mask["age"][0]))
        percents = bm.summary(book.percent_of_table(args.standard_table, age=age, **terms))
        tables[f"Percentage of {args.standard_table}, by the annuity at {age}"] = percents.drop(columns=["mean", "sd"])
    return tables


def _as_text(table: pd.DataFrame) -> str:
    return table.to_string(index=False, float_format=lambda number: f"{number:,.{3 if number < 20 else 1}f}")


def value(args: Namespace) -> None:
    source = _source(args)
    future, terms = _forecast(source, args), _terms(args)
    about = _of_book(source, args) if isinstance(source, bm.Book) else {}
    figures = future.capital(args.members, **terms, **of(args, "capital") | _interest(args))
    files = {args.out: figures.rename_axis("item").reset_index(name="value"), args.factors: about.get(_FACTORS)}
    if args.cashflows or args.plot:
        flows = future.cashflows(args.members, **terms)
        files[args.cashflows] = bm.summary(flows).drop(columns="sd")
    plot = {args.plot: future.plot_cashflows(flows)} if args.plot else {}
    steps = _changes(args, future)

    print(figures.name)
    for name, number in figures.items():
        print(f"  {name:<26}{number:>20,.{4 if 'share' in name or figures['best_estimate'] < 1e4 else 0}f}")
    if steps is not None:
        opening = figures["best_estimate"] - steps["change"].sum()
        print(f"Change from {opening:,.2f} on {steps.attrs['old_date']}")
        for step in steps.itertuples():
            print(f"  {step.Index:<26}{step.change:>20,.{4 * (figures['best_estimate'] < 1e4)}f}{step.share:>+10.2%}")
        files[args.changes] = steps.reset_index()
    for title, table in about.items():
        print(f"{title}, with 95% intervals\n{_as_text(table)}")
    outputs.write({path: table.assign(date=figures.attrs["date"]) for path, table in files.items() if path} | plot)


def report(args: Namespace) -> None:
    details, future = of(args, "report", "capital") | _interest(args), forecast_of(args)
    future.report(args.out, args.members, command=args.typed, changes=_changes(args, future), **_terms(args), **details)
    print(f"Wrote {args.out}")


def forecast_of(args: Namespace) -> "bm.Forecast":
    """The saved fit's forecast, or that of a book on it, and perhaps rebased; or else a published basis."""
    return _forecast(_source(args), args)


def _source(args: Namespace) -> "bm.Fit | bm.Book | None":
    _check_companions(args)
    if args.improvements is not None:
        return None
    source: Any = bm.load(args.fit)
    if args.records or args.experience:
        experience = _read_records(args) if args.records else bm.read(args.experience)
        source = source.book(experience, seed=args.seed, force=args.force, **of(args, "book"))
    return source


def _forecast(source: "bm.Fit | bm.Book | None", args: Namespace) -> "bm.Forecast":
    if source is None:
        return bm.Forecast.from_table(args.fit, args.improvements, horizon=args.horizon, **of(args, "table"))
    view = of(args, "forecast") | {"long_term_rate": args.long_term_rate}
    future = source.forecast(args.horizon, seed=args.seed, force=args.force, **view)
    return future if args.base_table is None else future.rebase(args.base_table, **of(args, "table"))


def _changes(args: Namespace, future: "bm.Forecast") -> pd.DataFrame | None:
    if args.old_fit is None:
        return None
    if (args.records or args.experience) and not (args.old_records or args.old_end or args.old_experience):
        raise BayesmortError(
            "Say what experience the last valuation had: --old-end, --old-records or --old-experience."
        )
    old = Namespace(**vars(args) | of(args, "old"))
    if old.fit.suffix == ".nc" and args.improvements is not None:
        old.improvements = None
    terms = _terms(args) | _interest(args) | {"old_members": args.old_members, "old_date": args.old_date}
    if year := terms.pop("year", None):
        terms.setdefault("date", f"{year:04}-01-01")
    return bm.explain(forecast_of(old), future, args.members, old_interest=_interest(old).get("interest"), **terms)


def _check_companions(args: Namespace) -> None:
    of_fits = [flag_of(name) for name in _OF_FITS if getattr(args, name) not in (None, "fitted")]
    if args.improvements is not None and (of_fits or args.fit.suffix == ".nc"):
        named = of_fits[0] if of_fits else "a fit"
        raise BayesmortError(f"--improvements applies to a base table, given in the fit's place. Drop it, or {named}.")
    if args.records and args.experience:
        raise BayesmortError("Give the scheme's experience once: as --records, or as counts with --experience.")
    if (args.records or args.experience) and args.base_table:
        raise BayesmortError("--base-table would replace the level that the experience gives. Leave one of them out.")


def _interest(args: Namespace) -> dict[str, Any]:
    if isinstance(args.interest, Path):
        return {"interest": bm.read_curve(args.interest, **of(args, "interest"))}
    return {} if args.interest is None else {"interest": args.interest}


def _read_records(args: Namespace) -> "bm.MortalityData":
    return bm.read_records(args.records, **of(args, "records", "file") | {"end": args.end})


def _terms(args: Namespace) -> dict[str, Any]:
    bare = {name: value for name, value in of(args, "file").items() if name == "date_order" or not args.records}
    return of(args, "terms") | (bare | of(args, "member") if args.members else {})
