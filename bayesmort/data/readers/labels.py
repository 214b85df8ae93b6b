"""Ages, years, sexes and population names as people write them."""

import math
import re
import unicodedata
from typing import NamedTuple

from bayesmort.data import limits


class Span(NamedTuple):
    """Ages from `start`. The width is NaN for a bare number, which may be one age or the start of a group."""

    start: int
    width: float


ALL_AGES = Span(0, math.inf)
NOT_STATED = Span(-1, 1)
# Eurostat's Y_OPEN: whatever lies above the last single age that the country reported in that year.
REMAINING_AGES = Span(-2, math.inf)

SEX_WORDS = {
    word: sex
    for sex, words in {
        "female": "f w female females woman women fem femme femmes weiblich frauen mujer mujeres kvinder kvinnor "
        "kvinner vrouwen femmine feminino 女 女性",
        "male": "m male males man men homme hommes männlich männer hombre hombres mænd män menn mannen maschi "
        "masculino 男 男性",
        "total": "t b total totals all both bothsexes allsexes persons person people allpersons combined unisex "
        "ensemble insgesamt gesamt totale 合计 总计 小计 共计 合計 總計 総数 男女合计",
    }.items()
    for word in words.split()
}
_TOTALS = re.compile(
    r"(grand|sub)?totals?|sum|all(ages|years|regions|countries)?|insgesamt|ensemble|[合总小共總][计計]|总计total|全国"
)
_UNSTATED = re.compile(r"(age|sex)?(unk|unknown|ns|not(stated|specified|known)|unspecified)(age|sex)?|u|(年龄)?不详")
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—―−~〜", "-"))
_FOOTNOTE = re.compile(r"\[[^\]]*\]$|[*†‡¹²³⁴⁵⁶⁷⁸⁹⁰①-⑨]+$")
_AGE_UNITS = re.compile(r"years?|yrs?|old|age[ds]?|jahren?|ans|años|周?[岁歲歳]|^[xy]_?|y$|\s")
_OPEN = re.compile(
    r"(\d+)(?:\+|-|-?(?:plus|(?:and|or|&)?(?:over|above|more|up|er)|[及和或]?以上|undmehr|etplus|ouplus))|(?:>=|≥|ge)(\d+)"
)
_YEAR = re.compile(
    r"(?:[xy]|yr|year)?[ _]?([12])[, ]?(\d{3})(?:\.0+)?(?:[+-]|年| ?[pre]| ?\(.*\)|-\d\d-\d\d(?:[ t][\d:.+z]+)?)?"
)


def plain(text: str) -> str:
    """Lower case, with full-width characters and typographic dashes made ordinary."""
    return unicodedata.normalize("NFKC", text).translate(_DASHES).casefold().strip()


def squashed(text: str) -> str:
    """Letters and digits alone."""
    return re.sub(r"[\W_]+", "", plain(text))


def code(text: str) -> str:
    """A code as `sexes=` matches it, so that 1, 1.0 and "1" are the same."""
    return re.sub(r"\.0+$", "", plain(text))


def population(text: str) -> str:
    """A population's name, unchanged but for stray spaces and the encoding of accents."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def is_total(text: str) -> bool:
    """Whether this label marks a sum of other rows."""
    return bool(_TOTALS.fullmatch(squashed(text)))


def sex(text: str) -> str | None:
    """female, male, total or unstated; None if the label is not understood."""
    word = squashed(text)
    if _UNSTATED.fullmatch(word):
        return "unstated"
    return SEX_WORDS.get(word) or SEX_WORDS.get(re.sub("[a-z]", "", word))


def _bare(text: str) -> str:
    """A label without its footnote mark or exponent."""
    word = plain(_FOOTNOTE.sub("", text))
    return f"{float(word):.10g}" if re.fullmatch(r"\d\.?\d*e\+?0?\d", word) else word


def year(text: str) -> int | None:
    """The calendar year, or None if the label is not one year within the limits."""
    found = _YEAR.fullmatch(_bare(text))
    number = int(found[1] + found[2]) if found else 0
    return number if limits.FIRST_YEAR <= number <= limits.LAST_YEAR else None


def age(text: str) -> Span | None:
    """The ages that a label covers, or None if it is not an age within the limits."""
    if is_total(text):
        return ALL_AGES
    if _UNSTATED.fullmatch(squashed(text)):
        return NOT_STATED
    label = _AGE_UNITS.sub("", _bare(text))
    if label == "open":
        return REMAINING_AGES
    span = _span(label) if len(label) < 30 else None
    if span is None or span.start > limits.MAX_AGE or span.width < 1:
        return None
    # Some offices close the last group with a token age, as in 100-999.
    return Span(span.start, math.inf) if span.start + span.width > limits.MAX_AGE + 1 else span


def _span(label: str) -> Span | None:
    if found := re.fullmatch(r"(\d+)(?:\.0+)?", label):
        return Span(int(found[1]), math.nan)
    if found := re.fullmatch(r"(\d+)(?:-|to|bis|à|至|_|\.\.)(\d+)", label):
        return Span(int(found[1]), int(found[2]) - int(found[1]) + 1)
    if found := re.fullmatch(r"\[(\d+)(?:\.0)?,(\d+|inf)(?:\.0)?\)", label):
        return Span(int(found[1]), float(found[2]) - int(found[1]))
    if found := re.fullmatch(r"(?:<|under|unter|lessthan|lt|不满)(\d+)|(\d+)以下", label):
        return Span(0, int(found[1] or found[2]))
    if found := _OPEN.fullmatch(label):
        return Span(int(found[1] or found[2]), math.inf)
    return None
