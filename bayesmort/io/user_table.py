"""The one way in for a user's own table, such as members, a yield curve, a base table or individual records."""

import difflib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from bayesmort._dimensions import SEXES
from bayesmort._errors import BayesmortError, warn
from bayesmort.io import limits
from bayesmort.io.readers import dates, labels, numerals, registry, vocabulary
from bayesmort.io.readers.blocks import Block, find_blocks
from bayesmort.io.readers.finding import expand
from bayesmort.io.readers.listing import Listing, Synonyms, by_sections, listing_of, ranks, sums
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.readers.sheet import Sheet

_YES = {"1", "true", "t", "yes", "y", "ja", "j", "oui", "si", "sim", "wahr", "vrai", "是"}
_NO = {"0", "false", "f", "no", "n", "nein", "nej", "nee", "non", "nao", "falsch", "faux", "否"}


class UserTable:
    """The rows of every sheet, in order. Each method gives one value a row, or refuses by file and row.

    A column is named as the caller named it to `read_table`, and is blank in the rows of a sheet that lacks it.
    """

    def __init__(self, what: str, parts: list[Listing], options: Options) -> None:
        self.what, self._parts, self._options = what, parts, options
        self._starts = np.cumsum([0, *(len(part.body) for part in parts)])
        self._read: set[str] = set()

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __contains__(self, name: str) -> bool:
        return any(name in part.found for part in self._parts)

    @property
    def sheet_names(self) -> np.ndarray:
        """The name of each row's sheet, or "" for a file that has none."""
        return np.repeat([part.body.name for part in self._parts], np.diff(self._starts))

    @property
    def titles(self) -> list[str]:
        """The lines above the headers."""
        return list(dict.fromkeys(line for part in self._parts for line in part.titles))

    @property
    def headings(self) -> list[str]:
        """Every heading, as the user wrote it."""
        return list(dict.fromkeys(heading for part in self._parts for heading in part.headings if heading))

    def heading(self, name: str) -> str:
        """The user's own heading for a column."""
        return next(part.headings[part.found[name]] for part in self._parts if name in part.found)

    def is_told(self, name: str) -> bool:
        """Whether `columns=` named this column."""
        return any(part.found.get(name) in part.told for part in self._parts)

    def rename(self, name: str, new: str) -> None:
        """Know a column by another name, once its contents have shown what it is."""
        for part in (part for part in self._parts if name in part.found):
            part.found[new] = part.found.pop(name)

    def only(self, chosen: np.ndarray) -> "UserTable":
        """The chosen rows. A column that either table reads counts as used in both."""
        spans = zip(self._parts, self._starts, self._starts[1:], strict=False)
        return self._like([replace(part, body=part.body.only(chosen[a:b])) for part, a, b in spans])

    def places(self, chosen: np.ndarray, most: int = 8) -> str:
        """The first few of the chosen rows, by file and sheet."""
        spans = zip(self._parts, self._starts, self._starts[1:], strict=False)
        rows = ((part.body.where, part.body.rows[chosen[start:end]]) for part, start, end in spans)
        return "; ".join(f"{where}, {_row_list(numbers, most)}" for where, numbers in rows if numbers.size)

    def fault(self, position: int, cause: str) -> BayesmortError:
        """The error for one row."""
        number = int(np.searchsorted(self._starts, position, side="right")) - 1
        return self._parts[number].body.fault(position - self._starts[number], cause)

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
        places = (
            {h: c for c, h in enumerate(part.headings) if h and c not in part.found.values()} | part.found
            for part in self._parts
        )
        frames = (
            pa.table({h: part.body.columns[c] for h, c in own.items()})
            for part, own in zip(self._parts, places, strict=True)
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
        as_written |= "percent" in name
        values = np.concatenate([self._numbers(name, as_written, part) for part in self._parts])
        given = ~np.isnan(values)
        bounds = f" from {low:g} to {high:g}" if np.isfinite(high) else f" of at least {low:g}" * bool(low > -np.inf)
        wrong = ~(np.isfinite(values) & (values >= low) & (values <= high))
        self.refuse(wrong if blank is None else wrong & given, name, f"must be a number{bounds}.")
        return values if blank is None else np.where(given, values, blank)

    def ages(
        self, name: str = "age", low: float = 0, high: float = limits.MAX_AGE, *, blank: float | None = None
    ) -> np.ndarray:
        """Ages, which may be fractional or written as "65 years". "110+" is 110, and a group of ages is refused."""
        return self._like([_with_bare_ages(part, name) for part in self._parts]).numbers(name, low, high, blank=blank)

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
        meanings = dict.fromkeys([*_NO, *no, ""], 0) | dict.fromkeys([*_YES, *yes], 1)
        flags = self._each(name, lambda text: meanings.get(labels.unaccented(labels.code(text)), -1), int)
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

    def unused(self) -> list[str]:
        """The headings of the columns that hold something and that no method has read."""
        headings = []
        for part in self._parts:
            read = {column for name, column in part.found.items() if name in self._read}
            for column in np.flatnonzero(part.body.filled().any(axis=1)[: part.body.lengths.max()]).tolist():
                # A first column with no heading numbers the rows.
                if column not in read and (part.headings[column] or column) and part.told.get(column, "") is not None:
                    headings.append(part.headings[column] or f"column {column + 1}")
        return list(dict.fromkeys(headings))

    def warn_unused(self, known: Iterable[str] = (), harmless: Iterable[str] = ()) -> None:
        """Name the unused columns in a warning, each with the nearest of the `known` names that the table lacks.

        Call this last. `harmless` headings, such as "id" and "name", cannot change a result and go unmentioned.
        """
        if named := self._unused_beyond(known, harmless):
            warn(f"In {self.what}, these columns were not used: {listed([*named.values()], 12)}. Name any that count.")

    def refuse_unused(self, known: Iterable[str] = (), harmless: Iterable[str] = ()) -> None:
        """As `warn_unused`, where a column that goes unread could change the result."""
        if named := self._unused_beyond(known, harmless):
            raise BayesmortError(
                f"In {self.what}, these columns were not used, and may matter: {listed([*named.values()], 12)}. Say in "
                f"columns= what each is, or that it does not matter, as in columns={dict.fromkeys(named)}."
            )

    def has_unit(self, name: str) -> bool:
        """Whether the column's heading or one of its cells states a unit, such as per cent."""
        return any(part.unit(name) for part in self._parts) or any(numerals.matches(self._column(name), "[%％]$"))

    def _unused_beyond(self, known: Iterable[str], harmless: Iterable[str]) -> dict[str, str]:
        ignored, absent = set(map(labels.squashed, harmless)), [name for name in known if name not in self]
        unused = [heading for heading in self.unused() if labels.squashed(heading) not in ignored]
        near = {heading: difflib.get_close_matches(labels.plain(heading), absent, 1, 0.75) for heading in unused}
        return {name: f"{name!r}" + (f" (did you mean {hint[0]!r}?)" if hint else "") for name, hint in near.items()}

    def _like(self, parts: list[Listing]) -> "UserTable":
        table = UserTable(self.what, parts, self._options)
        table._read = self._read
        return table

    def _column(self, name: str) -> pa.Array:
        self._read.add(name)
        return pa.concat_arrays([_texts_in(part, name) for part in self._parts])

    def _each(self, name: str, understand: Callable[[str], Any], dtype: Any) -> np.ndarray:
        codes, texts = self.distinct(name)
        return np.array([understand(text) for text in texts], dtype)[codes]

    def _numbers(self, name: str, as_written: bool, part: Listing) -> np.ndarray:
        def fault(position: int, cause: str) -> BayesmortError:
            return part.body.fault(position, f"the {name} {cause}")

        if name not in part.found:
            return np.full(len(part.body), np.nan)
        values, percent = numerals.parse(part.body, [part.found[name]], self._options.decimal, fault)
        return values if as_written else np.where(percent, values / 100, values * (part.unit(name) or 1))


def read_table(
    source: Any,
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
    options, parts, passed_over = options or Options(), list[Listing](), list[Listing]()
    needed = [*({name} for name in required), *[set(one_of)] * bool(one_of)] or [set(columns)]
    for sheet, one_of_several in _sheets(source, what, options):
        blocks = find_blocks(sheet, options, lambda cell: ranks(cell, columns))
        for block in (own for whole in blocks for own in by_sections(whole)):
            part = listing_of(block, columns, options)
            if not all(names & part.found.keys() for names in needed):
                passed_over.append(part)
                continue
            block.check_lengths()
            if (totals := sums(part, [*required, *one_of])).any():
                options.note(f"Left out as a total: {_row_list(part.body.rows[totals], 8)}.", sheet.where)
            part = replace(part, body=part.body.only(~totals))
            sex = vocabulary.from_sheet(sheet.name).get("sex") if one_of_several else None
            sex = titled if (titled := vocabulary.from_titles(block.titles).get("sex")) in SEXES[:2] else sex
            named = sex and "sex" in columns and "sex" not in part.found
            parts.append(part.with_column("sex", pa.repeat(sex, len(part.body))) if named else part)
    wanted = " and ".join(" or ".join(map(repr, sorted(names))) for names in needed)
    if not parts and passed_over:
        nearest = max(passed_over, key=lambda part: len(part.found))
        has = listed([repr(heading[:30]) for heading in nearest.headings if heading], 12) or "none"
        raise BayesmortError(
            f"The table of {what}{f' ({nearest.body.where})' * (nearest.body.where != what)} needs the columns "
            f"{wanted}; it has {has}. Say which is which, as in columns={{'heading': {min(needed[-1])!r}}}."
        )
    if not any(len(part.body) for part in parts):
        raise BayesmortError(f"There are no rows in {what}.")
    for part in passed_over:
        # Rows that have all but one of the columns are no cover sheet.
        if len(part.body) and len(part.found) >= max(2, min(len(read.found) for read in parts) - 1):
            raise BayesmortError(
                f"{part.body.where} seems to be part of {what}, but needs the columns {wanted}. Name them in columns=, "
                "or choose the sheets to read with sheet=."
            )
        options.note(f"Not read as part of {what}, for lack of the columns {wanted}.", part.body.where)
    options.check_columns(what)
    options.check_used("sheet", "encoding", "separator")
    options.warn()
    return UserTable(what, [part for part in parts if len(part.body)], options)


def read_blocks(source: Any, what: str, options: Options) -> list[Block]:
    """Every table in the source, whatever its headings, for a caller that chooses the columns itself."""
    found = (block for sheet, _ in _sheets(source, what, options) for block in find_blocks(sheet, options))
    return [own for block in found for own in by_sections(block)]


def _sheets(source: Any, what: str, options: Options) -> Iterator[tuple[Sheet, bool]]:
    """Each sheet that holds anything, and whether its file has others."""
    with ExitStack() as stack:
        sources = expand(_readable(source, what), stack)
        limits.check_bytes(sum(part.size for part in sources), limits.MAX_TOTAL_BYTES, f"The source of {what}")
        for number, part in enumerate(sources, 1):
            if part.content:
                found = registry.sheets(part, options, part.content())
            else:
                found = registry.sheets(replace(part, where=what + f", table {number}" * (len(sources) > 1)), options)
                found = [replace(sheet, rows=sheet.rows + (sheet.rows >= 0)) for sheet in found]
            yield from ((sheet, len(found) > 1 or options.sheet is not None) for sheet in found)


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


def _texts_in(part: Listing, name: str) -> pa.Array:
    return part.body.columns[part.found[name]] if name in part.found else pa.repeat("", len(part.body))


def _with_bare_ages(part: Listing, name: str) -> Listing:
    """Labels of single ages, such as "65 years", as numbers."""
    if (numerals.numeric(_texts_in(part, name)) | numerals.blank(_texts_in(part, name))).all():
        return part
    codes, texts = part.body.distinct(column := part.found[name])
    spans = (None if numerals.is_value(text) else labels.age(text) for text in texts)
    ages = np.array([s.start if s and labels.is_age(s) and not 1 < s.width < np.inf else np.nan for s in spans])[codes]
    stored = part.body.stored | {column: np.fmax(part.body.stored.get(column, np.nan), ages)}
    return replace(part, body=replace(part.body, stored=stored))


def _row_list(rows: np.ndarray, most: int) -> str:
    more = f" and {rows.size - most:,} more" if rows.size > most else ""
    return f"row{'s' * (rows.size > 1)} {', '.join(map(str, rows[:most]))}{more}"
