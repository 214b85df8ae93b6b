"""Numbers as people write them: decimal commas, thousands marks, per cents, money and signs for a missing value."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.io.readers.sheet import Sheet

DASHES = ("-", "--", "‐", "–", "—", "——", "―", "−", "－")
_MISSING = (
    *("", ".", "..", "...", "…", ":", "*", "x", "[x]", "[c]", "[z]", "na", "n/a", "n.a.", "n.a", "nan", "nat", "null"),
    *("none", "<na>", "#n/a", "missing", "suppressed", "unreliable", "not applicable", "not available", *DASHES),
)
SUPPRESSED = r"(?i)^(supp(r\.?|ressed)?|confidential|\*+|x|\[c\]|(<=?|≤) ?\d\d?)$"
_CURRENCY = r"[$£€¥￥₹元]|\b(USD|GBP|EUR|CHF|CNY|CAD|AUD|JPY|DKK|SEK|NOK|kr)\b\.?"
_MARKS = ".,．'’ \u00a0\u202f\u2009"
_NUMERIC = rf"^[-+−(]?({_CURRENCY})? ?-?[.,]?[0-9０-９][0-9０-９{_MARKS}]*([eE][+-]?\d+)?({_CURRENCY}|[%％)])?$"
_FORMS = {
    decimal: rf"^[+-]?((\d+({mark}\d*)?|{mark}\d+)([eE][+-]?\d+)?"
    rf"|([1-9]\d{{0,2}}([{group} '’]\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})({mark}\d*)?)$"
    for decimal, mark, group in ((".", r"\.", ","), (",", ",", r"\."))
}


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which texts contain the pattern."""
    return np.asarray(pc.match_substring_regex(texts, pattern))


def among(texts: pa.Array, choices: tuple[str, ...]) -> np.ndarray:
    """Which texts are one of the choices."""
    return np.asarray(pc.is_in(texts, pa.array(choices, pa.string())))


def numeric(texts: pa.Array) -> np.ndarray:
    """Which texts look like numbers, whatever their decimal mark."""
    return matches(texts, _NUMERIC)


def blank(texts: pa.Array) -> np.ndarray:
    """Which texts are empty, a dash or another sign for no value."""
    return among(pc.utf8_lower(texts), _MISSING)


def is_value(text: str) -> bool:
    """Whether a filled cell is a number or a sign for none."""
    return bool(text) and (text.lower() in _MISSING or bool(re.match(_NUMERIC, text)))


def parse(
    sheet: Sheet, columns: dict[int, str], wanted: np.ndarray | bool = True, least: float = -np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The `wanted` numbers of these columns end to end, NaN where missing; and which had a per cent sign.

    `columns` gives what a message calls each. One decimal mark serves all. If the table does not show it, it is asked.
    """
    texts = pa.concat_arrays([sheet.columns[column] for column in columns])
    values = np.concatenate([sheet.stored.get(column, np.full(len(sheet), np.nan)) for column in columns])
    written = np.flatnonzero(np.isnan(values) & wanted & ~blank(texts))
    words, percent = texts.take(written), np.zeros(values.size, bool)
    if matches(words, r"[^\d.,]").any():
        words = pc.replace_substring_regex(pc.utf8_normalize(words, "NFKC"), "[−–]", "-")
        percent[written] = matches(words, "%$")
        words = pc.replace_substring_regex(words, rf" *({_CURRENCY}|%$) *", "")
        # Accounts write a negative number as (5) or 5-.
        words = pc.replace_substring_regex(words, r"^\((\d[^()]*)\)$|^(\d[\d.,]*)-$", r"-\1\2")

    def refuse(faulty: np.ndarray, cause: str, among: np.ndarray = written) -> None:
        for position in among[faulty][:1]:
            name = [*columns.values()][position // len(sheet)]
            raise sheet.fault(position % len(sheet), f"{name} {texts[position].as_py()!r:.60} {cause}")

    refuse(matches(words, "^="), "is a formula with no stored value. Open the workbook in a spreadsheet and save it.")
    fits = {mark: matches(words, form) for mark, form in _FORMS.items()}
    refuse(~(fits["."] | fits[","]), "is not a number. Correct it, or leave it empty if it is not known.")
    decimal = sheet.source.options.decimal or _shown_mark(fits) or _implied_mark(sheet, words)
    if decimal is None:
        mend = "Pass decimal='.' or decimal=',' to say which is the decimal mark."
        refuse(matches(words, "[.,]"), f"may have a decimal or a thousands mark, and nothing settles it. {mend}")
    decimal, group = (",", ".") if decimal == "," else (".", ",")
    refuse(~fits[decimal], f"is not a number in a table whose decimal mark is {decimal!r}. Write them all in one way.")
    words = pc.replace_substring(pc.replace_substring_regex(words, f"[{group} '’]", ""), decimal, ".")
    values[written] = words.cast(pa.float64()).to_numpy()
    values = np.where(wanted, values, np.nan)
    impossible = np.flatnonzero((values < least) | np.isinf(values))
    refuse(impossible >= 0, "is negative or infinite. Correct it, or leave it empty if it is not known.", impossible)
    return values, percent


def _shown_mark(fits: dict[str, np.ndarray]) -> str | None:
    """The decimal mark, if some numbers can be read with only one of the two."""
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    return "," if commas > points else "." if points else None


def _implied_mark(sheet: Sheet, words: pa.Array) -> str | None:
    """The decimal mark, where every marked number is like 12.345: by the format, or by the table's other numbers."""
    if sheet.decimal or sheet.separator == "," or not matches(words, "[.,]").any():
        return sheet.decimal or "."
    others = pa.concat_arrays([words, *(own[:2000] for c, own in enumerate(sheet.columns) if c not in sheet.stored)])
    if shown := _shown_mark({mark: matches(others, form) for mark, form in _FORMS.items()}):
        return shown
    # A few cells typed as 15,226 in a spreadsheet of stored numbers.
    if sheet.stored and len(words) < len(sheet) / 2 and not matches(words, r"\.").any():
        return "."
    # A program that writes 1.230 with its last zero, for a decimal, also writes 567 as 567.000.
    padded = matches(words, "[.,]").sum() >= 5 and matches(words, r"[.,]\d\d0$").any()
    whole = padded and matches(words, r"^[1-9]\d{0,2}$").sum() >= max(2, len(words) / 20)
    return ("," if matches(words, r"\.").any() else ".") if whole and sheet.separator != " " else None
