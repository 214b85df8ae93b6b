"""Checking where output will go before any work is done, and writing it."""

import os
import sys
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from bayesmort._errors import BayesmortError
from bayesmort._files import atomic_path

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


def check_suffix(option: str, path: Path | None, suffixes: Sequence[str], hint: str = "") -> None:
    if path is not None and path.suffix.lower() not in suffixes:
        raise BayesmortError(f"{option} writes {' or '.join(suffixes)}, so it cannot write {path}. {hint}".strip())


def check_outputs(outputs: Iterable[Path | None], inputs: Sequence[Path]) -> None:
    """Refuse a file that cannot be written, that is an input, or that two outputs would share."""
    paths = [path for path in outputs if path is not None]
    for path in paths:
        folder = path.resolve().parent
        if path.is_dir():
            raise BayesmortError(f"Cannot write {path}: it is a folder. Give a file name.")
        if not folder.is_dir():
            raise BayesmortError(f"Cannot write {path}: the folder {folder} does not exist.")
        if not os.access(folder, os.W_OK):
            raise BayesmortError(f"Cannot write {path}: you may not write in {folder}.")
        for source in inputs if path.exists() else []:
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


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BayesmortError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error


def write_table(table: Any, path: Path) -> Path:
    """Write a DataFrame's columns as CSV, with labels that no spreadsheet will take for formulas."""
    from bayesmort.actuarial.export import _write_csv

    with atomic_path(path) as scratch:
        _write_csv(scratch, table.copy())
    return path


def print_table(table: Any) -> None:
    from bayesmort.actuarial.export import as_text

    labels = {name: table[name].map(as_text) for name in ("population", "sex")}
    table.assign(**labels).to_csv(sys.stdout, index=False, lineterminator="\n")


def write_figure(figure: Any, path: Path) -> Path:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower())
    return path


def print_ranking(ranking: Any) -> None:
    columns = [name for name in ("elpd", "se", "elpd_diff", "dse", "p") if name in ranking]
    shown = ranking[columns].round(1).assign(weight=ranking["weight"].round(2)).rename_axis(None)
    print(shown.to_string())
