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
from bayesmort.io.readers.blocks import Block, find_blocks
from bayesmort.io.readers.finding import expand
from bayesmort.io.readers.layout import TableLayout
from bayesmort.io.readers.listing import Synonyms, by_sections, layout_of, ranks, sums
from bayesmort.io.readers.options import Options, listed


class UserTable:
    """The rows of every sheet, in order. Each method gives one value a row, or refuses by file and row.

    A column is named as the caller named it to `read_table`, and is blank in the rows of a sheet that lacks it.
    """

    def __init__(self, parts: list[TableLayout], options: Options) -> None:
        self._parts, self._options, self._read = parts, options, set[str]()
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
        rows = ((part.body.where, self._rows[chosen & (self._part == n)]) for n, part in enumerate(self._parts))
        return "; ".join(f"{where}, {_row_list(numbers, most)}" for where, numbers in rows if numbers.size)

    def fault(self, position: int, cause: str) -> BayesmortError:
        """The error for one row."""
        return BayesmortError(f"{self.places(np.arange(len(self)) == position)}: {cause}")

    def refuse(self, faulty: np.ndarray, name: str, cause: str) -> None:
        """Raise for the first faulty row, if there is one: "the NAME 'text' CAUSE"."""
        if faulty.any():
            position = int(faulty.argmax())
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

    def texts(self, name: str) -> np.ndarray:
        """The trimmed texts, "" where blank."""
        return self._each(name, labels.population, object)

    def blank(self, name: str) -> np.ndarray:
        """Which cells are empty or hold a sign for none, such as NA."""
        return numerals.blank(self._column(name))

    def numbers(
        self,
        name: str,
        low: float = -np.inf,
        high: float = np.inf,
        *,
        blank: float | None = None,
        as_written: bool = False,
    ) -> np.ndarray:
        """Floats within the bounds. A blank is refused, unless `blank` gives its value, which may be NaN.

        Currency signs are dropped, 3% is 0.03, and a unit in the heading such as "(per 1,000)" is applied, unless the
        numbers are wanted `as_written` or the column's name has "percent" in it.
        """
        self._read.add(name)
        values = np.concatenate([self._numbers(name, as_written or "percent" in name, part) for part in self._parts])
        given = ~np.isnan(values)
        bounds = f" from {low:g} to {high:g}" if np.isfinite(high) else f" of at least {low:g}" * bool(low > -np.inf)
        wrong = ~(np.isfinite(values) & (values >= low) & (values <= high))
        self.refuse(wrong if blank is None else wrong & given, name, f"must be a number{bounds}.")
        return values if blank is None else np.where(given, values, blank)

    def ages(
        self, name: str = "age", low: float = 0, high: float = limits.MAX_AGE, *, blank: float | None = None
    ) -> np.ndarray:
        """Ages, which may be fractional or written as "65 years". "110+" is 110, and a group of ages is refused."""
        for body, column in ((part.body, column) for part in self._parts for column in part.keys(name)):
            if not (numerals.numeric(body.columns[column]) | numerals.blank(body.columns[column])).all():
                codes, texts = body.distinct(column)
                spans = (None if numerals.is_value(text) else labels.age(text) for text in texts)
                ages = [s.start if s and labels.is_age(s) and not 1 < s.width < np.inf else np.nan for s in spans]
                body.stored[column] = np.fmax(body.stored.get(column, np.nan), np.array(ages)[codes])
        return self.numbers(name, low, high, blank=blank)

    def years(self, name: str = "year") -> np.ndarray:
        """Calendar years."""
        years = self._each(name, lambda text: labels.year(text) or 0, int)
        self.refuse(years == 0, name, f"is not a year from {limits.FIRST_YEAR} to {limits.LAST_YEAR}.")
        return years

    def sexes(self, name: str = "sex", *, blank: str | None = None) -> np.ndarray:
        """Each row's sex: female, male or total. A blank or unstated sex is refused, unless `blank` gives its label."""
        sexes = self._each(name, lambda text: self._options.sex_of(text) or ("?" if text else "unstated"), object)
        sexes[sexes == "unstated"] = "unstated" if blank is None else blank
        cause = "is not female or male. Say what it is, as in sexes={1: 'male', 2: 'female'}."
        self.refuse(~pd.Series(sexes, dtype=object).isin([*SEXES, blank]).to_numpy(), name, cause)
        return sexes

    def flags(self, name: str, *, yes: Iterable[str] = (), no: Iterable[str] = (), cause: str = "") -> np.ndarray:
        """Booleans from 1 and 0, yes and no, and any further words. A blank is no."""
        meanings = dict.fromkeys([*labels.words("no"), *no, ""], 0) | dict.fromkeys([*labels.words("yes"), *yes], 1)
        flags = self._each(name, lambda text: meanings.get(labels.unaccented(labels.code(labels.bare(text))), -1), int)
        flags[self.blank(name)] = 0
        self.refuse(flags < 0, name, cause or "is neither yes nor no. Write 1 or 0.")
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
        for name, both in read.items() if order is None else ():
            advice = "Pass date_order='day_first' or date_order='month_first'."
            if not only.any():
                differ = (both[0] != both[1]) & ~np.isnat(both[0])
                self.refuse(differ, name, f"may have the day or the month first, and no other date tells. {advice}")
            elif only.all():
                rare = int(only.argmin())
                cause = f"has the {('day', 'month')[rare]} first, and other dates do not. Write them all in one way."
                self.refuse(~np.isnat(both[rare]) & np.isnat(both[1 - rare]), name, cause)
        chosen = int(only.argmax()) if order is None else ("day_first", "month_first").index(order)
        for name, (codes, texts) in columns.items():
            unread = np.isnat(read[name][chosen]) & ~self.blank(name)
            if not strict and order is not None:
                self.refuse(unread & ~np.isnat(read[name][1 - chosen]), name, f"does not fit date_order={order!r}.")
            if not strict:
                unread &= np.array([not dates.is_misdated(text) for text in texts])[codes]
            if unread.any():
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
        near = {heading: difflib.get_close_matches(labels.plain(heading), absent, 1, 0.75) for heading in headings}
        return listed(
            [f"{name!r} (did you mean {hint[0]!r}?)" if hint else repr(name) for name, hint in near.items()], 12
        )

    def has_unit(self, name: str) -> bool:
        """Whether the column's heading or one of its cells states a unit, such as per cent."""
        headed = any("scale" in part.facts[column] for part in self._parts for column in part.keys(name))
        return headed or any(numerals.matches(self._column(name), "[%％]$"))

    def _column(self, name: str) -> pa.Array:
        self._read.add(name)
        own = ([*(p.body.columns[c] for c in p.keys(name)), pa.repeat("", len(p.body))][0] for p in self._parts)
        return pa.concat_arrays([*own])

    def _each(self, name: str, understand: Callable[[str], Any], dtype: Any) -> np.ndarray:
        codes, texts = self.distinct(name)
        return np.array([understand(text) for text in texts], dtype)[codes]

    def _numbers(self, name: str, as_written: bool, part: TableLayout) -> np.ndarray:
        if not (own := part.keys(name)):
            return np.full(len(part.body), np.nan)
        values, percent = numerals.parse(part.body, {own[0]: f"the {name}"}, self._options.decimal)
        return values if as_written else np.where(percent, values / 100, values * part.facts[own[0]].get("scale", 1))


def read_table(
    source: object,
    what: str,
    columns: Synonyms,
    *,
    required: Sequence[str] = (),
    one_of: Sequence[str] = (),
    options: Options | None = None,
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
    required, one_of : list of str
        The columns that must all be there, and those of which one must.
    options : Options, optional
        The user's `columns`, `sheet`, `separator`, `header`, `decimal`, `encoding` and `sexes`.
    """
    options, parts, passed_over = options or Options(), list[TableLayout](), list[TableLayout]()
    needed = [*({name} for name in required), *[set(one_of)] * bool(one_of)] or [set(columns)]
    for block, one_of_several in read_blocks(source, what, options, lambda cell: ranks(cell, columns)):
        part = layout_of(block, columns, options)
        if not all(part.keys(*names) for names in needed):
            passed_over.append(part)
            continue
        block.check_lengths()
        if (totals := sums(part, [*required, *one_of])).any():
            options.note(f"Left out as a total: {_row_list(part.body.rows[totals], 8)}.", part.body.where)
        sex = vocabulary.from_sheet(part.body.name).get("sex") if one_of_several else None
        sex = titled if (titled := vocabulary.from_titles(block.titles).get("sex")) in SEXES[:2] else sex
        if sex and "sex" in columns and not part.keys("sex"):
            body = replace(part.body, columns=[*part.body.columns, pa.repeat(sex, len(part.body))])
            header, facts = [[*row, "sex"] for row in part.header], [*part.facts, {"key": "sex", "told": False}]
            part = replace(part, body=body, header=header, facts=facts)
        parts.append(replace(part, body=part.body.only(~totals)))
    wanted = " and ".join(" or ".join(map(repr, sorted(names))) for names in needed)
    # Rows that have all but one of the columns are no cover sheet.
    fewest = max(2, min(len(part.stubs()) for part in parts) - 1) if parts else 0
    for part in sorted(passed_over, key=lambda part: -len(part.stubs())):
        if len(part.stubs()) >= fewest and (len(part.body) or not parts):
            has = listed([repr(heading[:30]) for heading in part.names if heading], 12) or "none"
            raise BayesmortError(
                f"The table of {what}{f' ({part.body.where})' * (part.body.where != what)} needs the columns {wanted}; "
                f"it has {has}. Say which is which, as in columns={{'heading': {min(needed[-1])!r}}}"
                f"{', or choose the sheets to read with sheet=' * bool(parts)}."
            )
        options.note(f"Not read as part of {what}, for lack of the columns {wanted}.", part.body.where)
    if not (parts := [part for part in parts if len(part.body)]):
        raise BayesmortError(f"There are no rows in {what}.")
    options.check_keys(what)
    options.warn("sheet", "encoding", "separator")
    return UserTable(parts, options)


def read_blocks(
    source: object, what: str, options: Options, known: Callable[[str], object] | None = None
) -> Iterator[tuple[Block, bool]]:
    """Each table in the source, and whether its file has other sheets. `known` is as for `find_blocks`."""
    sources = expand(_readable(source, what))
    limits.check_bytes(sum(part.size for part in sources), limits.MAX_TOTAL_BYTES, f"The source of {what}")
    for number, part in enumerate(sources, 1):
        if part.content:
            sheets = registry.sheets(part, options, part.content())
        else:
            sheets = registry.sheets(replace(part, where=what + f", table {number}" * (len(sources) > 1)), options)
            sheets = [replace(sheet, rows=sheet.rows + (sheet.rows >= 0)) for sheet in sheets]
        for whole in (block for sheet in sheets for block in find_blocks(sheet, options, known)):
            yield from ((block, len(sheets) > 1 or options.sheet is not None) for block in by_sections(whole))


def _readable(source: Any, what: str) -> Any:
    files = (str, os.PathLike, pd.DataFrame)
    if isinstance(source, (*files, xr.Dataset, xr.DataArray)) or hasattr(source, "read"):
        return source
    if isinstance(source, list | tuple) and source and all(isinstance(part, files) for part in source):
        return source
    try:
        one_row = isinstance(source, Mapping) and all(np.ndim(value) == 0 for value in source.values())
        return pd.DataFrame([source] if one_row else source)
    except (ValueError, TypeError) as error:
        raise BayesmortError(f"Cannot read {what}: {error} Give a pandas DataFrame or a file.") from None


def _row_list(rows: np.ndarray, most: int) -> str:
    return f"row{'s' * (rows.size > 1)} {listed([*map(str, rows)], most)}"
