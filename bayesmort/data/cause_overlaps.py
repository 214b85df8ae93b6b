"""Whether one cause of death holds another, as their codes, their words or their numbers show."""

import re
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from bayesmort.io.readers import labels
from bayesmort.io.readers.options import listed

# A code of ICD-10 or ICD-9, or a range of them.
_CODE = r"([a-z]\d\d|\d{3})(?:\.?(\d))?"
_CODES = re.compile(rf"(?<![\w.-]){_CODE}(?: ?- ?{_CODE})?(?![\w-])")
# What follows one of these is not in the cause; and a cause with one of those is what others leave.
_EXCLUDING = re.compile(r"\b(?:non|not\b|exc[el]\w*|without|other than|ohne|sauf|hors|sans)")
_RESIDUAL = re.compile(r"\b(other|remain\w*|rest|residual|sonstige\w*|ubrige\w*|autres?|otr[ao]s|resto)\b")
_FILLERS = {"all", "of", "the", "and", "from", "to", "due", "disease", "disorder", "system", "cause", "death"}
# The chapters that familiar causes are in. A word stands for itself too, unless it is only the chapter's other name.
_WITHIN = {
    r"\b(cancer|malignanc(y|ie))s?\b": "malignant neoplasm",
    r"\btumou?rs?\b": "neoplasm",
    r"\bcardiovascular\b": "circulatory",
    r"leuka?emia|lymphoma|melanoma": r"\g<0> malignant neoplasm",
    r"heart|stroke|cerebrovascular|infarction": r"\g<0> circulatory",
    r"pneumonia|influenza|asthma|copd": r"\g<0> respiratory",
    r"suicide|homicide|accidents?|assault|self-harm": r"\g<0> external",
}
_MOST_TO_SEARCH = 300


class _Cause(NamedTuple):
    codes: set[int]
    words: set[str]
    # It is all of what it names, and not what other causes leave of that.
    whole: bool


def overlap(deaths: pd.DataFrame) -> str:
    """From deaths by cell and cause, a phrase that names two causes that share deaths; or "" if none shows."""
    counts = {name: own.to_numpy() for name, own in deaths.items() if (own > 0).any()}
    for (outer, wide), (inner, narrow) in permutations(((name, _cause(name)) for name in counts), 2):
        coded = bool(wide.codes and narrow.codes)
        named = narrow.codes <= wide.codes or (narrow.whole and not wide.codes.isdisjoint(narrow.codes))
        if not wide.whole or not (named if coded else set() < wide.words < narrow.words):
            continue
        whole, part = counts[outer], counts[inner]
        # Words may mislead, and no cause has fewer deaths than its part. Rounding may make it seem to.
        if (whole * part > 0).any() and (coded or not (part > 1.01 * whole + 1).any()):
            return f"{inner!r} shares deaths with {outer!r}"
    return _subtotal(deaths[list(counts)].fillna(0)) if 2 < len(counts) <= _MOST_TO_SEARCH else ""


def _cause(name: str) -> _Cause:
    text, *excluded = _EXCLUDING.split(labels.unaccented(name).replace("_", "-" if re.search(r"\d_", name) else " "))
    codes = set[int]()
    for first, tenth, last, last_tenth in _CODES.findall(text):
        end = _number(last, last_tenth or "9") if last else _number(first, tenth or "9")
        codes.update(range(_number(first, tenth or "0"), end + 1))
    whole = not excluded and not _RESIDUAL.search(text)
    for word, meaning in _WITHIN.items():
        text = re.sub(word, meaning, text)
    return _Cause(codes, {word.rstrip("s") for word in re.findall(r"\w+", _CODES.sub("", text))} - _FILLERS, whole)


def _number(code: str, tenth: str) -> int:
    """In the order of the classification."""
    return int(code[0], 36) * 1000 + int(code[1:] + tenth)


def _subtotal(deaths: pd.DataFrame) -> str:
    """A cause that is in every cell the sum of several others, but for rounding."""
    columns = np.linalg.qr(deaths.to_numpy(), mode="r")
    for at, name in enumerate(deaths):
        shares, _ = nnls(columns * (np.arange(deaths.shape[1]) != at), columns[:, at], maxiter=10_000)
        parts = deaths.columns[shares > 0.5]
        gaps, size = np.abs(deaths[parts].sum(axis=1) - deaths[name]), deaths[name].sum()
        rounded = gaps.max() <= (parts.size + 1) / 2 and gaps.sum() <= 0.02 * size
        # In a few cells, a sum may be chance.
        if parts.size > 1 and (rounded or gaps.sum() <= 0.001 * size) and (deaths[name] > 0).sum() > 5:
            return f"{name!r} is the sum of {listed([*map(repr, parts)])}"
    return ""
