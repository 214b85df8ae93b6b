"""The one way in for a user's own table, such as members, a yield curve, a base table or individual records."""

import difflib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from bayesmort._dimensions import SEXES
from bayesmort._errors import BayesmortError
from bayesmort.io import limits
from bayesmort.io.readers import dates, labels, numerals, registry, vocabulary
from bayesmort.io.readers.blocks import by_sexes, find_blocks
from bayesmort.io.readers.columns import Roles, TableLayout, meanings, role_of
from bayesmort.io.readers.finding import expand
from bayesmort.io.readers.options import Options, listed

_SUM = r"(?i)^((grand|sub)[ -]?)?(totals?|sum|summe|insgesamt|[合总小共][计計]):?$"
_EITHER_ORDER = "may have the day or the month first. Pass date_order='day_first' or date_order='month_first'."


class UserTable:
    """The rows of every sheet, in order. Each method gives one value a row, or refuses by file and row.

    A column is named as the caller named it to `read_table`, and is blank in the rows of a sheet that lacks it.
    """

    def __init__(self, parts: list[TableLayout]) -> None:
        self._parts, self._options, self._read = parts, parts[0].options, set[str]()
        self._part = np.repeat(np.arange(len(parts)), [len(part.body) for part in parts])
        self._rows = np.concatenate([part.body.rows for part in parts])
        # The name of each row's sheet, or "" for a file that has none.
        self.sheet_names = np.array([part.body.name for part in parts], object)[self._part]
        # The lines above the headers, and every heading as the user wrote it.
        self.titles = list(dict.fromkeys(line for part in parts for line in part.titles))
        self.headings = list(dict.fromkeys(heading for part in parts for heading in part.names if heading))

    def __len__(self) -> int:
        return self._rows.size

    def __contains__(self, name: str) -> bool:
        return any(part.keys(name) for part in self._parts)

    def heading(self, name: str) -> str:
        """The user's own heading for a column."""
        return next(part.names[column] for part in self._parts for column in part.keys(name))

    def is_told(self, name: str) -> bool:
        """Whether `columns=` named this column."""
        return any(part.facts[column]["told"] for part in self._parts for column in part.keys(name))

    def rename(self, name: str, new: str) -> None:
        """Know a column by another name, once its contents have shown what it is."""
        for facts in (part.facts[column] for part in self._parts for column in part.keys(name)):
            facts["key"] = new

    def places(self, chosen: np.ndarray, most: int = 8) -> str:
        """The first few of the chosen rows, by file and sheet."""
        rows = ((part.where, self._rows[chosen & (self._part == n)]) for n, part in enumerate(self._parts))
        return "; ".join(f"{where}, {_row_list(numbers, most)}" for where, numbers in rows if numbers.size)

    def fault(self, position: int, cause: str) -> BayesmortError:
        """The error for one row."""
        return BayesmortError(f"{self.places(np.arange(len(self)) == position)}: {cause}")

    def refuse(self, faulty: np.ndarray, name: str, cause: str) -> None:
        """Raise for the first faulty row, if there is one: "the NAME 'text' CAUSE"."""
        for position in np.flatnonzero(faulty)[:1].tolist():
            text = self._column(name)[position].as_py()[:60]
            raise self.fault(position, f"the {name} {text!r} {cause}" if text else f"the {name} is empty. Fill it in.")

    def distinct(self, name: str) -> tuple[np.ndarray, list[str]]:
        """For each row an index into the column's distinct texts, and those texts."""
        encoded = self._column(name).dictionary_encode()
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()

    def repeats(self) -> np.ndarray:
        """Which rows equal an earlier one in every column that has a heading, known or not."""
        frames = (
            pa.table({p.facts[c].get("key", f"{name} "): p.body.columns[c] for c, name in enumerate(p.names) if name})
            for p in self._parts
        )
        return np.asarray(pa.concat_tables(frames, promote_options="default").to_pandas().fillna("").duplicated())

    def each(self, name: str, understand: Callable[[str], object], cause: str = "") -> np.ndarray:
        """What each row's text means. One for which `understand` gives None is refused for the `cause`."""
        codes, texts = self.distinct(name)
        meant = pd.Series(map(understand, texts))
        self.refuse(meant.isna().to_numpy()[codes], name, cause)
        return np.asarray(meant)[codes]

    def texts(self, name: str) -> np.ndarray:
        """The trimmed texts, "" where blank."""
        return self.each(name, labels.population)

    def blank(self, name: str) -> np.ndarray:
        """Which cells are empty or hold a sign for none, such as NA."""
        return numerals.blank(self._column(name))

    def parsed(self, name: str, as_written: bool = False, wanted: np.ndarray | bool = True) -> np.ndarray:
        """The numbers, NaN where blank, and in their stated unit unless they are wanted `as_written`."""
        self._read.add(name)
        found, wanted = np.full(len(self), np.nan), np.broadcast_to(wanted, len(self))
        for at, part, column in ((at, own, c) for at, own in enumerate(self._parts) for c in own.keys(name)):
            values, percent = numerals.parse(part.body, {column: f"the {name}"}, wanted[self._part == at])
            scaled = np.where(percent, values / 100, values * part.facts[column].get("scale", 1))
            found[self._part == at] = values if as_written else scaled
        return found

    def numbers(self, name: str, low: float = -np.inf, high: float = np.inf, blank: float | None = None) -> np.ndarray:
        """Floats within the bounds. A blank is refused, unless `blank` gives its value, which may be NaN.

        Currency signs are dropped, 3% is 0.03, and a unit in the heading such as "(per 1,000)" is applied, unless the
        column's name has "percent" in it.
        """
        given = ~np.isnan(values := self.parsed(name, as_written="percent" in name))
        bounds = f" from {low:g} to {high:g}" if np.isfinite(high) else f" of at least {low:g}" * bool(low > -np.inf)
        wrong = ~(np.isfinite(values) & (values >= low) & (values <= high))
        self.refuse(wrong if blank is None else wrong & given, name, f"must be a number{bounds}.")
        return values if blank is None else np.where(given, values, blank)

    def ages(self, name: str = "age") -> np.ndarray:
        """Ages, which may be fractional or written as "65 years". "110+" is 110, a blank NaN, and a group refused."""
        codes, texts = self.distinct(name)
        spans = (None if numerals.is_value(text) else labels.age(text) for text in texts)
        worded = np.array([s.start if s and labels.is_age(s) and not 1 < s.width < np.inf else np.nan for s in spans])
        return np.fmax(worded[codes], self.parsed(name, wanted=np.isnan(worded)[codes]))

    def sexes(self, name: str = "sex", *, blank: str | None = None) -> np.ndarray:
        """Each row's sex: female, male or total. A blank or unstated sex is refused, unless `blank` gives its label."""
        texts, known = self.distinct(name)[1], {"unstated": blank} | {sex: sex for sex in SEXES}
        said = dict(zip(texts, meanings("sex", texts, self._options), strict=True)) | {"": {"sex": "unstated"}}
        cause = "is not female or male. Say what it is, as in sexes={1: 'male', 2: 'female'}."
        return self.each(name, lambda text: known.get(said[text].get("sex", "")), cause)

    def flags(self, name: str, *, yes: Iterable[str] = (), no: Iterable[str] = (), cause: str = "") -> np.ndarray:
        """Booleans from 1 and 0, yes and no, and any further words. A blank is no."""
        known = dict.fromkeys([*labels.words("no"), *no], 0) | dict.fromkeys([*labels.words("yes"), *yes], 1)
        flags = self.each(name, lambda text: known.get(labels.unaccented(labels.code(labels.bare(text))), -1))
        self.refuse((flags < 0) & ~self.blank(name), name, cause or "is neither yes nor no. Write 1 or 0.")
        return flags == 1

    def dates(self, *names: str, order: str | None = None, strict: bool = True) -> list[np.ndarray]:
        """Each column as datetime64[D], NaT where blank.

        One order, "day_first" or "month_first", serves all the columns, and is asked for if they do not show it.
        Unless `strict`, a date that does not exist, such as 31 February, is NaT too: `blank` tells the two apart.
        """
        columns = {name: self.distinct(name) for name in names}
        read = {
            name: np.array([dates.readings(text) for text in texts], "datetime64[D]").reshape(-1, 2)[codes].T
            for name, (codes, texts) in columns.items()
        }
        only = np.sum([(~np.isnat(both) & np.isnat(both[::-1])).sum(axis=1) for both in read.values()], axis=0)
        chosen = int(only.argmax()) if order is None else ("day_first", "month_first").index(order)
        mixed = f"has the {('month', 'day')[chosen]} first, and other dates do not. Write them all in one way."
        for name, (codes, texts) in columns.items():
            days, other = read[name][chosen], read[name][1 - chosen]
            self.refuse(np.isnat(days) & ~np.isnat(other), name, "does not fit date_order=." if order else mixed)
            self.refuse(~np.isnat(days) & (days != other) & (not order and not only.any()), name, _EITHER_ORDER)
            unread = np.isnat(days) & ~self.blank(name)
            if (unread := unread & np.array([strict or not dates.is_misdated(text) for text in texts])[codes]).any():
                self.refuse(unread, name, dates.why_not(texts[codes[unread.argmax()]]))
        return [both[chosen] for both in read.values()]

    def unused(self, harmless: Iterable[str] = ()) -> list[str]:
        """The headings of the columns that hold something and that no method has read, but for the `harmless`."""
        headings, ignored = [], set(map(labels.squashed, harmless))
        for part in self._parts:
            for column in np.flatnonzero(part.body.filled().any(axis=1)[: part.body.lengths.max()]).tolist():
                # A first column with no heading numbers the rows.
                if column not in {*part.keys(*self._read), *part.ignored} and (part.names[column] or column):
                    headings.append(part.names[column] or f"column {column + 1}")
        return [heading for heading in dict.fromkeys(headings) if labels.squashed(heading) not in ignored]

    def with_hints(self, headings: list[str], known: Iterable[str]) -> str:
        """The headings for a message, each with the nearest of the `known` names that the table lacks."""
        absent = [name for name in known if name not in self]
        near = ((heading, difflib.get_close_matches(labels.plain(heading), absent, 1, 0.75)) for heading in headings)
        return listed([f"{name!r} (did you mean {own[0]!r}?)" if own else repr(name) for name, own in near], 12)

    def has_unit(self, name: str) -> bool:
        """Whether the column's heading or one of its cells states a unit, such as per cent."""
        headed = any("scale" in part.facts[column] for part in self._parts for column in part.keys(name))
        return headed or any(numerals.matches(self._column(name), "[%％]$"))

    def _column(self, name: str) -> pa.Array:
        self._read.add(name)
        own = ([*(p.body.columns[c] for c in p.keys(name)), pa.repeat("", len(p.body))][0] for p in self._parts)
        return pa.concat_arrays([*own])


def read_table(
    source: object, what: str, columns: Roles, required: Sequence[str] = (), options: Options | None = None
) -> UserTable:
    """Read a table that has one thing a row.

    Parameters
    ----------
    source : path, open file, DataFrame, dict of columns or of one row, or list of rows or of files
        A file may be of any kind that `read` opens. Every sheet with the `required` columns is read.
    what : str
        What messages call it, such as "the members".
    columns : dict
        Each column's name, and other headings that mean it. Case, spaces and a unit in brackets do not matter, and
        "sex", "age" and "year" are known in every language of the readers. A sheet without a column of sexes takes
        the sex from its title or section labels or, in a workbook of several, from its name.
    required : list of str
        The columns that must all be there. Either will do for one such as "birth or entry_age".
    options : Options, optional
        The user's `columns`, `sheet`, `separator`, `header`, `decimal`, `encoding` and `sexes`.
    """
    options, parts, passed_over = options or Options(), list[TableLayout](), list[TableLayout]()
    needed = [names.split(" or ") if names not in columns else [names] for names in required] or [list(columns)]
    for part, one_of_several in read_blocks(source, what, options, lambda cell: role_of(cell, columns)):
        part.match(columns)
        if not all(part.keys(*names) for names in needed):
            passed_over.append(part)
            continue
        part.check_lengths()
        if (totals := _sums(part, [name for names in needed for name in names if required])).any():
            part.source.note(f"Left out as a total: {_row_list(part.body.rows[totals], 8)}.")
        sex = vocabulary.from_name(part.body.name, of_sheet=True).get("sex") if one_of_several else None
        sex = titled if (titled := vocabulary.from_titles(part.titles).get("sex")) in SEXES[:2] else sex
        part.body = part.body.take(~totals)
        if sex and "sex" in columns and not part.keys("sex"):
            part.body = replace(part.body, columns=[*part.body.columns, pa.repeat(sex, len(part.body))])
            part.names, part.facts = [*part.names, "sex"], [*part.facts, {"key": "sex", "told": False}]
        parts.append(part)
    wanted = " and ".join(" or ".join(map(repr, sorted(names))) for names in needed)
    # Rows that have all but one of the columns are no cover sheet.
    fewest = max(2, min(len(part.stubs()) for part in parts) - 1) if parts else 0
    for part in sorted(passed_over, key=lambda part: -len(part.stubs())):
        if len(part.stubs()) >= fewest and (len(part.body) or not parts):
            raise BayesmortError(
                f"The table of {what}{f' ({part.where})' * (part.where != what)} needs the columns {wanted}; "
                f"it has {part.shown()}. Say which is which, as in columns={{'heading': {min(needed[-1])!r}}}"
                f"{', or choose the sheets to read with sheet=' * bool(parts)}."
            )
        part.source.note(f"Not read as part of {what}, for lack of the columns {wanted}.")
    if not (parts := [part for part in parts if len(part.body)]):
        raise BayesmortError(f"There are no rows in {what}.")
    options.check_keys(what)
    options.warn("sheet", "encoding", "separator")
    return UserTable(parts)


def _sums(part: TableLayout, required: Sequence[str]) -> np.ndarray:
    """The rows that say Total and lack something that a real row has, since "total" is also a sex."""
    says, filled = np.array([numerals.matches(column, _SUM) for column in part.body.columns]), part.body.filled()
    always = filled[:, ~says.any(axis=0)].all(axis=1) & ~says.any(axis=0).all()
    needed = [column for column in part.stubs() if column in part.keys(*required) or always[column]]
    summed = [column for column in needed if column not in part.keys("sex", "population", "id")]
    return np.asarray(says.any(axis=0) & (says[summed].any(axis=0) | ~filled[needed].all(axis=0)))


def read_blocks(
    source: object, what: str, options: Options, known: Callable[[str], object] | None = None
) -> Iterator[tuple[TableLayout, bool]]:
    """Each table in the source, and whether its file has other sheets. `known` is as for `find_blocks`."""
    sources = expand(_readable(source, what), options)
    limits.check_bytes(sum(part.size for part in sources), limits.MAX_TOTAL_BYTES, f"The source of {what}")
    for number, part in enumerate(sources, 1):
        if part.content:
            sheets = registry.sheets(part, part.content())
        else:
            sheets = registry.sheets(replace(part, where=what + f", table {number}" * (len(sources) > 1)))
            sheets = [replace(sheet, rows=sheet.rows + (sheet.rows >= 0)) for sheet in sheets]
        for whole in (block for sheet in sheets for block in find_blocks(sheet, known)):
            yield from ((block, len(sheets) > 1 or options.sheet is not None) for block in by_sexes(whole))


def _readable(source: Any, what: str) -> Any:
    parts, kinds = source if isinstance(source, list | tuple) and source else [source], (str, os.PathLike, pd.DataFrame)
    if all(isinstance(part, (*kinds, xr.Dataset, xr.DataArray)) or hasattr(part, "read") for part in parts):
        return source
    try:
        one_row = isinstance(source, Mapping) and all(np.ndim(value) == 0 for value in source.values())
        return pd.DataFrame([source] if one_row else source)
    except (ValueError, TypeError) as error:
        raise BayesmortError(f"Cannot read {what}: {error} Give a pandas DataFrame or a file.") from None


def _row_list(rows: np.ndarray, most: int) -> str:
    return f"row{'s' * (rows.size > 1)} {listed([*map(str, rows)], most)}"
