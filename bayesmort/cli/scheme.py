"""The commands for a scheme, and the forecast that they share with `forecast`."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayesmort as bm
from bayesmort._errors import BayesmortError
from bayesmort.cli import inputs, outputs

if TYPE_CHECKING:
    import pandas as pd

_OF_RECORDS = (
    "start",
    "end",
    "weight",
    "by",
    "reported",
    "records_year",
    "open_age",
    "died",
    "age_basis",
    "death_within",
    "undated_deaths",
    "drop_faulty",
    "complete",
)
_OLD = ("fit", "members", "date", "interest", "long_term_rate", "records", "experience", "end")
# Options that mean nothing without one of some others, if the command has any of those.
_NEEDS = {
    **dict.fromkeys(_OF_RECORDS, ("records",)),
    **dict.fromkeys(inputs.FILE_OPTIONS, ("records", "members")),
    **dict.fromkeys(("statuses", "retirement_age", *(f"member_{name}" for name in inputs.FILE_OPTIONS)), ("members",)),
    **dict.fromkeys(("table_year", "table_percent", "smooth", "excess"), ("base_table",)),
    **{f"table_{name}": ("base_table",) for name in ("age_basis", "age_width", *inputs.FILE_OPTIONS)},
    **{f"interest_{name}": ("interest",) for name in ("unit", "columns", "sheet", "header")},
    "base_table": ("table_year",),
    **dict.fromkeys(("nation", "every_year"), ("records", "experience")),
    "date_order": ("records", "members"),
    "age": ("life_expectancy", "plot"),
    "kind": ("life_expectancy",),
    **dict.fromkeys(("best_estimate", "quantiles", "extend", "fitted_years", "base_year", "scenarios"), ("export",)),
    **dict.fromkeys(("changes", *(f"old_{name}" for name in _OLD)), ("old_fit",)),
    "old_fit": ("members",),
    "old_end": ("records",),
}
_TERMS = ("date", "year", "retirement_age", "timing", "frequency", "escalation", "revaluation")


def records(args: Namespace) -> None:
    experience = _read_records(args)
    counts, top = experience.effective_counts().to_frame().dropna().loc[:, :"exposure"], experience.open_age
    outputs.write_table(counts.assign(age=counts["age"].map(lambda age: f"{age}+" if age == top else age)), args.out)
    scaled = ", as effective counts, which have the rates by amounts" * experience.by_amounts
    print(f"{experience}\nWrote {args.out}{scaled}")


def value(args: Namespace) -> None:
    from bayesmort.forecast.blocks import interval_table

    future, terms = forecast_of(args), _terms(args)
    risk = _interest(args) | inputs.given(args, "view", "level", "stress")
    figures = future.capital(args.members, **terms, **risk, lifetimes=args.lifetimes)
    flows = future.cashflows(args.members, **terms) if args.cashflows or args.plot else None
    figure = future.plot_cashflows(flows) if flows is not None and args.plot else None
    steps = _changes(args, future)

    print(figures.name)
    for name, number in figures.items():
        print(f"  {name:<26}{number:>20,.{4 if 'share' in name or figures['best_estimate'] < 1e4 else 0}f}")
    tables = {args.out: figures.rename_axis("item").reset_index(name="value")} if args.out else {}
    if steps is not None:
        opening = figures["best_estimate"] - steps["change"].sum()
        print(f"Change from {opening:,.2f} on {steps.attrs['old_date']}")
        for step in steps.itertuples():
            print(f"  {step.Index:<26}{step.change:>20,.{4 * (figures['best_estimate'] < 1e4)}f}{step.share:>+10.2%}")
        tables |= {args.changes: steps.reset_index()} if args.changes else {}
    if flows is not None and args.cashflows:
        tables[args.cashflows] = interval_table(flows, 0.95).reset_index()
        tables[args.cashflows].insert(1, "mean", flows.mean(("chain", "draw")).values)
    written = [outputs.write_table(table.assign(date=figures.attrs["date"]), path) for path, table in tables.items()]
    for path in written + ([outputs.write_figure(figure, args.plot)] if figure else []):
        print(f"Wrote {path}")


def report(args: Namespace) -> None:
    details = _interest(args) | inputs.given(args, "level", "stress", "title", "notes", "age", "population")
    future = forecast_of(args)
    details |= {"lifetimes": not args.no_lifetimes, "command": args.typed, "changes": _changes(args, future)}
    future.report(args.out, args.members, **_terms(args), **details)
    print(f"Wrote {args.out}")


def forecast_of(args: Namespace) -> "bm.Forecast":
    """The saved fit's forecast, or that of a book on it, and perhaps rebased."""
    _check_companions(args)
    source: Any = bm.load(args.fit)
    if args.records or args.experience:
        experience = _read_records(args) if args.records else bm.read(args.experience)
        source = source.book(
            experience, seed=args.seed, population=args.nation, every_year=bool(args.every_year), force=args.force
        )
    view = inputs.given(args, "long_term_rate", "convergence_years", "force")
    scenario = dict(args.scenario) if args.scenario else None
    future = source.forecast(args.horizon, seed=args.seed, jump_off=args.jump_off, covariates=scenario, **view)
    if args.base_table is None:
        return future
    percent = _percent(args.table_percent, "--table-percent")
    return future.rebase(
        args.base_table,
        args.table_year,
        **percent,
        smooth=bool(args.smooth),
        excess=args.excess,
        age_basis=args.table_age_basis,
        age_width=args.table_age_width,
        **inputs.file_options(args, "table_"),
    )


def _changes(args: Namespace, future: "bm.Forecast") -> "pd.DataFrame | None":
    if args.old_fit is None:
        return None
    if (args.records or args.experience) and not (args.old_records or args.old_end or args.old_experience):
        raise BayesmortError(
            "Say what experience the last valuation had: --old-end, --old-records or --old-experience."
        )
    old = Namespace(**vars(args) | {name: vars(args)[f"old_{name}"] for name in _OLD if f"old_{name}" in args.seen})
    terms = _terms(args) | _interest(args) | inputs.given(args, "old_members", "old_date")
    if year := terms.pop("year", None):
        terms.setdefault("date", f"{year:04}-01-01")
    return bm.explain(forecast_of(old), future, args.members, old_interest=_interest(old).get("interest"), **terms)


def _check_companions(args: Namespace) -> None:
    if args.records and args.experience:
        raise BayesmortError("Give the scheme's experience once: as --records, or as counts with --experience.")
    if (args.records or args.experience) and args.base_table:
        raise BayesmortError("--base-table would replace the level that the experience gives. Leave one of them out.")
    for name, others in _NEEDS.items():
        offered = {other: vars(args)[other] for other in others if other in vars(args)}
        if vars(args).get(name) is not None and offered and all(value is None for value in offered.values()):
            needed = " or ".join(f"--{other}" for other in offered)
            raise BayesmortError(f"--{name} applies only with {needed}. Add that, or leave it out.".replace("_", "-"))


def _interest(args: Namespace) -> dict[str, Any]:
    if not isinstance(args.interest, Path):
        return inputs.given(args, "interest")
    return {"interest": bm.read_curve(args.interest, unit=args.interest_unit, **inputs.file_options(args, "interest_"))}


def _read_records(args: Namespace) -> "bm.MortalityData":
    options = inputs.given(args, *_OF_RECORDS, "date_order") | inputs.file_options(args)
    options["year"] = options.pop("records_year", None)
    if args.by:
        options["by"] = dict(args.by)
    return bm.read_records(args.records, **options)


def _terms(args: Namespace) -> dict[str, Any]:
    terms = inputs.given(args, *_TERMS) | _percent(args.percent, "--percent")
    if args.members:
        terms |= inputs.given(args, "date_order") | ({} if args.records else inputs.file_options(args))
        terms |= inputs.file_options(args, "member_")
        terms |= {"statuses": inputs.meanings("--statuses", args.statuses)} if args.statuses else {}
    return terms


def _percent(given: list[tuple[str | None, float]] | None, option: str) -> dict[str, Any]:
    if not given:
        return {}
    by_sex = dict(given)
    if len(by_sex) < len(given) or (None in by_sex and len(given) > 1):
        raise BayesmortError(f"{option} takes one number, or one for each sex, as in {option} female=90 male=95.")
    return {"percent": by_sex.get(None, by_sex)}
