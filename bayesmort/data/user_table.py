"""The one way in for a user's own table, such as members, a yield curve, a base table or individual records."""

import difflib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from bayesmort._errors import BayesmortError, warn
from bayesmort.data import limits
from bayesmort.data.checks import SEXES
from bayesmort.data.readers import dates, labels, numerals, registry, vocabulary
from bayesmort.data.readers.finding import expand
from bayesmort.data.readers.frames import EXACT, frame_sheet
from bayesmort.data.readers.listing import Listing, Synonyms, data_rows, find_listing, stacked_by_sex, unheaded_labels
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.sheet import Sheet

_CURRENCY = r"[\s\x{a0}]*([$£€¥￥₹元]|\b(USD|GBP|EUR|CHF|CNY|CAD|AUD|JPY|DKK|SEK|NOK|kr)\b\.?)[\s\x{a0}]*"
_PERCENT = r"[\s\x{a0}\x{202f}]*[%％]$"
_YES = {"1", "true", "t", "yes", "y", "ja", "j", "oui", "si", "sim", "wahr", "vrai", "是"}
_NO = {"0", "false", "f", "no", "n", "nein", "nej", "nee", "non", "nao", "falsch", "faux", "否"}
# For a caller that has none of these arguments to offer.
_WITHOUT_OPTIONS = {
    r"Pass decimal=.*": "Write one number in full, as in 1234.50, or pass a DataFrame.",
    r"name its encoding, as in encoding='\w+'": "save it as UTF-8",
    r"Say (which is which|what it is), as in sexes=.*": "Write female or male.",
    r"Pass date_order=.*": "Write the dates as in 2020-01-31.",
    r"Choose one with sheet=\.": "Delete the others from a copy of the file.",
}


class UserTable:
    """The rows of every sheet, in order. Each method gives one value a row, or refuses by file and row.

    A column is named as the caller named it to `read_table`, and is blank in the rows of a sheet that lacks it.
    """

    def __init__(self, what: str, parts: list[Listing], options: Options | None) -> None:
        self.what = what
        self._parts, self._options, self._offers_options = parts, options or Options(), options is not None
        self._starts = np.cumsum([0, *(len(part.body) for part in parts)])
        self._read: set[str] = set()

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __contains__(self, name: str) -> bool:
        return any(name in part.found for part in self._parts)

    @property
    def rows(self) -> np.ndarray:
        """Each row's number in its file or sheet."""
        return np.concatenate([part.body.rows for part in self._parts])

    @property
    def headings(self) -> list[str]:
        """Every heading, as the user wrote it."""
        return list(dict.fromkeys(heading for part in self._parts for heading in part.headings if heading))

    def heading(self, name: str) -> str:
        """The user's own heading for a column."""
        return next(part.headings[part.found[name]] for part in self._parts if name in part.found)

    def rename(self, name: str, new: str) -> None:
        """Know a column by another name, once its contents have shown what it is."""
        for part in (part for part in self._parts if name in part.found):
            part.found[new] = part.found.pop(name)

    def only(self, chosen: np.ndarray) -> "UserTable":
        """The chosen rows. A column that either table reads counts as used in both."""
        spans = zip(self._parts, self._starts, self._starts[1:], strict=False)
        return self._like([replace(part, body=part.body.take(np.flatnonzero(chosen[a:b]))) for part, a, b in spans])

    def place(self, position: int) -> str:
        """The file, sheet and row of a position."""
        number = int(np.searchsorted(self._starts, position, side="right")) - 1
        body = self._parts[number].body
        return f"{body.where}, row {body.rows[position - self._starts[number]]}"

    def places(self, chosen: np.ndarray, most: int = 8) -> str:
        """The first few of the chosen rows, by file and sheet."""
        spans = zip(self._parts, self._starts, self._starts[1:], strict=False)
        rows = ((part.body.where, part.body.rows[chosen[start:end]]) for part, start, end in spans)
        return "; ".join(f"{where}, {_row_list(numbers, most)}" for where, numbers in rows if numbers.size)

    def fault(self, position: int, cause: str) -> BayesmortError:
        """The error for one row."""
        return BayesmortError(f"{self.place(position)}: {cause if self._offers_options else _plain_advice(cause)}")

    def refuse(self, faulty: np.ndarray, name: str, cause: str) -> None:
        """Raise for the first faulty row, if there is one: "the NAME 'text' CAUSE"."""
        if faulty.any():
            position = int(faulty.argmax())
            text = re.sub(rf"(?<=\d){EXACT}$", "", self._column(name)[position].as_py())[:60]
            raise self.fault(position, f"the {name} {text!r} {cause}" if text else f"the {name} is empty. Fill it in.")

    def distinct(self, name: str) -> tuple[np.ndarray, list[str]]:
        """For each row an index into the column's distinct texts, and those texts."""
        encoded = self._column(name).dictionary_encode()
        texts = pc.replace_substring_regex(encoded.dictionary, rf"^(-?\d+\.\d+){EXACT}$", r"\1")
        return encoded.indices.to_numpy(), texts.to_pylist()

    def codes(self, name: str) -> np.ndarray:
        """A number for each row, equal where the texts are."""
        return np.asarray(self._column(name).dictionary_encode().indices)

    def repeats(self) -> np.ndarray:
        """Which rows equal an earlier one in every column that has a heading, known or not."""
        codes = np.zeros(len(self), np.int64)
        places = [{h: c for c, h in enumerate(part.headings) if h} | part.found for part in self._parts]
        for heading in dict.fromkeys(heading for own in places for heading in own):
            texts = [_texts_in(replace(p, found=own), heading) for p, own in zip(self._parts, places, strict=True)]
            encoded = pa.concat_arrays(texts).dictionary_encode()
            codes, distinct = pd.factorize(codes * len(encoded.dictionary) + encoded.indices.to_numpy())
            if distinct.size == len(self):
                break
        return np.asarray(pd.Series(codes).duplicated())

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
        values = np.concatenate(
            list(map(partial(self._numbers, name, as_written or "percent" in name), self._parts, self._starts))
        )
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

        def understood(text: str) -> str:
            sex = self._options.sex_of(text) or ("unstated" if not text else "?")
            return blank if sex == "unstated" and blank is not None else sex

        sexes = self._each(name, understood, object)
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

    def to_frame(self) -> pd.DataFrame:
        """The known columns as text, with each row's `source` and `row`."""
        names = dict.fromkeys(name for part in self._parts for name in part.found)
        source = np.repeat([part.body.where for part in self._parts], np.diff(self._starts))
        return pd.DataFrame({**{name: self.texts(name) for name in names}, "source": source, "row": self.rows})

    def unused(self) -> list[str]:
        """The headings of the columns that hold something and that no method has read."""
        headings = []
        for part in self._parts:
            read = {column for name, column in part.found.items() if name in self._read} | part.ignored
            for column in np.flatnonzero(part.body.filled().any(axis=1)):
                heading = re.sub(r"^Unnamed: \d+$", "", part.headings[column])
                # A first column with no heading numbers the rows.
                if column not in read and (heading or column) and column < part.body.lengths.max():
                    headings.append(heading or f"column {column + 1}")
        return list(dict.fromkeys(headings))

    def warn_unused(self, known: Iterable[str] = (), harmless: Iterable[str] = ()) -> None:
        """Name the unused columns in a warning, each with the nearest of the `known` names that the table lacks.

        Call this last. `harmless` headings, such as "id" and "name", cannot change a result and go unmentioned.
        """
        if named := self._unused_beyond(known, harmless):
            warn(
                f"In {self.what}, these columns were not used: {listed([*named.values()], 12)}. Name any that matters."
            )

    def refuse_unused(self, known: Iterable[str] = (), harmless: Iterable[str] = ()) -> None:
        """As `warn_unused`, where a column that goes unread could change the result."""
        if named := self._unused_beyond(known, harmless):
            raise BayesmortError(
                f"In {self.what}, these columns were not used, and may matter: {listed([*named.values()], 12)}. Say in "
                f"columns= what each is, or that it does not matter, as in columns={dict.fromkeys(named)}."
            )

    def has_unit(self, name: str) -> bool:
        """Whether the column's heading or one of its cells states a unit, such as per cent."""
        return bool(vocabulary.scale(self.heading(name)) or numerals.matches(self._column(name), _PERCENT).any())

    def _unused_beyond(self, known: Iterable[str], harmless: Iterable[str]) -> dict[str, str]:
        ignored, absent = set(map(labels.squashed, harmless)), [name for name in known if name not in self]
        unused = [heading for heading in self.unused() if labels.squashed(heading) not in ignored]
        near = {heading: difflib.get_close_matches(labels.plain(heading), absent, 1, 0.75) for heading in unused}
        return {name: f"{name!r}" + (f" (did you mean {hint[0]!r}?)" if hint else "") for name, hint in near.items()}

    def _like(self, parts: list[Listing]) -> "UserTable":
        table = UserTable(self.what, parts, self._options if self._offers_options else None)
        table._read = self._read
        return table

    def _column(self, name: str) -> pa.Array:
        self._read.add(name)
        return pa.concat_arrays([_texts_in(part, name) for part in self._parts])

    def _each(self, name: str, understand: Callable[[str], Any], dtype: Any) -> np.ndarray:
        codes, texts = self.distinct(name)
        return np.array([understand(text) for text in texts], dtype)[codes]

    def _numbers(self, name: str, as_written: bool, part: Listing, start: int) -> np.ndarray:
        texts = _texts_in(part, name)
        percent = np.zeros(len(texts), bool)
        if numerals.matches(texts, r"[^-\d.,e]|\d-$").any():
            percent = numerals.matches(texts, _PERCENT)
            texts = pc.replace_substring_regex(texts, f"{_CURRENCY}|{_PERCENT}", "")
            # Accounts write a negative number as (5) or 5-.
            texts = pc.replace_substring_regex(texts, r"^\((\d[^()]*)\)$|^(\d[\d.,]*)-$", r"-\1\2")
        others = (numerals.shown_mark(column[:2000]) for column in part.body.columns)
        decimal = self._options.decimal or numerals.shown_mark(texts) or next(filter(None, others), None)

        def fault(position: int, cause: str) -> BayesmortError:
            return self.fault(
                start + position, f"the {name} " + cause.replace(", or leave it empty to mask the cell", "")
            )

        values = numerals.parse(texts, decimal, part.body.separator, fault)
        unit = vocabulary.scale(part.headings[part.found[name]]).get("scale", 1) if name in part.found else 1
        return values if as_written else np.where(percent, values / 100, values * unit)


def read_table(
    source: Any,
    what: str,
    columns: Synonyms,
    *,
    required: Sequence[str] = (),
    one_of: Sequence[str] = (),
    renamed: Mapping[str, str | None] | None = None,
    by_sex: str | None = None,
    index: str | None = None,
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
        the sex from its section labels or, in a workbook of several, from its name.
    required, one_of : list of str
        The columns that must all be there, and those of which one must.
    renamed : dict, optional
        The user's own word on headings: the column that each is, or None to ignore it.
    by_sex : str, optional
        A column that may instead be given as one column for each sex.
    index : str, optional
        The column for which a DataFrame's unnamed index, or a first column with no heading, may stand.
    options : Options, optional
        The user's `sheet`, `decimal`, `encoding` and `sexes`. Without it, no message advises those arguments.
    """
    settings = options or Options()
    renamed = renamed or settings.columns
    parts: list[Listing] = []
    passed_over: list[tuple[Sheet, Listing | None]] = []
    with _advising(options is not None):
        for sheet, one_of_several in _sheets(source, what, settings):
            listing = find_listing(sheet, columns, by_sex, renamed or {})
            if listing is not None and index is not None:
                listing = unheaded_labels(listing, index)
            held = [name for name in one_of if listing and name in listing.found]
            if listing is None or _lacking(listing, required, by_sex) or (one_of and not held):
                passed_over.append((sheet, listing))
                continue
            listing, sums = data_rows(listing, [*required, *held], "sex" in columns)
            if sums:
                settings.note(f"Left out as a total: {_row_list(np.array(sums), 8)}.", sheet.where)
            for part in stacked_by_sex(listing, by_sex) if by_sex else [listing]:
                sex = vocabulary.sheet_sex(sheet.name) if one_of_several else None
                named = sex and "sex" in columns and "sex" not in part.found
                parts.append(part.with_column("sex", pa.repeat(sex, len(part.body))) if named else part)
    if not parts and passed_over:
        raise _no_such_columns(
            what, passed_over, [*required, *["' or '".join(one_of)] * bool(one_of)] or [*columns], by_sex
        )
    if not any(len(part.body) for part in parts):
        raise BayesmortError(f"There are no rows in {what}.")
    for sheet, listing in passed_over:
        lacks = [*(_lacking(listing, required, by_sex) if listing else required), *one_of, *columns]
        settings.note(f"Not read as part of {what}, for lack of a column {lacks[0]!r}.", sheet.where)
    headings = {labels.plain(heading) for part in parts for heading in part.headings}
    if stray := [heading for heading in renamed or {} if labels.plain(heading) not in headings]:
        raise BayesmortError(
            f"columns= names {stray[0]!r}, but there is no such heading in {what}. Check its spelling."
        )
    settings.check_used("sheet", "encoding")
    settings.warn()
    return UserTable(what, [part for part in parts if len(part.body)], options)


def _sheets(source: Any, what: str, options: Options) -> Iterator[tuple[Sheet, bool]]:
    """Each sheet that holds anything, and whether its file has others."""
    with ExitStack() as stack:
        sources = expand(_readable(source, what), stack)
        limits.check_bytes(sum(part.size for part in sources), limits.MAX_TOTAL_BYTES, f"The source of {what}")
        for number, part in enumerate(sources, 1):
            if part.content is None:
                sheet = frame_sheet(what if len(sources) == 1 else f"{what}, table {number}", part.frame)
                found = [replace(sheet, rows=sheet.rows + (sheet.rows >= 0))]
            else:
                found = registry.sheets(part.where, part.content(), options)
            found = [sheet for sheet in found if len(sheet)]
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


def _lacking(listing: Listing, required: Sequence[str], by_sex: str | None) -> list[str]:
    split = "sex" not in listing.found and listing.found.keys() & set(SEXES)
    return [name for name in required if name not in listing.found and not (name == by_sex and split)]


def _no_such_columns(
    what: str, sheets: list[tuple[Sheet, Listing | None]], required: Sequence[str], by_sex: str | None
) -> BayesmortError:
    sheet, listing = max(sheets, key=lambda pair: len(pair[1].found) if pair[1] else 0)
    headings = listing.headings if listing else sheet.row(0)
    needed = " and ".join(f"'{name}'" + " (or one for each sex)" * (name == by_sex) for name in required)
    has = listed([repr(heading[:30]) for heading in headings if heading], 12) or "none"
    where = "" if sheet.where == what else f" ({sheet.where})"
    return BayesmortError(f"The table of {what}{where} needs the columns {needed}; it has {has}.")


def _texts_in(part: Listing, name: str) -> pa.Array:
    return part.body.columns[part.found[name]] if name in part.found else pa.repeat("", len(part.body))


def _with_bare_ages(part: Listing, name: str) -> Listing:
    """Labels of single ages, such as "65 years", as numbers."""
    texts = _texts_in(part, name)
    if (numerals.numeric(texts) | numerals.blank(texts)).all():
        return part

    def bare(text: str) -> str:
        span = None if numerals.is_value(text) or labels.is_total(text) else labels.age(text)
        return str(span.start) if span and span.start >= 0 and not 1 < span.width < np.inf else text

    encoded = texts.dictionary_encode()
    return part.with_column(name, pa.array(map(bare, encoded.dictionary.to_pylist())).take(encoded.indices))


def _row_list(rows: np.ndarray, most: int) -> str:
    more = f" and {rows.size - most:,} more" if rows.size > most else ""
    return f"row{'s' * (rows.size > 1)} {', '.join(map(str, rows[:most]))}{more}"


def _plain_advice(message: str) -> str:
    for advice, instead in _WITHOUT_OPTIONS.items():
        message = re.sub(advice, instead, message)
    return message


@contextmanager
def _advising(offers_options: bool) -> Iterator[None]:
    try:
        yield
    except BayesmortError as error:
        raise BayesmortError(str(error) if offers_options else _plain_advice(str(error))) from None
