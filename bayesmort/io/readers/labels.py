"""Ages, years, sexes and population names as people write them."""

import math
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from bayesmort.io import limits


class Span(NamedTuple):
    """Ages from `start`. The width is NaN for a bare number, which may be one age or the start of a group."""

    start: int
    width: float


ALL_AGES = Span(0, math.inf)
NOT_STATED = Span(-1, 1)
LEFT_OUT = Span(-3, 1)
# Eurostat's Y_OPEN: whatever lies above the last single age that the country reported in that year.
REMAINING_AGES = Span(-2, math.inf)

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—―−~〜", "-"))
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "đ": "d", "ð": "d", "ı": "i"})


def plain(text: str) -> str:
    """Lower case, with full-width characters and typographic dashes made ordinary."""
    return unicodedata.normalize("NFKC", text).translate(_DASHES).casefold().strip()


def unaccented(text: str) -> str:
    """Plain, and with Latin and Greek letters stripped of their accents."""
    word = plain(text)
    if word.isascii():
        return word
    letters = re.sub("(?<=[a-zα-ω])[\u0300-\u036f]+", "", unicodedata.normalize("NFD", word))
    return unicodedata.normalize("NFC", letters).translate(_LETTERS)


def squashed(text: str) -> str:
    """Letters and digits alone."""
    return re.sub(r"[\W_]+", "", unaccented(text))


_LANGUAGES = tomllib.loads(Path(__file__).with_name("languages.toml").read_text(encoding="utf-8"))


def words(*kinds: str) -> set[str]:
    """The words of these kinds in every language, squashed."""
    return {squashed(w) for known in _LANGUAGES.values() for kind in kinds for w in known.get(kind, "").split()}


def glossary(*kinds: str, **renamed: str) -> dict[str, str]:
    """Each word of these kinds, and its kind or the name given to that."""
    return {word: meaning for meaning, kind in ({k: k for k in kinds} | renamed).items() for word in words(kind)}


def _any_of(*kinds: str) -> str:
    return "|".join(sorted(words(*kinds), key=lambda word: (-len(word), word)))


SEX_WORDS = dict.fromkeys(words("both", "total") - {"sum", "全国"}, "total") | glossary("female", "male")
# These letters mean a sex only in a column of sexes.
_INITIALS = {"h": "male", "k": "female"}
# A label may repeat its column's heading, as in "Age, total" or "Alter unbekannt".
_HEADING = rf"(?:{_any_of('age', 'sex')})?"
_TOTALS = re.compile(rf"{_HEADING}(?:{_any_of('total')}){{1,2}}{_HEADING}")
_UNSTATED = re.compile(rf"{_HEADING}(?:{_any_of('unstated')}){_HEADING}")
_BOTH = re.compile(rf"(?:{_any_of('total')})(?:{_any_of('both')})")
_FOOTNOTE = re.compile(r"(?<=.)\[[^\]]*\]$|[*†‡¹²³⁴⁵⁶⁷⁸⁹⁰①-⑨]+$|(?<=[^\W\d]) ?\(?\d\)$")
_AGE_WORDS = {kind: words(kind) for kind in ("years", "to", "until", "under", "at_most", "over", "one")}
_AGE_SIGNS = {"to": {"-", "", ".."}, "under": {"<"}, "over": {"+", ">=", "≥", "-plus", "-+"}}
_AGE_TOKEN = re.compile(r"\d+|\.\.|>=?|[-+<≥/岁歲歳才세]|[^\W\d_岁歲歳才세]+")
_REMAINING = re.compile(r"y?open(ended)?(age)?(class|group|interval)?|offenealtersklasse|classedageouverte")
# Labels whose numbers are not whole years of age, or are read as they stand.
_NOT_YEARS = re.compile(
    r"\b(months?|weeks?|days?|hours?|monat\w*|tage?n?|mois|jours?|mes(es|i)?|dias?)\b|[月日]|^[(\[].*,"
)
_STATISTIC = re.compile(r"(median|average|mean)age|durchschnittsalter|agemoyen|agemedian|平均年[龄齢]")
_YEAR = re.compile(
    r"(?:[xy]|yr|year)?[ _]?([12])[, ]?(\d{3})(?:\.0*|jj00)?"
    r"(?:[+-]|[年년]度?| ?[pre]| ?г\.?| ?\(.*\)年?|-\d\d-\d\d(?:[ t][\d:.+z]+)?)?"
)
_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018, "民國": 1911, "民国": 1911}
_ERA = re.compile(rf"({'|'.join(_ERAS)}) ?(\d{{1,3}}|元) ?(?=年)")


def code(text: str) -> str:
    """What two spellings of a label share, whatever their case, width or last full stop. 1, 1.0 and "1" are one."""
    return re.sub(r"\.0*$", "", " ".join(plain(text).split()))


def population(text: str) -> str:
    """A population's name, unchanged but for stray spaces and the encoding of accents."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def is_total(text: str) -> bool:
    """Whether this label marks a sum of other rows."""
    return text == "_T" or bool(_TOTALS.fullmatch(squashed(text)))


def sex(text: str) -> str | None:
    """female, male, total or unstated; None if the label is not understood."""
    # A code may stand before the word, and a unit after it.
    word = squashed(re.sub(r"^\d+[ .:]+(?=\D)|(?<=\S) ?[(\[（].*[)\]）]$", "", text))
    if _UNSTATED.fullmatch(word):
        return "unstated"
    known = SEX_WORDS.get(word) or _INITIALS.get(word) or SEX_WORDS.get(re.sub("[a-z]", "", word))
    return known or ("total" if _TOTALS.fullmatch(word) or _BOTH.fullmatch(word) else None)


def bare(text: str) -> str:
    """A label without its footnote mark or exponent."""
    word = plain(_FOOTNOTE.sub("", text))
    return f"{float(word):.10g}" if re.fullmatch(r"\d\.?\d*e\+?0?\d", word) else word


def without_eras(text: str) -> str:
    """The text with each year of a Japanese or Taiwanese era made a year of the common one."""
    return _ERA.sub(lambda era: str(_ERAS[era[1]] + int(era[2].replace("元", "1"))), text)


def year(text: str) -> int | None:
    """The calendar year, or None if the label is not one year within the limits."""
    found = _YEAR.fullmatch(without_eras(bare(text)))
    number = int(found[1] + found[2]) if found else 0
    return number if limits.FIRST_YEAR <= number <= limits.LAST_YEAR else None


@lru_cache(maxsize=4096)
def age(text: str) -> Span | None:
    """The ages that a label covers, or None if it is not an age within the limits."""
    if len(text) > 80:
        return None
    # As in "Age at time of death, 1 to 4 years" and "[1-4]".
    text = re.sub(r"(?i)^age[a-z ]*, (?=.)|^\[([^\[\],]*)\]$", r"\1", text)
    if is_total(text):
        return ALL_AGES
    if _UNSTATED.fullmatch(squashed(text)):
        return NOT_STATED
    if _STATISTIC.match(squashed(text)):
        return LEFT_OUT
    if _REMAINING.fullmatch(squashed(text)):
        return REMAINING_AGES
    # A code may stand before its own text, as in "005 5 years".
    uncoded = re.sub(r"^0*(\d+)\S* (?=\1\b.*[^\W\d])", "", bare(text))
    span = _span(re.sub(r"(?<=\d)\.0+(?!\d)", "", uncoded))
    if span is None or span.start > limits.MAX_AGE or span.width < 1:
        return None
    # Some offices close the last group with a token age, as in 100-999.
    return Span(span.start, math.inf) if span.start + span.width > limits.MAX_AGE + 1 else span


def _span(label: str) -> Span | None:
    """A label in any of the languages: one or two numbers, and a phrase that relates them."""
    # The intervals into which R and pandas cut whole ages.
    if found := re.fullmatch(r"([(\[])(-?\d+), ?(\d+|inf)([)\]])", label):
        start = int(found[2]) + (found[1] == "(")
        return Span(start, float(found[3]) + (found[4] == "]") - start) if start >= 0 else None
    tokens = _AGE_TOKEN.findall(unaccented(label))
    if not any(map(str.isdecimal, tokens)) and len(tokens) > 1:
        tokens = ["1" if token in _AGE_WORDS["one"] else token for token in tokens]
    numbers, said = [int(token) for token in tokens if token.isdecimal()], [t for t in tokens if not t.isdecimal()]
    # A word such as "y" is a unit in one language and part of the phrase in another.
    phrases = {"".join(t for t in said if t not in _AGE_WORDS["years"] - kept) for kept in (set(), {"y", "of"})}
    kinds = {kind for kind, known in _AGE_WORDS.items() if phrases & (known | _AGE_SIGNS.get(kind, set()))}
    if re.search(r"\d[.,' ]\d|^-\d|[()#%]", label) or not 0 < len(numbers) < 3:
        return None
    if len(numbers) == 2:
        return Span(numbers[0], numbers[1] - numbers[0] + ("until" not in kinds)) if kinds & {"to", "until"} else None
    # A dash with no number after it, as in "90-", leaves the group open.
    dash = "-" in phrases and re.search(r"\d[^\d-]*-$|\d ?- [^\W\d]", label)
    if dash or "over" in kinds or re.search(r"\d\D*(over|above|more|older|up)$", label):
        return Span(numbers[0], math.inf)
    if kinds & {"under", "at_most"}:
        return Span(0, numbers[0] + ("at_most" in kinds))
    return Span(numbers[0], math.nan) if phrases & {"", "-"} else None


def is_age(span: Span | None) -> bool:
    """Whether a label is some of the ages, and not all or none."""
    return span is not None and span.start >= 0 and span != ALL_AGES


def ages(texts: Iterable[str], known: Callable[[str], Span | None] = age) -> dict[str, Span | None]:
    """The ages of a table's labels. Those whose numbers tile the ages are those ages, whatever their words."""
    spans = {text: known(text) for text in texts}
    # A label may be one of several in its cell, as in "Deaths; Males; 90 and over".
    for text in (text for text in spans if not spans[text]):
        parts = [part for part in re.split(r" - (?=\D)|[;:]", text) if re.search(r"\d", part)]
        spans[text] = age(parts[0].strip()) if len(parts) == 1 else None
    found = {
        text: [*map(int, re.findall(r"\d+", text[:80]))] for text in spans if not spans[text] or is_age(spans[text])
    }
    numbers = {text: n for text, n in found.items() if 0 < len(n) < 3 and n[0] <= n[-1] <= limits.MAX_AGE}
    numbers = {text: n for text, n in numbers.items() if not _NOT_YEARS.search(unaccented(text))}
    wording = {text: re.sub(r"\d+", "#", plain(text)) for text in numbers}
    starts = {span.start for span in spans.values() if span and is_age(span)}
    starts |= {n[0] for text, n in numbers.items() if not spans[text]}
    groups = {text: n for text, n in numbers.items() if n[0] < n[-1] and (spans[text] or Span(n[0], 1)).start == n[0]}
    # A group reaches up to the next one, so "0-5, 5-10" is read as "0-4, 5-9" is.
    firsts = {n[0] for n in groups.values()} - {n[0] for n in numbers.values() if len(n) == 1 and n[0] - 1 in starts}
    reach = {
        t: int(b not in firsts) for t, (_, b) in groups.items() if b in firsts or (b + 1 in starts and not spans[t])
    }
    usual = {wording[text]: more for text, more in reach.items() if groups[text] != [0, 1]}
    shared, lasts = Counter(wording.values()), {n[1] + more for n in groups.values() for more in (0, 1)}
    for text, (first, last) in groups.items():
        follows = spans[text] or shared[wording[text]] > 1 or first in {0, 1, *lasts}
        if follows and (more := reach.get(text, usual.get(wording[text]))) is not None:
            spans[text] = Span(first, last + more - first)
    ends = {span.start + span.width for text in groups if (span := spans[text])}
    for text, (number, *_) in ((text, n) for text, n in numbers.items() if len(n) == 1):
        if (span := spans[text]) and (span.width > 0 or span.start != number):
            continue
        signed = wording[text].startswith("-")
        # Only after groups is one number enough for the last label: after single ages, it may be another.
        if number == max(starts) and number in ends and number - 1 not in starts:
            spans[text] = Span(number, math.inf)
        elif span or (not signed and (shared[wording[text]] > 2 or {max(number - 1, 0), number + 1} <= starts)):
            spans[text] = span or Span(number, math.nan)
        elif number == min(starts) and min(firsts, default=0) in {number, number + 1} & {1, 5}:
            spans[text] = Span(0, min(firsts))
    return spans


def worded_ages(spans: dict[str, Span | None]) -> int:
    """How many ages show by their labels that they are ages, as "Week 3" and a bare number do not."""
    worded = {t: span for t, span in spans.items() if span and is_age(span) and not re.fullmatch(r"[\d.,]+", t)}
    sure = any(age(text) or span.width > 1 or span.start > 53 for text, span in worded.items())
    return len({span.start for span in worded.values()}) * sure
