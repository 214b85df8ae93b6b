"""Checking where output will go before any work is done, and writing it."""

import os
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort._files import atomic_path, writable
from bayesmort.actuarial.export import as_csv_cells, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_arguments(args: Namespace) -> None:
    """Refuse the command's outputs if one cannot be written, or has the wrong ending."""
    paths = {option: getattr(args, option.dest) for option in args.given if option.writes}
    export = vars(args).get("export")
    beside = [export.with_stem(f"{export.stem}_assumptions")] if export and export.suffix.lower() == ".csv" else []
    beside += [export.with_name(f"{export.stem}_scenarios.csv")] if export and args.scenarios else []
    check_outputs([*paths.values(), *beside], args)
    for option, path in paths.items():
        if path.suffix.lower() not in option.writes:
            endings = " or ".join(option.writes)
            raise BayesmortError(f"{option.flag} writes {endings} ({option.help % ()}), so it cannot write {path}.")


def _paths(value: object) -> list[Path]:
    """Those in an argument's value. A model's file is given as text, since it may be a name."""
    if isinstance(value, list | tuple):
        return [path for item in value for path in _paths(item)]
    if isinstance(value, str) and value.lower().endswith(".toml"):
        return [Path(value).expanduser()]
    return [value] if isinstance(value, Path) else []


def check_outputs(paths: Sequence[Path], args: Namespace) -> None:
    """Refuse a file that cannot be written, that the command reads, or that two outputs would share."""
    read = [values for option, values in args.given.items() if not (option.writes or option.metavar == "FOLDER")]
    for path in paths:
        if not os.access(folder := writable(path).parent, os.W_OK):
            raise BayesmortError(f"Cannot write {path}: you may not write in {folder}.")
        for source in _paths(read) if path.exists() else []:
            if any(_same(path, file) for file in (source.rglob("*") if source.is_dir() else [source])):
                what = f"a file in the input folder {source}" if source.is_dir() else f"the input {source}"
                raise BayesmortError(f"Writing {path} would overwrite {what}. Choose another name.")
    for first, second in combinations(paths, 2):
        if _same(first, second):
            raise BayesmortError(f"Two outputs would both be written to {first}. Give each its own name.")


def _same(first: Path, second: Path) -> bool:
    return first.resolve() == second.resolve() or (first.exists() and second.exists() and first.samefile(second))


def check_folder(folder: Path) -> None:
    """Refuse a folder that could not be made or written in, without making it."""
    nearest = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise BayesmortError(f"Cannot write to {folder}: {nearest} is not a folder that you may write in.")


def write(outputs: Mapping[Path, "pd.DataFrame | Figure | str"]) -> None:
    """Text, figures, and a DataFrame's columns as CSV, with labels that no spreadsheet will take for formulas."""
    for path, content in outputs.items():
        with atomic_path(path) as scratch:
            if isinstance(content, str):
                scratch.write_text(content, encoding="utf-8")
            elif isinstance(content, pd.DataFrame):
                write_csv(scratch, content)
            else:
                content.savefig(scratch, format=path.suffix[1:].lower())
        print(f"Wrote {path}")


def print_table(table: pd.DataFrame) -> None:
    as_csv_cells(table).to_csv(sys.stdout, index=False, lineterminator="\n")


def print_ranking(ranking: pd.DataFrame) -> None:
    columns = [name for name in ("elpd", "se", "elpd_diff", "dse", "p") if name in ranking]
    shown = ranking[columns].round(1).assign(weight=ranking["weight"].round(2)).rename_axis(None)
    print(shown.to_string())
