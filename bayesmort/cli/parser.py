"""The commands' arguments. Nothing heavy is imported here, so that `--help` answers at once."""

import argparse
import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from bayesmort import __version__

BUILT_IN_DATA = "denmark"
_METHODS = ("nuts", "laplace", "mle", "svd", "wls", "two_step")
_RANGE = re.compile(r"(\d{0,9})[-:–](\d{0,9})")
_LAST_YEAR = 9999


class _Last(argparse.Action):
    """Keep an option's last value, as argparse does, and note in `overruled` any other that this replaces."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, values: Any, option_string: str | None = None
    ) -> None:
        seen = vars(namespace).setdefault("seen", set())
        if self.dest in seen and getattr(namespace, self.dest) != values:
            vars(namespace).setdefault("overruled", []).append(option_string)
        seen.add(self.dest)
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)
        self.register("action", None, _Last)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesmort: error: {message}. See '{self.prog} --help'.\n")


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


def _source(text: str) -> tuple[str | None, Path]:
    """A path, and what it holds if that is said as in deaths=d.xlsx."""
    label, equals, file = text.partition("=")
    labelled = label and equals and file and not os.path.lexists(text) and not re.search(r"[/\\]", label)
    return (label, _path(file)) if labelled else (None, _path(text))


def _window(text: str) -> int | slice | list[int]:
    years = _labels(text)
    return years[0] if isinstance(years, list) and len(years) == 1 else years


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise argparse.ArgumentTypeError(f"{text!r} must have the form NAME=VALUE")
    return name, value


def _file_pair(text: str) -> tuple[str, Path]:
    name, file = _pair(text)
    return name, _path(file)


def _json_pair(text: str) -> tuple[str, object]:
    name, value = _pair(text)
    try:
        return name, json.loads(value.lower() if value in ("True", "False") else value)
    except json.JSONDecodeError as error:
        if value.lstrip().startswith(("{", "[")):
            raise argparse.ArgumentTypeError(f"the value of {name} is not valid JSON ({error})") from None
        return name, value


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    try:
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


def _rate(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate such as 0.02 or 2%") from None


def _rates(text: str) -> float | dict[str, float] | None:
    if text == "none":
        return None
    return {sex: _rate(rate) for sex, rate in map(_pair, text.split(","))} if "=" in text else _rate(text)


def _rate_or_file(text: str) -> float | Path:
    return _rate(text) if re.fullmatch(r"[-+\d.,]+%?", text) else _path(text)


def _percentage(text: str) -> tuple[str | None, float]:
    sex, _, number = text.rpartition("=")
    try:
        return sex or None, float(number.removesuffix("%"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a percentage such as 95 or male=95") from None


def _grouping(text: str) -> tuple[str, list[float] | None]:
    name, equals, edges = text.partition("=")
    try:
        return name, [float(edge) for edge in edges.split(",")] if equals else None
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a column, or bands such as amount=5000,20000") from None


def _rows(text: str) -> int | tuple[int, int]:
    rows = _numbers(text)
    return rows[0] if len(rows) == 1 else (rows[0], rows[-1])


def _separator(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def _day_or_year(text: str) -> str | int:
    return int(text) if re.fullmatch(r"\d{4}", text) else text


class _Flatten(argparse.Action):
    """Gather the lists that each word of an option gives, however often the option comes."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, values: Any, option_string: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest) or []
        setattr(namespace, self.dest, earlier + [item for word in values for item in word])


_NUMBERS: dict[str, Any] = {"nargs": "+", "type": _numbers, "action": _Flatten}
_ITEMS: dict[str, Any] = _NUMBERS | {"type": _items}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayesmort",
        description="Bayesian mortality forecasts for one population or many.",
        epilog="Start with 'bayesmort demo'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"bayesmort {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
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
        add_arguments(command)
        add = command.add_argument_group("messages").add_argument
        add("-q", "--quiet", action="store_true", help="show no progress")
        add("--strict", action="store_true", help="finish with status 3 if there was a warning")
        add("--traceback", action="store_true", help="show where an error arose, for a bug report")
    return parser


def _demo(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--out", type=_path, metavar="FOLDER", help="a new or empty folder (default: bayesmort-demo, numbered)")
    _sampling(command, "nuts", _METHODS[:2], seed=1)


def _models(command: argparse.ArgumentParser) -> None:
    command.add_argument("name", nargs="?", metavar="MODEL", help="a model's name, or a .toml file, to describe")


def _fit(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="a name from 'bayesmort models', or a .toml file")
    _data(command)
    command.add_argument("-o", "--out", type=_path, required=True, metavar="FIT.nc", help="where to save the fit")
    _model_options(command)
    add = _sampling(command, "nuts", _METHODS, seed=None).add_argument
    add("--cores", type=int, metavar="N", help="chains run at once (default: one for each processor)")
    add("--tune", type=int, metavar="N", help="tuning iterations in each chain")
    add("--target-accept", type=float, metavar="P", help="the target acceptance rate of NUTS")


def _update(command: argparse.ArgumentParser) -> None:
    command.add_argument("fit", type=_path, metavar="FIT.nc", help="a saved fit, whose series and ages are used")
    _data(command)
    command.add_argument("-o", "--out", type=_path, required=True, metavar="NEW.nc", help="where to save the new fit")


def _forecast(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    _saved_fit(command)
    add("--level", type=float, default=0.95, help="the probability of the intervals (default: 0.95)")

    add = command.add_argument_group("outputs", "With none of these, the intervals go to standard output.").add_argument
    add("-o", "--out", type=_path, metavar="FILE.csv", help="intervals of the underlying death rates")
    add("--life-expectancy", type=_path, metavar="FILE.csv", help="intervals of life expectancy")
    add("--plot", type=_path, metavar="FILE.png", help="a fan chart of death rates, as .png, .pdf or .svg")
    add("--export", type=_path, metavar="FILE.xlsx", help="q, improvement factors and assumptions, as .xlsx or .csv")

    add = command.add_argument_group("details of the outputs").add_argument
    add("--age", "--ages", **_NUMBERS, help="for --life-expectancy (default: 65) and --plot (default: 65 85)")
    add("--kind", choices=("period", "cohort"), help="of life expectancy (default: period)")
    add("--best-estimate", choices=("mean", "median"), help="the q of --export (default: mean)")
    add("--quantiles", type=float, nargs="+", metavar="P", help="of --export (default: the ends of the interval)")
    add("--extend", action="store_true", default=None, help="export single ages to the end of life")
    add("--fitted-years", action="store_true", default=None, help="export the fitted years too")
    add("--scenarios", type=int, metavar="N", help="also export so many whole paths of q, to NAME_scenarios.csv")
    add("--base-year", type=int, metavar="YEAR", help="the year from which --export measures improvement")
    _own_basis(command)


def _records(command: argparse.ArgumentParser) -> None:
    command.add_argument("records", type=_path, nargs="+", metavar="RECORDS", help="files with a row for each life")
    command.add_argument("-o", "--out", type=_path, required=True, metavar="FILE.csv", help="deaths and exposures")
    add = command.add_argument_group("actual over expected").add_argument
    add("--against", type=_path, metavar="FILE", help="a table of q by age, or a saved fit")
    add("--age-band", type=int, metavar="YEARS", help="the width of the bands of age (default: 10)")
    add("--ratios", type=_path, metavar="FILE.csv", help="also write the ratios")
    add("--table-age-basis", choices=("exact", "nearest", "last", "next"), help="if the table does not say")
    _file_options(add, "Non-smoker=q", "table-")
    _record_options(command)


def _value(command: argparse.ArgumentParser) -> None:
    _saved_fit(command)
    add = command.add_argument
    add("members", type=_path, metavar="MEMBERS", help="a file with a row for each member")
    add("-o", "--out", type=_path, metavar="FILE.csv", help="also write the figures")
    add("--cashflows", type=_path, metavar="FILE.csv", help="each year's expected payments, with a 95%% interval")
    add("--changes", type=_path, metavar="FILE.csv", help="the steps from the last valuation")
    add("--plot", type=_path, metavar="FILE.png", help="a fan chart of the payments, as .png, .pdf or .svg")
    add("--factors", type=_path, metavar="FILE.csv", help="the rating factors of --by, with 95%% intervals")
    add("--standard-table", type=_path, metavar="FILE", help="give the percentage of it that the experience amounts to")
    add = _valuation(command).add_argument
    add("--view", choices=("run_off", "one_year"), help="what the capital covers; either shows both, and their sources")
    add("--lifetimes", action="store_true", help="add chance in the members' lifetimes")
    _own_basis(command)


def _report(command: argparse.ArgumentParser) -> None:
    _saved_fit(command)
    add = command.add_argument
    add("-o", "--out", type=_path, required=True, metavar="FILE.html", help="where to write the page")
    add("--members", type=_path, metavar="FILE", help="a file with a row for each member, to be valued")
    add("--title", metavar="TEXT")
    add("--notes", metavar="TEXT", help="your own words for the summary, such as the data's source")
    add("--age", type=int, help="of the life expectancies (default: 65)")
    add("--population", **_ITEMS, metavar="NAME", help="those to draw and tabulate")
    _valuation(command).add_argument("--no-lifetimes", action="store_true", help="leave out chance in lifetimes")
    _own_basis(command)


def _saved_fit(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("fit", type=_path, metavar="FIT.nc", help="a saved fit; or a base table of q, with --improvements")
    add("--improvements", type=_rate_or_file, metavar="RATE", help="or a file: a published scale, from --table-year")
    add("--horizon", type=int, default=30, metavar="YEARS", help="years to forecast (default: 30)")
    _jump_off(command)
    add("--long-term-rate", type=_rates, metavar="RATE", help="your view: 1.5%%, or female=1.25%%,male=1.5%%")
    add("--convergence-years", type=int, metavar="YEARS", help="the time that it takes to reach that (default: 20)")
    add("--scenario", type=_file_pair, action="append", metavar="NAME=FILE", help="a covariate's future, as a CSV file")
    add("--seed", type=int, help="by default it derives from the fit's")
    add("--force", action="store_true", help="use a fit that has failed badly")


def _valuation(command: argparse.ArgumentParser) -> Any:
    group = command.add_argument_group("the valuation", "A member's own column comes before the option of that name.")
    add = group.add_argument
    add("--interest", type=_rate_or_file, metavar="RATE", help="or a file of spot rates by maturity (default: 3%%)")
    add("--interest-unit", choices=("fraction", "percent", "bp"), help="of that file's rates, if it does not show it")
    add("--interest-columns", **_ITEMS, metavar="HEADING=ROLE", help="which curve to read, such as Euro=spot")
    add("--interest-sheet", metavar="NAME", help="the curve's sheet")
    add("--interest-header", type=_rows, metavar="ROWS", help="the row of the curve's headings")
    add("--date", metavar="DAY", help="the valuation date, such as 2026-12-31; members who have dates need it")
    add("--year", type=int, help="or 1 January of this year (default: the first forecast year)")
    add("--retirement-age", type=float, metavar="AGE", help="of members who have none, and are not pensioners")
    add("--timing", choices=("due", "immediate"), help="in advance (the default) or in arrears")
    add("--frequency", type=int, metavar="N", help="payments a year (default: 1)")
    add("--escalation", type=_rate, metavar="RATE", help="the yearly rise in payment")
    add("--revaluation", type=_rate, metavar="RATE", help="the yearly rise before payment")
    add("--percent", type=_percentage, nargs="+", metavar="[SEX=]N", help="the percentage of the forecast's q to use")
    add("--level", type=_rate, metavar="P", help="the probability that the capital suffices (default: 0.995)")
    add("--stress", type=_rate, metavar="SHARE", help="the fall in every q in the longevity stress (default: 0.2)")

    about = "With --old-fit, the change since the last valuation is explained. What is not given was as it is now."
    add = command.add_argument_group("the last valuation", about).add_argument
    add("--old-fit", type=_path, metavar="FIT.nc")
    add("--old-members", type=_path, metavar="FILE")
    add("--old-date", metavar="DAY")
    add("--old-interest", type=_rate_or_file, metavar="RATE")
    add("--old-long-term-rate", type=_rates, metavar="RATE", help="or none")
    add("--old-improvements", type=_rate_or_file, metavar="RATE")
    add("--old-records", type=_path, nargs="+", metavar="FILE")
    add("--old-experience", type=_path, nargs="+", metavar="FILE")
    add("--old-end", type=_day_or_year, metavar="DATE", help="the last day, or year, of its study of the records")

    about = "Without --records, these may be given without their 'member-'."
    add = command.add_argument_group("reading the members", about).add_argument
    add("--statuses", **_ITEMS, metavar="LABEL=STATUS", help="pensioner, deferred, dead or no-liability")
    _file_options(add, "Gross=amount Notes=none", "member-")
    return group


def _own_basis(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("a scheme's own mortality", "From its experience, or from its table.").add_argument
    add("--records", type=_path, nargs="+", metavar="FILE", help="a row for each life, to fit against the nation")
    add("--experience", type=_path, nargs="+", metavar="FILE", help="or the scheme's deaths and exposures")
    add("--nation", metavar="NAME", help="which of the fit's populations the scheme belongs to")
    add("--every-year", action="store_true", default=None, help="keep the years that a book would leave out")
    add("--base-table", type=_path, metavar="FILE", help="q by age, to which the forecast's improvements are applied")
    add("--table-year", type=int, metavar="YEAR", help="the year whose mortality the table gives")
    add("--table-percent", type=_percentage, nargs="+", metavar="[SEX=]N", help="the percentage of the table to use")
    add("--table-age-basis", choices=("exact", "nearest", "last", "next"), help="if the table does not say")
    add("--table-age-width", type=int, metavar="N", help="of groups of ages: the years that each q covers")
    _file_options(add, "Non-smoker=q", "table-")
    add("--smooth", action="store_true", default=None, help="graduate a table of crude rates")
    add("--excess", action=argparse.BooleanOptionalAction, help="whether the table holds a shock of its year")
    _record_options(command)


def _record_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading the records").add_argument
    add("--start", type=_day_or_year, metavar="DATE", help="the study's first day, or first year")
    add("--end", type=_day_or_year, metavar="DATE", help="its last day, or last year")
    add("--weight", choices=("lives", "amounts"), help="default: lives")
    add("--by", type=_grouping, nargs="+", metavar="COLUMN[=EDGES]", help="factors, such as plan amount=5000,20000")
    add("--reported", metavar="COLUMN", help="the dates on which deaths became known, to allow for late reports")
    add("--records-year", type=int, metavar="YEAR", help="the year under which to put lives that have no dates")
    add("--open-age", type=int, metavar="AGE", help="the age from which the last group is open")
    add("--died", nargs="+", metavar="LABEL", help="the labels that mean a death")
    add("--age-basis", choices=("exact", "last", "nearest", "next"), help="the birthday to which whole ages refer")
    add("--death-within", type=int, metavar="DAYS", help="a death so soon after the exit is its cause")
    add("--undated-deaths", choices=("spread",), help="spread them over time as the other deaths are")
    add("--drop-faulty", action="store_true", default=None, help="leave out faulty rows, though it biases the rates")
    add("--complete", action="store_true", default=None, help="the records hold every death from start to end")
    add("--date-order", choices=("day_first", "month_first"), help="of records and members, if no date shows it")
    _file_options(add, "Geboren=birth Notes=none")


def _file_options(add: Callable[..., object], roles: str, prefix: str = "") -> None:
    """Those that every table takes."""
    add(f"--{prefix}columns", **_ITEMS, metavar="HEADING=ROLE", help=f"such as {roles}, or every column's role")
    add(f"--{prefix}sexes", **_ITEMS, metavar="CODE=SEX", help="such as 1=male 2=female")
    add(f"--{prefix}sheet", nargs="+", action="extend", metavar="NAME", help="the sheets of a workbook to read")
    add(f"--{prefix}header", type=_rows, metavar="ROWS", help="the row of the headings, or rows such as 4-5")
    add(f"--{prefix}separator", type=_separator, metavar="MARK", help="between fields, such as ';', tab or space")
    add(f"--{prefix}decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if no number shows it")
    add(f"--{prefix}encoding", metavar="NAME", help="of a text file, if it is misread")


def _compare(command: argparse.ArgumentParser) -> None:
    command.add_argument("fits", type=_path, nargs="+", metavar="FIT.nc", help="two or more saved fits")
    command.add_argument(
        "--leave",
        choices=("cell", "year", "cohort", "future"),
        default="cell",
        help="what to leave out; only the future tells which forecasts best (default: cell)",
    )
    command.add_argument("-o", "--out", type=_path, metavar="FILE.csv", help="also write the ranking")


def _backtest(command: argparse.ArgumentParser) -> None:
    _data(command)
    add = command.add_argument
    add("--models", **_ITEMS, required=True, metavar="MODEL", help="names, or .toml files")
    add("--origins", **_NUMBERS, required=True, metavar="YEAR", help="the last fitted years")
    add("--horizon", type=int, default=10, metavar="YEARS", help="years scored after each origin (default: 10)")
    add("--window", type=int, metavar="YEARS", help="fit only this many years up to each origin")
    _jump_off(command)
    add("--no-baselines", action="store_true", help="leave out classical Lee-Carter and the per-age drift")
    add("--score-shocks", action="store_true", help="score held-out years of pandemic or other shock too")
    add("--no-warm-start", action="store_true", help="fit each origin afresh, so that all can run at once")
    add("--observed-covariates", action="store_true", help="reconstruct with the covariates that were later observed")
    add("-o", "--out", type=_path, metavar="FOLDER", help="write the scores as CSV files, and the figures")
    add("--resume", type=_path, metavar="FOLDER", help="keep finished fits here, and reuse those that it holds")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://127.0.0.1:8786")
    _model_options(command)
    _sampling(command, "laplace", _METHODS, seed=1)


def _jump_off(command: argparse.ArgumentParser) -> None:
    purpose = "the last year's rates to start from (default: fitted)"
    command.add_argument("--jump-off", choices=("fitted", "observed"), default="fitted", help=purpose)


def _data(command: argparse.ArgumentParser) -> None:
    purpose = (
        f"files, folders or zip files of deaths and exposures, or '{BUILT_IN_DATA}' for the built-in data; where files "
        "do not say what they hold, label each, as in deaths=d.csv exposure=e.csv or 2010=census.xlsx"
    )
    command.add_argument("data", type=_source, nargs="+", metavar="DATA", help=purpose)

    add = command.add_argument_group("reading the data").add_argument
    add("--open-age", type=int, metavar="AGE", help="the age from which the last group is open")
    add("--no-open-age", dest="open_age", action="store_const", const=False, help="the top age is not open")
    _file_options(add, "Tote=deaths Notes=none")
    add("--age-labels", nargs="+", action="extend", metavar="LABEL=AGES", help="such as infants=0 oldest=90+")
    add("--exposure", choices=("central", "initial", "start_of_year", "end_of_year"), help="what the exposures are")
    add("--only", type=_pair, action="append", metavar="HEADING=LABEL", help="read only the rows with this label")
    add("--age-basis", choices=("last", "nearest"), help="the birthday that the ages go by")
    add("--no-check-totals", action="store_true", help="let a total differ from the sum of its parts")
    add("--no-check-level", action="store_true", help="read death rates that are far from any population's")
    add("--age-width", type=int, metavar="YEARS", help="the width of the group that a bare age starts")
    add("--year-width", type=int, metavar="YEARS", help="the length of the period that a bare year starts")
    add("--rates-per", type=float, metavar="N", help="the unit of death rates, such as 1000")
    add("--blank-deaths", choices=("zero", "missing"), help="what a dash or an empty field among the deaths means")
    add("--suppressed", type=int, nargs=2, metavar=("LEAST", "MOST"), help="the counts of deaths that the file hides")
    add("--covariate", type=_file_pair, action="append", metavar="NAME=FILE", help="columns population, year and NAME")

    add = command.add_argument_group("selecting from the data").add_argument
    add("--population", "--populations", **_ITEMS, metavar="NAME")
    add("--sex", **_ITEMS, metavar="SEX", help="female, male, or total for their sum")
    add("--age", "--ages", type=_labels, metavar="AGES", help="such as 60-89, 60- or 60,65,70")
    add("--year", "--years", type=_labels, metavar="YEARS", help="such as 1970-2019")
    add("--clip-cohorts", type=int, metavar="N", help="mask the N oldest and the N youngest birth cohorts")
    add("--balance", nargs="?", const="", metavar="NAME", help="weight populations as if all were this one's size")


def _model_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("changing the model").add_argument
    add("--likelihood", metavar="NAME", help="poisson, negative_binomial or binomial")
    add("--link", choices=("log", "logit"))
    add("--clusters", type=int, metavar="N", help="for the fuzzy models")
    add("--textbook", action="store_true", default=None, help="the model as its paper has it, with no defaults added")
    add("--shocks", **_NUMBERS, metavar="YEAR", help="years with a transient term of their own (default: found)")
    add("--no-shocks", action="store_true", help="treat no year as a shock")
    add("--pandemic", type=int, metavar="YEAR", help="the first year of an excess that fades (default: 2020)")
    add("--no-pandemic", action="store_true", help="take the years from 2020 as they are")
    add("--exclude-years", **_NUMBERS, metavar="YEAR", help="years to leave out")
    add("--trend-window", type=_window, metavar="YEARS", help="the drift's years: the last 20, 1995 on, or 1990-2019")
    add(
        "--prior",
        type=_json_pair,
        action="append",
        metavar="NAME=PRIOR",
        help="as 'bayesmort models' prints it, or JSON",
    )
    add("--option", type=_json_pair, action="append", metavar="NAME=VALUE", help="any other option of bm.model")


def _sampling(command: argparse.ArgumentParser, method: str, methods: tuple[str, ...], *, seed: int | None) -> Any:
    group = command.add_argument_group("fitting")
    add = group.add_argument
    add("--method", choices=methods, default=method, help=f"default: {method}")
    add("--seed", type=int, default=seed, help=f"default: {seed or 'a new one, kept in the fit'}")
    add("--draws", type=int, metavar="N", help="draws in each chain")
    add("--chains", type=int, metavar="N", help="default: 4")
    return group
