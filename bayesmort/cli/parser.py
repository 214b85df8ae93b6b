"""The commands' arguments. Nothing heavy is imported here, so that `--help` answers at once."""

import argparse
import json
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from bayesmort import __version__
from bayesmort._errors import BayesmortError, warn_unused
from bayesmort.cli.options import CommandOption, all_by_name, last, last_by_name

# Declares one option.
type Add = Callable[..., object]

BUILT_IN_DATA = "denmark"
_METHODS = ("nuts", "laplace", "mle", "svd", "wls", "two_step")
_RANGE = re.compile(r"(\d{0,9})[-:–](\d{0,9})")
_LAST_YEAR = 9999


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)
        self.register("action", None, CommandOption)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesmort: error: {message}. See '{self.prog} --help'.\n")

    def group(self, title: str, about: str | None = None, **shared: Any) -> Add:
        """For options that stand under one heading, and have these settings unless they say otherwise."""
        return partial(self.add_argument_group(title, about).add_argument, **shared)


def _labels(text: str) -> slice | list[int]:
    """Ages or years: 60-89, 60-, 65 or 65,75,85."""
    if ends := _RANGE.fullmatch(text.strip()):
        return slice(*(int(end) if end else None for end in ends.groups()))
    return _numbers(text)


def _numbers(text: str) -> list[int]:
    """Whole numbers and closed ranges, such as 1918,2020-2021."""
    numbers: list[int] = []
    for part in text.split(","):
        ends = _RANGE.fullmatch(part.strip())
        first, last = ends.groups() if ends else (part.strip(), part.strip())
        if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last) <= _LAST_YEAR):
            raise argparse.ArgumentTypeError(f"{text!r} is not a number, a list such as 65,85 or a range such as 60-89")
        numbers += range(int(first), int(last) + 1)
    return numbers


def _items(text: str) -> list[str]:
    """Labels between commas. One followed by a space is part of a label, as in "Korea, Republic of"."""
    return re.split(r",(?! )", text)


def _source(text: str) -> tuple[str | int | None, Path]:
    """A path, and what it holds if that is said as in deaths=d.xlsx."""
    label, equals, file = text.partition("=")
    labelled = label and equals and file and not os.path.lexists(text) and not re.search(r"[/\\]", label)
    return (int(label) if label.isdecimal() else label, _path(file)) if labelled else (None, _path(text))


def _window(flag: str, given: list[Any]) -> int | slice | tuple[int, int]:
    if isinstance(years := last(flag, given), slice):
        return years
    if len(years) > 2 and years != list(range(years[0], years[-1] + 1)):
        warn_unused(f"The middle of {flag}", f"the window holds every year from {years[0]} to {years[-1]}")
    return _span(years)


def _span(numbers: list[int]) -> int | tuple[int, int]:
    return numbers[0] if len(numbers) == 1 else (numbers[0], numbers[-1])


def _pair(text: str, read: Callable[[str], Any] = str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise argparse.ArgumentTypeError(f"{text!r} must have the form NAME=VALUE")
    return name, read(value)


def _meaning(text: str) -> tuple[str | None, str | None]:
    """A label, which may itself hold an equals sign, and what it means. With "none" it means nothing."""
    label, equals, meaning = text.rpartition("=")
    return label if equals else None, None if meaning.lower() in ("", "none") else meaning


def _meanings(flag: str, items: list[str]) -> dict[str, str | None]:
    for item in items:
        if "=" not in item:
            raise BayesmortError(f"{flag} takes pairs such as OLD=NEW, and {item!r} is not one.")
    return last_by_name(flag, list(map(_meaning, items)))


def _roles(flag: str, items: list[str]) -> dict[str, str | None] | list[str | None]:
    """By heading, or for every column in order."""
    return _meanings(flag, items) if any("=" in item for item in items) else [_meaning(item)[1] for item in items]


def _json(text: str) -> object:
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except json.JSONDecodeError as error:
        if text.lstrip().startswith(("{", "[")):
            raise argparse.ArgumentTypeError(f"{text} is not valid JSON ({error})") from None
        return text


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    # Unlike Path's, it leaves a name such as ~$book.xlsx as it is.
    return Path(os.path.expanduser(text))  # noqa: PTH111


def _number(text: str, what: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not {what}") from None


def _rate(text: str) -> float:
    return _number(text.removesuffix("%"), "a rate such as 0.02 or 2%") / (100 if text.endswith("%") else 1)


def _rates(text: str) -> float | dict[str, float] | None:
    if text == "none":
        return None
    return dict(_pair(item, _rate) for item in text.split(",")) if "=" in text else _rate(text)


def _rate_or_file(text: str) -> float | Path:
    return _rate(text) if re.fullmatch(r"[-+\d.,]+%?", text) else _path(text)


def _percentage(text: str) -> tuple[str | None, float]:
    sex, _, number = text.rpartition("=")
    return sex or None, _number(number.removesuffix("%"), "a percentage such as 95 or male=95")


def _by_sex(flag: str, given: list[tuple[str | None, float]]) -> object:
    by_sex = dict(given)
    if len(by_sex) < len(given) or (None in by_sex and len(given) > 1):
        raise BayesmortError(f"{flag} takes one number, or one for each sex, as in {flag} female=90 male=95.")
    return by_sex.get(None, by_sex)


def _grouping(text: str) -> tuple[str, list[float] | None]:
    name, equals, edges = text.partition("=")
    return name, [_number(edge, "an edge, as in amount=5000,20000") for edge in edges.split(",")] if equals else None


def _separator(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


# Kinds of option.
_FILE: dict[str, Any] = {"type": _path, "metavar": "FILE"}
_FILES = _FILE | {"nargs": "+"}
_CSV = _FILE | {"writes": (".csv",), "metavar": "FILE.csv"}
_FIGURE = _FILE | {"writes": (".png", ".pdf", ".svg"), "metavar": "FILE.png"}
_FIT = _FILE | {"writes": (".nc",), "metavar": "FIT.nc", "required": True}
_NUMBERS: dict[str, Any] = {"nargs": "+", "type": _numbers}
_ITEMS: dict[str, Any] = {"nargs": "+", "type": _items}
_MEANINGS = _ITEMS | {"gather": _meanings}
_PERCENT: dict[str, Any] = {"nargs": "+", "type": _percentage, "gather": _by_sex, "metavar": "[SEX=]N"}
_NAMED_FILE: dict[str, Any] = {"type": partial(_pair, read=_path), "gather": last_by_name, "metavar": "NAME=FILE"}
_NAMED_VALUE = _NAMED_FILE | {"type": partial(_pair, read=_json), "metavar": "NAME=VALUE"}
_ROWS: dict[str, Any] = {"type": lambda text: _span(_numbers(text)), "metavar": "ROWS"}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayesmort",
        description="Bayesian mortality forecasts for one population or many.",
        epilog="Start with 'bayesmort demo'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"bayesmort {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands", required=True)
    for name, add_arguments, purpose in (
        ("demo", _demo, "fit two models to Denmark, and write fan charts, intervals and their LOO ranking"),
        ("models", _models, "list the catalogue, or describe one model"),
        ("fit", _fit, "fit a model to data, and save the fit"),
        ("update", _update, "fit a saved fit's model again, with its settings, to data that reach further"),
        ("forecast", _forecast, "forecast from a saved fit: intervals, life expectancy, a fan chart, an Excel basis"),
        ("records", _records, "count a scheme's deaths and exposures from a row for each life"),
        ("value", _value, "value a scheme's members: best estimate, capital and cash flows"),
        ("report", _report, "write one page that sets out a mortality basis, and the members' values on it"),
        ("compare", _compare, "rank saved fits of the same data by cross-validation"),
        ("backtest", _backtest, "forecast from past years, and score the forecasts on what came next"),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        add_arguments(command, command.add_argument)
        add = command.group("messages", action="store_true")
        add("-q", "--quiet", help="show no progress")
        add("--strict", help="finish with status 3 if there was a warning")
        add("--traceback", help="show where an error arose, for a bug report")
    return parser


def _demo(command: _Parser, add: Add) -> None:
    add("-o", "--out", type=_path, metavar="FOLDER", help="a new or empty folder (default: bayesmort-demo, numbered)")
    _sampling(command, _METHODS[:2], "nuts", "1")


def _models(command: _Parser, add: Add) -> None:
    add("name", nargs="?", metavar="MODEL", help="a model's name, or a .toml file, to describe")


def _fit(command: _Parser, add: Add) -> None:
    add("model", metavar="MODEL", help="a name from 'bayesmort models', or a .toml file")
    _data(command, add)
    add("-o", "--out", **_FIT, help="the fit, as a netCDF file")
    _model_options(command)
    add = _sampling(command, _METHODS, "nuts, but laplace for areas", "a new one, kept in the fit")
    add("--cores", type=int, metavar="N", help="chains run at once (default: one for each processor)")
    add("--tune", type=int, metavar="N", help="tuning iterations in each chain")
    add("--target-accept", type=float, metavar="P", help="the target acceptance rate of NUTS")


def _update(command: _Parser, add: Add) -> None:
    add("fit", type=_path, metavar="FIT.nc", help="a saved fit, whose series and ages are used")
    _data(command, add)
    add("-o", "--out", **_FIT | {"metavar": "NEW.nc"}, help="the new fit, as a netCDF file")


def _forecast(command: _Parser, add: Add) -> None:
    _saved_fit(command, add)
    add("--level", type=float, default=0.95, help="the probability of the intervals (default: 0.95)")

    add = command.group("outputs", "With none of these, the intervals go to standard output.")
    add("-o", "--out", **_CSV, help="intervals of the underlying death rates; for Excel, use --export")
    add("--life-expectancy", **_CSV, help="intervals of life expectancy")
    add("--plot", **_FIGURE, help="a fan chart of death rates, as .png, .pdf or .svg")
    add("--age", "--ages", **_NUMBERS, needs="life_expectancy or plot", help="default: 65, and for --plot 65 85")
    add("--kind", choices=("period", "cohort"), needs="life_expectancy", help="of life expectancy (default: period)")
    add("--export", **_FILE, writes=(".xlsx", ".csv"), help="q, improvement factors and assumptions, as .xlsx or .csv")

    add = command.group("details of --export", call="export", needs="export")
    add("--best-estimate", choices=("mean", "median"), help="the q that it holds (default: mean)")
    add("--quantiles", type=float, nargs="+", metavar="P", help="default: the ends of the interval")
    add("--extend", const=True, help="export single ages to the end of life")
    add("--fitted-years", const=True, help="export the fitted years too")
    add("--scenarios", type=int, metavar="N", help="also export so many whole paths of q, to NAME_scenarios.csv")
    add("--base-year", type=int, metavar="YEAR", help="the year from which improvement is measured")
    _own_basis(command)


def _records(command: _Parser, add: Add) -> None:
    add("records", type=_path, nargs="+", metavar="RECORDS", help="files with a row for each life")
    add("-o", "--out", **_CSV, required=True, help="deaths and exposures")
    add = command.group("actual over expected")
    add("--against", **_FILE, help="a table of q by age, or a saved fit")
    add("--age-band", type=int, default=10, metavar="YEARS", needs="against", help="the bands' width (default: 10)")
    add("--ratios", **_CSV, needs="against", help="also write the ratios")
    _table_options(command)
    _record_options(command)


def _value(command: _Parser, add: Add) -> None:
    _saved_fit(command, add)
    add("members", type=_path, metavar="MEMBERS", help="a file with a row for each member")
    add("-o", "--out", **_CSV, help="also write the figures")
    add("--cashflows", **_CSV, help="each year's expected payments, with a 95%% interval")
    add("--changes", **_CSV, needs="old_fit", help="the steps from the last valuation")
    add("--plot", **_FIGURE, help="a fan chart of the payments, as .png, .pdf or .svg")
    add("--factors", **_CSV, needs="by", help="the rating factors of --by, with 95%% intervals")
    purpose = "give the percentage of it that the experience amounts to"
    add("--standard-table", **_FILE, needs="records or experience, table_year", help=purpose)
    add = _valuation(command)
    add("--view", choices=("run_off", "one_year"), help="what the capital covers; either shows both, and their sources")
    add("--lifetimes", const=True, help="add chance in the members' lifetimes")
    _own_basis(command)


def _report(command: _Parser, add: Add) -> None:
    _saved_fit(command, add)
    add("-o", "--out", **_FILE, writes=(".html", ".htm"), required=True, help="for a PDF, print the page in a browser")
    add("--members", **_FILE, help="a file with a row for each member, to be valued")
    add = command.group("the page", call="report")
    add("--title", metavar="TEXT")
    add("--notes", metavar="TEXT", help="your own words for the summary, such as the data's source")
    add("--age", type=int, help="of the life expectancies (default: 65)")
    add("--population", **_ITEMS, metavar="NAME", help="those to draw and tabulate")
    _valuation(command)("--no-lifetimes", const=False, help="leave out chance in lifetimes")
    _own_basis(command)


def _saved_fit(command: _Parser, add: Add) -> None:
    add("fit", type=_path, metavar="FIT.nc", help="a saved fit; or a base table of q, with --improvements")
    purpose = "or a file: a published scale, from --table-year"
    add("--improvements", type=_rate_or_file, metavar="RATE", needs="table_year", help=purpose)
    add("--horizon", type=int, default=30, metavar="YEARS", help="years to forecast (default: 30)")
    add("--seed", type=int, help="by default it derives from the fit's")
    add("--force", action="store_true", help="use a fit that has failed badly")
    add = command.group("a fit's forecast", call="forecast")
    _jump_off(add)
    add("--long-term-rate", type=_rates, metavar="RATE", help="your view: 1.5%%, or female=1.25%%,male=1.5%%")
    add("--convergence-years", type=int, metavar="YEARS", help="the time that it takes to reach that (default: 20)")
    add("--scenario", **_NAMED_FILE, keyword="covariates", help="a covariate's future, as a CSV file")


def _valuation(command: _Parser) -> Add:
    """Returns the group of the capital's options."""
    add = command.group("the valuation", "A member's own column comes before the option of that name.", call="terms")
    add("--date", metavar="DAY", help="the valuation date, such as 2026-12-31; members who have dates need it")
    add("--year", type=int, help="or 1 January of this year (default: the first forecast year)")
    add("--retirement-age", type=float, metavar="AGE", needs="members", help="of deferred members who have none")
    add("--timing", choices=("due", "immediate"), help="in advance (the default) or in arrears")
    add("--frequency", type=int, metavar="N", help="payments a year (default: 1)")
    add("--escalation", type=_rate, metavar="RATE", help="the yearly rise in payment")
    add("--revaluation", type=_rate, metavar="RATE", help="the yearly rise before payment")
    add("--percent", **_PERCENT, help="the percentage of the forecast's q to use")

    capital = command.group("interest and capital", call="capital")
    capital("--interest", type=_rate_or_file, metavar="RATE", help="or a file of spot rates by maturity (default: 3%%)")
    add = partial(capital, call="interest", needs="interest")
    add("--interest-unit", choices=("fraction", "percent", "bp"), help="of that file's rates, if it does not show it")
    add("--interest-skip-blanks", const=True, help="leave out its maturities that have no rate")
    add("--interest-columns", **_ITEMS, gather=_roles, metavar="HEADING=ROLE", help="the curve, such as Euro=spot")
    add("--interest-sheet", metavar="NAME", help="the curve's sheet")
    add("--interest-header", **_ROWS, help="the row of the curve's headings")
    capital("--level", type=_rate, metavar="P", help="the probability that the capital suffices (default: 0.995)")
    capital("--stress", type=_rate, metavar="SHARE", help="the fall in every q in the longevity stress (default: 0.2)")

    about = "With --old-fit, the change since the last valuation is explained. What is not given was as it is now."
    add = command.group("the last valuation", about, call="old", needs="old_fit")
    add("--old-fit", type=_path, metavar="FIT.nc", needs="members")
    add("--old-members", **_FILE)
    add("--old-date", metavar="DAY")
    add("--old-interest", type=_rate_or_file, metavar="RATE")
    add("--old-long-term-rate", type=_rates, metavar="RATE", help="or none")
    add("--old-improvements", type=_rate_or_file, metavar="RATE", needs="old_fit, table_year")
    add("--old-records", **_FILES)
    add("--old-experience", **_FILES)
    add("--old-end", metavar="DATE", needs="old_fit, records", help="of its study of the records")

    about = "Without --records, these may be given without their 'member-'."
    add = command.group("reading the members", about, call="member", needs="members")
    add("--statuses", **_MEANINGS, metavar="LABEL=STATUS", help="pensioner, deferred, dead or no-liability")
    _file_options(add, "Gross=amount Notes=none", "member-")
    return capital


def _own_basis(command: _Parser) -> None:
    add = command.group("a scheme's own mortality", "From its experience, or from its table.")
    add("--records", **_FILES, help="a row for each life, to fit against the nation")
    add("--experience", **_FILES, help="or the scheme's deaths and exposures")
    add("--base-table", **_FILE, needs="table_year", help="or q by age, to which the forecast's improvements apply")
    add = partial(add, call="book", needs="records or experience")
    add("--nation", metavar="NAME", keyword="population", help="which of the fit's populations the scheme belongs to")
    add("--every-year", const=True, help="keep the years that a book would leave out")
    add = _table_options(command)
    add("--table-year", type=int, metavar="YEAR", help="the year whose mortality the table gives")
    add("--table-age-width", type=int, metavar="N", help="of groups of ages: the years that each q covers")
    add("--table-percent", **_PERCENT, needs="base_table or improvements or old_improvements", help="as 90, or male=90")
    add("--smooth", const=True, needs="base_table", help="graduate a table of crude rates")
    add("--excess", const=True, needs="base_table", help="the table holds a shock of its year")
    add("--no-excess", const=False, needs="base_table", help="it holds none")
    _record_options(command)


def _table_options(command: _Parser) -> Add:
    tables = "base_table or standard_table or against or improvements or old_improvements"
    add = command.group("reading a table of q", call="table", needs=tables)
    _file_options(add, "Non-smoker=q", "table-")
    add("--table-age-basis", choices=("exact", "nearest", "last", "next"), help="if the table does not say")
    return add


def _record_options(command: _Parser) -> None:
    add = command.group("reading the records", call="records", needs="records")
    add("--start", metavar="DATE", help="the study's first day, or first year")
    add("--end", metavar="DATE", help="its last day, or last year")
    add("--weight", choices=("lives", "amounts"), help="default: lives")
    purpose = "factors, such as plan amount=5000,20000"
    add("--by", type=_grouping, nargs="+", gather=last_by_name, metavar="COLUMN[=EDGES]", help=purpose)
    add("--reported", metavar="COLUMN", help="the dates on which deaths became known, to allow for late reports")
    add("--records-year", type=int, metavar="YEAR", help="the year under which to put lives that have no dates")
    add("--open-age", type=int, metavar="AGE", help="the age from which the last group is open")
    add("--died", nargs="+", metavar="LABEL", help="the labels that mean a death")
    add("--age-basis", choices=("exact", "last", "nearest", "next"), help="the birthday to which whole ages refer")
    add("--death-within", type=int, metavar="DAYS", help="a death so soon after the exit is its cause")
    add("--undated-deaths", choices=("spread",), help="spread them over time as the other deaths are")
    add("--drop-faulty", const=True, help="leave out faulty rows, though it biases the rates")
    add("--complete", const=True, help="the records hold every death from start to end")
    add = partial(add, call="file", needs="records or members")
    add("--date-order", choices=("day_first", "month_first"), help="of records and members, if no date shows it")
    _file_options(add, "Geboren=birth Notes=none")


def _file_options(add: Add, roles: str, prefix: str = "") -> None:
    """Those that every table takes."""
    add(f"--{prefix}columns", **_ITEMS, gather=_roles, metavar="HEADING=ROLE", help=f"such as {roles}, or all in order")
    add(f"--{prefix}sexes", **_MEANINGS, metavar="CODE=SEX", help="such as 1=male 2=female")
    add(f"--{prefix}sheet", nargs="+", metavar="NAME", help="the sheets of a workbook to read")
    add(f"--{prefix}header", **_ROWS, help="the row of the headings, or rows such as 4-5")
    add(f"--{prefix}separator", type=_separator, metavar="MARK", help="between fields, such as ';', tab or space")
    add(f"--{prefix}decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if no number shows it")
    add(f"--{prefix}encoding", metavar="NAME", help="of a text file, if it is misread")


def _compare(command: _Parser, add: Add) -> None:
    add("fits", type=_path, nargs="+", metavar="FIT.nc", help="two or more saved fits")
    purpose = "what to leave out; only the future tells which forecasts best (default: cell)"
    add("--leave", choices=("cell", "year", "cohort", "future"), default="cell", help=purpose)
    add("-o", "--out", **_CSV, help="also write the ranking")


def _backtest(command: _Parser, add: Add) -> None:
    _data(command, add)
    add("-o", "--out", type=_path, metavar="FOLDER", help="write the scores as CSV files, and the figures")
    add("--models", **_ITEMS, required=True, metavar="MODEL", help="names, or .toml files")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://127.0.0.1:8786")
    add = partial(add, call="backtest")
    add("--origins", **_NUMBERS, required=True, metavar="YEAR", help="the last fitted years")
    add("--horizon", type=int, metavar="YEARS", help="years scored after each origin (default: 10)")
    add("--window", type=int, metavar="YEARS", help="fit only this many years up to each origin")
    _jump_off(add)
    add("--no-baselines", const=False, help="leave out classical Lee-Carter and the per-age drift")
    add("--score-shocks", const=True, help="score held-out years of pandemic or other shock too")
    add("--no-warm-start", const=False, help="fit each origin afresh, so that all can run at once")
    add("--observed-covariates", const=True, help="reconstruct with the covariates that were later observed")
    add("--resume", type=_path, metavar="FOLDER", keyword="folder", help="keep finished fits here, and reuse them")
    _model_options(command)
    _sampling(command, _METHODS, "laplace", "1")


def _jump_off(add: Add) -> None:
    add("--jump-off", choices=("fitted", "observed"), help="the last year's rates to start from (default: fitted)")


def _data(command: _Parser, add: Add) -> None:
    purpose = (
        f"files, folders or zip files of deaths and exposures, or '{BUILT_IN_DATA}' for the built-in data; where files "
        "do not say what they hold, label each, as in deaths=d.csv exposure=e.csv or 2010=census.xlsx"
    )
    add("data", type=_source, nargs="+", gather=all_by_name, metavar="DATA", help=purpose)

    add = command.group("reading the data", call="read")
    add("--open-age", type=int, metavar="AGE", help="the age from which the last group is open")
    add("--no-open-age", const=False, help="the top age is not open")
    _file_options(add, "Tote=deaths Notes=none")
    add("--age-labels", nargs="+", gather=_meanings, keyword="ages", metavar="LABEL=AGES", help="such as oldest=90+")
    add("--exposure", choices=("central", "initial", "start_of_year", "end_of_year"), help="what the exposures are")
    add("--only", type=_pair, gather=all_by_name, metavar="HEADING=LABEL", help="read only the rows with this label")
    add("--age-basis", choices=("last", "nearest"), help="the birthday that the ages go by")
    add("--no-check-totals", const=False, help="let a total differ from the sum of its parts")
    add("--no-check-level", const=False, help="read death rates that are far from any population's")
    add("--age-width", type=int, metavar="YEARS", help="the width of the group that a bare age starts")
    add("--year-width", type=int, metavar="YEARS", help="the length of the period that a bare year starts")
    add("--rates-per", type=float, metavar="N", help="the unit of death rates, such as 1000")
    add("--blank-deaths", choices=("zero", "missing"), help="what a dash or an empty field among the deaths means")
    add("--suppressed", type=int, nargs=2, metavar=("LEAST", "MOST"), help="the counts of deaths that the file hides")
    add("--covariate", **_NAMED_FILE, call="", default={}, help="columns population, year and NAME")

    add = command.group("selecting from the data")
    add("--population", "--populations", **_ITEMS, metavar="NAME", call="sel")
    add("--sex", **_ITEMS, metavar="SEX", call="sel", help="female, male, or total for their sum")
    add("--age", "--ages", type=_labels, metavar="AGES", call="sel", help="such as 60-89, 60- or 60,65,70")
    add("--year", "--years", type=_labels, metavar="YEARS", call="sel", help="such as 1970-2019")
    add("--clip-cohorts", type=int, metavar="N", help="mask the N oldest and the N youngest birth cohorts")
    add("--balance", nargs="?", const="", metavar="NAME", help="weight populations as if all were this one's size")


def _model_options(command: _Parser) -> None:
    add = command.group("changing the model", call="model")
    add("--likelihood", metavar="NAME", help="poisson, negative_binomial or binomial")
    add("--link", choices=("log", "logit"))
    add("--clusters", type=int, metavar="N", help="for the fuzzy models")
    add("--textbook", const=True, help="the model as its paper has it, with no defaults added")
    add("--shocks", **_NUMBERS, metavar="YEAR", help="years with a transient term of their own (default: found)")
    add("--no-shocks", const=[], help="treat no year as a shock")
    add("--pandemic", type=int, metavar="YEAR", help="the first year of an excess that fades (default: 2020)")
    add("--no-pandemic", const=False, help="take the years from 2020 as they are")
    add("--exclude-years", **_NUMBERS, metavar="YEAR", help="years to leave out")
    purpose = "the drift's years: the last 20, 1995 on, or 1990-2019"
    add("--trend-window", type=_labels, gather=_window, metavar="YEARS", help=purpose)
    add("--prior", **_NAMED_VALUE, keyword="priors", help="a prior as 'bayesmort models' prints it, or JSON")
    add("--option", **_NAMED_VALUE, call="", default={}, help="any other option of bm.model")


def _sampling(command: _Parser, methods: tuple[str, ...], usual_method: str, usual_seed: str) -> Add:
    add = command.group("fitting", call="fit")
    add("--method", choices=methods, help=f"default: {usual_method}")
    add("--seed", type=int, help=f"default: {usual_seed}")
    add("--draws", type=int, metavar="N", help="draws in each chain")
    add("--chains", type=int, metavar="N", help="default: 4")
    return add
