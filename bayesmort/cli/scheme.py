"""The commands for a scheme, and the forecast that they share with `forecast`."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayesmort as bm
from bayesmort._errors import BayesmortError
from bayesmort.cli import inputs, outputs

if TYPE_CHECKING:
    import pandas as pd

_FACTORS = "Rating factors"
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
_OLD = ("fit", "members", "date", "interest", "long_term_rate", "records", "experience", "end", "improvements")
_TABLES = ("base_table", "standard_table", "against", "improvements", "old_improvements")
# A published basis has no use for these.
_OF_FITS = ("records", "experience", "base_table", "long_term_rate", "convergence_years", "scenario")
# Options that mean nothing without one of some others, if the command has any of those.
_NEEDS = {
    **dict.fromkeys(_OF_RECORDS, ("records",)),
    **dict.fromkeys(inputs.FILE_OPTIONS, ("records", "members")),
    **dict.fromkeys(("statuses", "retirement_age", *(f"member_{name}" for name in inputs.FILE_OPTIONS)), ("members",)),
    **dict.fromkeys(("smooth", "excess"), ("base_table",)),
    "table_percent": ("base_table", "improvements", "old_improvements"),
    **{f"table_{name}": _TABLES for name in ("year", "age_basis", "age_width", *inputs.FILE_OPTIONS)},
    **dict.fromkeys(("age_band", "ratios"), ("against",)),
    "factors": ("by",),
    "standard_table": ("records", "experience"),
    **{f"interest_{name}": ("interest",) for name in ("unit", "columns", "sheet", "header")},
    **dict.fromkeys(("base_table", "improvements"), ("table_year",)),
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
    _check_needs(args)
    experience = _read_records(args)
    ratios = _actual_over_expected(experience, args) if args.against else None
    counts, top = experience.effective_counts().to_frame().dropna().loc[:, :"exposure"], experience.open_age
    outputs.write_table(counts.assign(age=counts["age"].map(lambda age: f"{age}+" if age == top else age)), args.out)
    scaled = ", as effective counts, which have the rates by amounts" * experience.by_amounts
    print(f"{experience}\nWrote {args.out}{scaled}")
    if ratios is not None:
        print(f"Actual over expected on {args.against}, with 95% intervals\n{_as_text(ratios)}")
        if args.ratios:
            print(f"Wrote {outputs.write_table(ratios, args.ratios)}")


def _actual_over_expected(experience: "bm.MortalityData", args: Namespace) -> "pd.DataFrame":
    """In all, and by each label in turn."""
    import pandas as pd

    expected = bm.load(args.against) if args.against.suffix == ".nc" else args.against
    tables = []
    for by in (None, "sex", *experience.groups, "age"):
        band = (10 if args.age_band is None else args.age_band) if by == "age" else None
        table = bm.actual_over_expected(experience, expected, by, age_band=band, **_table_options(args))
        table.insert(1, "label", table.pop(by) if by else "all")
        table.insert(1, "by", by or "all")
        tables.append(table)
    return pd.concat(tables).sort_values("weight", ascending=False, kind="stable")


def _of_book(book: "bm.Book", args: Namespace) -> dict[str, "pd.DataFrame"]:
    """Its factors and its percentages of a table, where they were asked for."""
    import pandas as pd

    from bayesmort.data.factors import rating_factors
    from bayesmort.forecast.blocks import interval_table
    from bayesmort.forecast.book.factors import intervals

    tables = {}
    if rating_factors(book.data) or args.factors:
        tables[_FACTORS] = pd.concat(intervals(book.factors(), 0.95), names=["factor", "label"]).reset_index()
    if args.standard_table:
        terms = inputs.given(args, "date", "long_term_rate") | _interest(args) | _table_options(args)
        age = max(65, int(book.nation.data.mask["age"][0]))
        percents = book.percent_of_table(args.standard_table, args.table_year, age, **terms)
        tables[f"Percentage of {args.standard_table}, by the annuity at {age}"] = interval_table(
            percents, 0.95
        ).reset_index()
    return tables


def _as_text(table: "pd.DataFrame") -> str:
    return table.to_string(index=False, float_format=lambda number: f"{number:,.{3 if number < 20 else 1}f}")


def _table_options(args: Namespace) -> dict[str, Any]:
    given = {name: vars(args).get(f"table_{name}") for name in ("age_basis", "age_width")}
    return given | inputs.file_options(args, "table_")


def value(args: Namespace) -> None:
    from bayesmort.forecast.blocks import interval_table

    source = _source(args)
    future, terms = _forecast(source, args), _terms(args)
    about = _of_book(source, args) if isinstance(source, bm.Book) else {}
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
    for title, table in about.items():
        print(f"{title}, with 95% intervals\n{_as_text(table)}")
    tables |= {args.factors: about[_FACTORS]} if args.factors else {}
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
    """The saved fit's forecast, or that of a book on it, and perhaps rebased; or else a published basis."""
    return _forecast(_source(args), args)


def _source(args: Namespace) -> "bm.Fit | bm.Book | None":
    _check_companions(args)
    if args.improvements is not None:
        return None
    source: Any = bm.load(args.fit)
    if args.records or args.experience:
        experience = _read_records(args) if args.records else bm.read(args.experience)
        source = source.book(
            experience, seed=args.seed, population=args.nation, every_year=bool(args.every_year), force=args.force
        )
    return source


def _forecast(source: "bm.Fit | bm.Book | None", args: Namespace) -> "bm.Forecast":
    table = _percent(args.table_percent, "--table-percent") | _table_options(args)
    if source is None:
        return bm.Forecast.from_table(args.fit, args.improvements, args.table_year, horizon=args.horizon, **table)
    view = inputs.given(args, "long_term_rate", "convergence_years", "force")
    scenario = dict(args.scenario) if args.scenario else None
    future = source.forecast(args.horizon, seed=args.seed, jump_off=args.jump_off, covariates=scenario, **view)
    if args.base_table is None:
        return future
    return future.rebase(args.base_table, args.table_year, smooth=bool(args.smooth), excess=args.excess, **table)


def _changes(args: Namespace, future: "bm.Forecast") -> "pd.DataFrame | None":
    if args.old_fit is None:
        return None
    if (args.records or args.experience) and not (args.old_records or args.old_end or args.old_experience):
        raise BayesmortError(
            "Say what experience the last valuation had: --old-end, --old-records or --old-experience."
        )
    old = Namespace(**vars(args) | {name: vars(args)[f"old_{name}"] for name in _OLD if f"old_{name}" in args.seen})
    if old.fit.suffix == ".nc" and args.improvements is not None:
        old.improvements, old.old_improvements = None, args.improvements
    terms = _terms(args) | _interest(args) | inputs.given(args, "old_members", "old_date")
    if year := terms.pop("year", None):
        terms.setdefault("date", f"{year:04}-01-01")
    return bm.explain(forecast_of(old), future, args.members, old_interest=_interest(old).get("interest"), **terms)


def _check_companions(args: Namespace) -> None:
    of_fits = [*inputs.given(args, *_OF_FITS), *["jump_off"] * (args.jump_off != "fitted")]
    if args.improvements is not None and (of_fits or args.fit.suffix == ".nc"):
        named = f"--{of_fits[0].replace('_', '-')}" if of_fits else "a fit"
        raise BayesmortError(f"--improvements applies to a base table, given in the fit's place. Drop it, or {named}.")
    if args.records and args.experience:
        raise BayesmortError("Give the scheme's experience once: as --records, or as counts with --experience.")
    if (args.records or args.experience) and args.base_table:
        raise BayesmortError("--base-table would replace the level that the experience gives. Leave one of them out.")
    if vars(args).get("standard_table") and args.table_year is None:
        raise BayesmortError("--standard-table needs --table-year, the year whose mortality it gives.")
    _check_needs(args)


def _check_needs(args: Namespace) -> None:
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
