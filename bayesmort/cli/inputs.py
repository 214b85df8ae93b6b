"""From arguments to data, models and a cluster."""

import inspect
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bayesmort as bm
from bayesmort._errors import BayesmortError, unknown, warn_unused
from bayesmort.cli.parser import BUILT_IN_DATA

FILE_OPTIONS = ("columns", "sexes", "sheet", "header", "separator", "decimal", "encoding")
_SECONDS_TO_CONNECT = 10


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that the user gave, so that the rest keep the Python interface's defaults."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def options_of(function: Callable[..., object]) -> list[str]:
    return [name for name, one in inspect.signature(function).parameters.items() if one.default is not one.empty]


def given_for(function: Callable[..., object], args: Namespace, *but: str) -> dict[str, Any]:
    """The options that the user gave, of those that have the names of the function's own. `--no-NAME` gives False."""
    names = [name for name in options_of(function) if name not in but]
    options = given(args, *(name for name in names if name in args))
    for name in names:
        if vars(args).get(f"no_{name}") and options.setdefault(name, False) is not False:
            raise BayesmortError(f"Give --{name} or --no-{name}, not both.")
    return options


def warn_of_repeats(args: Namespace) -> None:
    for flag in vars(args).get("overruled", ()):
        warn_unused(f"An earlier {flag}", "it takes one value, and the last one counts")
    for option in ("prior", "scenario", "covariate", "columns", "sexes"):
        items = vars(args).get(option) or ()
        pairs = [item.rsplit("=", 1) if isinstance(item, str) else item for item in items]
        last = {pair[0]: pair[-1] for pair in pairs}
        for name in dict.fromkeys(pair[0] for pair in pairs if pair[-1] != last[pair[0]]):
            warn_unused(f"An earlier --{option} for {name!r}", "the last one counts")


def shows_progress(args: Namespace) -> bool:
    # In a log file, a bar that is redrawn many times a second would bury the messages.
    return sys.stderr.isatty() and not args.quiet


def fit_settings(args: Namespace) -> dict[str, Any]:
    return {"progressbar": shows_progress(args), **given_for(bm.Model.fit, args)}


def read_data(args: Namespace) -> "bm.MortalityData":
    # The reader is told of a selection too: it labels a table that has no such labels, and spares reading the rest.
    options = given_for(bm.read, args, "sex", "year", "only") | file_options(args)
    for dim in ("population", "sex", "year"):
        if isinstance(labels := getattr(args, dim), list) and len(labels) == 1:
            options[dim] = labels[0]
    if args.age_labels:
        options["ages"] = {label: _role(ages) for label, ages in meanings("--age-labels", args.age_labels).items()}
    for heading, label in args.only or []:
        options.setdefault("only", {}).setdefault(heading, []).append(label)
    data = bm.read(_sources(args.data), **options)
    data = data.sel(**given(args, "population", "sex", "age", "year"))
    if args.clip_cohorts is not None:
        data = data.clip_cohorts(args.clip_cohorts)
    for name, file in args.covariate or []:
        data = data.with_covariate(name, file)
    return data if args.balance is None else data.balance(args.balance or None)


def file_options(args: Namespace, prefix: str = "") -> dict[str, Any]:
    """The arguments that say how to read one table."""
    options = {name: value for name in FILE_OPTIONS if (value := vars(args).get(prefix + name)) is not None}
    if "columns" in options:
        options["columns"] = _roles(options["columns"])
    if "sexes" in options:
        options["sexes"] = meanings("--sexes", options["sexes"])
    return options


def _sources(words: Sequence[tuple[str | None, Path]]) -> Any:
    if words == [(None, Path(BUILT_IN_DATA))] and not Path(BUILT_IN_DATA).exists():
        return bm.datasets.denmark()
    labelled: dict[str | int, list[Path]] = {}
    for label, path in words:
        if label is not None:
            labelled.setdefault(int(label) if label.isdecimal() else label, []).append(path)
    return [path for label, path in words if label is None] + ([labelled] if labelled else [])


def meanings(option: str, items: Sequence[str]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise BayesmortError(f"{option} takes pairs such as OLD=NEW, and {item!r} is not one.")
    return dict(item.rsplit("=", 1) for item in items)


def _roles(items: Sequence[str]) -> dict[str, str | None] | list[str | None]:
    """Roles by heading, or for every column in order. The role "none" leaves a column out."""
    if any("=" in item for item in items):
        return {heading: _role(role) for heading, role in meanings("--columns", items).items()}
    return [_role(item) for item in items]


def _role(word: str) -> str | None:
    return None if word.lower() in ("", "none") else word


def make_model(name: str, args: Namespace) -> "bm.Model":
    options = given_for(bm.model, args, "covariate")
    options |= {"priors": dict(args.prior)} if args.prior else {}
    if isinstance(years := options.get("trend_window"), list):
        if len(years) > 2 and years != list(range(years[0], years[-1] + 1)):
            warn_unused("The middle of --trend-window", f"the window holds every year from {years[0]} to {years[-1]}")
        options["trend_window"] = years[0], years[-1]
    options |= {"shocks": []} if args.no_shocks else {}
    for option, value in args.option or []:
        if option not in options_of(bm.model):
            raise unknown("model option", option, options_of(bm.model))
        if option in options:
            raise BayesmortError(f"The model option {option} is given twice. Give it once.")
        options[option] = value
    return bm.model(name, **options)


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None to run here."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise BayesmortError("--scheduler needs Dask's distributed: pip install 'bayesmort[distributed]'.") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BayesmortError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Give the address that 'dask scheduler' prints."
        ) from error
    with client:
        yield client
