"""What column headings, titles and file names say about the numbers under them."""

import re
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from bayesmort.io.readers import dates, labels

# Any of: key (a column of labels), measure, sex, year, day (see `dates`), age, scale.
type Facts = dict[str, Any]

# What a number may be, each with its description.
DESCRIPTIONS = {
    "deaths": "deaths",
    "exposure": "central exposure",
    "population": "population",
    "initial": "initial exposure",
    "start": "population on 1 January",
    "end": "population on 31 December",
    "rate": "death rate",
    "probability": "probability of death",
}
MEASURES, NOT_READ = tuple(DESCRIPTIONS), -1
DEATHS, EXPOSURE, POPULATION, INITIAL, START, END, RATE, PROBABILITY = range(len(MEASURES))

_KEYS = labels.glossary(
    "sex", "age", "age_width", "year", "unit", "birth_year", "week", "cause", population="place", measure="contents"
)
_MEASURES = labels.glossary("deaths", "exposure", "population", "start", "end", "rate", "probability")
_QUALIFIERS = labels.glossary("initial", exposure="mean", start="january", end="december")
_VALUE_WORDS, _FILLERS = labels.words("value"), labels.words("filler")
# Words in file and sheet names that do not name a population. The shortest fillers may be part of a name.
_IN_NAMES = "no in at 1 31 st s as de du la al am im di op del der des"
_NOISE = labels.words("filler", "about") - {*_IN_NAMES.split()}
_CHINESE = sorted(
    (word for word in {*_MEASURES, *labels.SEX_WORDS, *_NOISE} if word[0] >= "一"), key=lambda word: (-len(word), word)
)
_WORD = re.compile("|".join([*_CHINESE, r"[一-鿿]", r"\d+", r"[A-Z]+(?![^\W\d_A-Z一-鿿])", r"[A-Z]?[^\W\d_A-Z一-鿿]+"]))
_PERSON_YEARS = re.compile(r"(?i)person[-_ .]?years?")
_NO_NAME = re.compile(
    r"(?i).*=.*| ?\(\d\)$|\d+x\d+|[\d.]+[%‰]|no[-_ ](header|title)|^(sheet|table|tabelle|feuil|工作表) ?[\d.]*$"
)
_UNITS = ("thousands", "millions", "hundreds")
_BRACKETS = re.compile(r"[(\[（].*?[)\]）]")
_PER = r"(?:per|\bpr\.?|\bje|\bpour|\bpor(?: cada)?) ?"
_MONEY = r"(?:[$£€¥]|usd|gbp|eur|chf|cad|aud|dkk|sek|nok|kr)"
_SCALES = {
    rf"{_PER}(100[ ,.]?000|100k|hundred thousand)|十万分|/10万|10万対": 1e-5,
    rf"{_PER}10[ ,.]?000": 1e-4,
    rf"{_PER}(1[ ,.]?000|thousand|mille|mil\b)|‰|千分|千対": 1e-3,
    r"%|per ?cent|\bpct\b": 1e-2,
    r"\bbps?\b|basis points?": 1e-4,
    rf"millions?\b|{_MONEY} ?(mn?|mio)\b": 1e6,
    rf"{_MONEY} ?(['’,]?000s?|k)\b|\b[kt]{_MONEY}|\(k\)|"
    r"thousands?\b|['’]000s?|\b000'?s|\(000\)|\b1,?000s|千人|"
    r"\b(in |x ?|en )1[ ,.]?000\b(?![ ,.]\d)|"
    r"tausend|milliers|en miles|miles de|migliaia|tusen|tusind": 1e3,
    r"万人": 1e4,
    r"\bhundreds\b": 1e2,
}
_ABOUT_THE_FILE = re.compile(r"export|creat|generat|modif|updat|releas|download|extract|publish|source|©|来源|年鉴")
_REFERENCE = re.compile(r"ref(erence)? ?(time|date|period|erenstid|eransetid)|stichtag")
_EVENT = "issue|entry|policy|select|retire|base|onset|birth(?!day)|born|geburt|nai?[sc][sci]"
_BY_BIRTH_YEAR = re.compile(
    r"years? of birth|birth ?years?|birth cohorts?|by cohort|cohort (deaths|exposure|mortality|rates|data)"
    r"|\(cohort\b|age\W+nearest|nearest (birthday|age)|age (reached|attained) (during|in) the year"
    r"|age (at|on) (the end of the year|year[- ]end|31 dec)|geburtsjahr|annee de naissance|age atteint|geboortejaar"
    r"|leeftijd \(?op 31 dec|fodelsear|fodselsar|alder vid arets slut|ano de nacimiento|anno di nascita"
)


def _words(text: str) -> list[str]:
    return [labels.unaccented(word) for word in _WORD.findall(_PERSON_YEARS.sub(" personyears ", text))]


def _only(values: set[Any]) -> Any:
    return next(iter(values)) if len(values) == 1 else None


def _measure(words: list[str]) -> str | None:
    found = {_MEASURES[word] for word in words if word in _MEASURES}
    if found & {"rate", "probability"}:
        return _only(found - {"deaths", "population"})
    if len(found) > 1:
        found.discard("population")
    measure = _only(found)
    qualifiers = {_QUALIFIERS[word] for word in words if word in _QUALIFIERS}
    # A mean is one of the whole year, even if that year is said to end in December.
    qualifier = "exposure" if "exposure" in qualifiers else _only(qualifiers)
    if qualifier and (measure == "population" or (measure == "exposure" and qualifier == "initial")):
        return str(qualifier)
    return measure


def _facts(words: list[str]) -> Facts:
    sexes = {labels.SEX_WORDS[word] for word in words if word in labels.SEX_WORDS}
    facts = {
        "measure": _measure(words),
        "sex": _only(sexes - {"total"} or sexes),
        "year": _only({labels.year(word) for word in words} - {None}),
    }
    return {name: value for name, value in facts.items() if value is not None}


def scale(text: str) -> Facts:
    """The factor that a stated unit, such as "thousands" or "per 1,000", puts on the numbers."""
    text = labels.plain(text).replace("_", " ")
    if found := re.search(r"\((10?0?(?:[ ,.]?000)+|100)(?: [^\d)]*)?\)", text):
        return {"scale": float(re.sub(r"\D", "", found[1]))}
    return next(({"scale": factor} for pattern, factor in _SCALES.items() if re.search(pattern, text)), {})


def without_unit(text: str) -> str:
    """A heading's letters and digits, less any unit or aside in brackets."""
    bare = _BRACKETS.sub(" ", labels.plain(text).replace("_", " "))
    return labels.squashed(re.sub(rf"(\bin )?({'|'.join(_SCALES)})", " ", bare))


@lru_cache(maxsize=4096)
def heading(text: str) -> Facts:
    """What a column's heading says. One with a word that is not known, such as "covid deaths", says nothing."""
    if not text or len(text) > 80:
        return {}
    if period := dates.period(text):
        return {"year": period[0], "day": period[1]} if period[1] else {"year": period[0]}
    name = labels.squashed(_BRACKETS.sub(" ", text))
    key = _KEYS.get(name) or _KEYS.get(re.sub("[a-z]", "", name))
    if re.fullmatch(r"(single|five|ten)yearage(s|groups?)", name):
        key = "age"
    day, undated = dates.day_in(text)
    dated = {"day": day} if day else {}
    if key and name not in ("population", "pop"):
        return {"key": key, **(dated if key == "year" and _BRACKETS.search(text) else {})}
    # Actuaries write m(x) and q(x, n).
    if found := re.fullmatch(r"([dDEmq]) ?\(x(, ?[nt])?\)", text):
        return {"measure": _MEASURES[f"{found[1].lower()}x"]}
    if name in _VALUE_WORDS:
        return {"value": True, **scale(text)}
    if (sex := labels.SEX_WORDS.get(name)) is not None:
        return {"sex": sex, **scale(text)}
    facts = _with_age(text) or _described(text) or (_described(undated) if day else {})
    facts = {**facts, **(dated if facts else {}), **scale(text)}
    return {**facts, "key": key} if key and facts == {"measure": "population"} else facts


def _described(text: str) -> Facts:
    """The facts of a heading, if all its words are known."""
    bare = re.sub(rf"(?i){'|'.join(_SCALES)}", " ", _BRACKETS.sub(" ", text))
    name = labels.squashed(bare)
    words = [name] if name in _MEASURES else _words(re.sub(r"(?i)\b[dl]['’]", "", bare))
    known = (_MEASURES, labels.SEX_WORDS, _QUALIFIERS, _FILLERS)
    if not all(any(word in group for group in known) or labels.year(word) for word in words):
        return {}
    # An aside that is nearly a unit may be a mistyped one.
    asides = _words(" ".join(_BRACKETS.findall(text)))
    near = any(get_close_matches(word, _UNITS, 1, 0.75) for word in asides)
    if not scale(text) and (near or re.search(r"\(\W*\w?0\w?0|\([^)]*\bp\w*\W+\w*0\b", text)):
        return {}
    said = [word for word in asides if word in _QUALIFIERS or labels.SEX_WORDS.get(word) in ("female", "male")]
    return _facts(words + said)


def _with_age(text: str) -> Facts:
    """The facts of a heading that runs an age together with other labels, as in "2018 Males 0-4 years"."""
    parts = text.split()
    for start, end in ((s, s + n) for n in range(len(parts) - 1, 0, -1) for s in range(len(parts) - n + 1)):
        label = " ".join(parts[start:end])
        span = labels.age(label) if re.search(r"\d", label) and not re.fullmatch(r"[\d ,.]+", label) else None
        if span and not scale(text) and (facts := _described(" ".join(parts[:start] + parts[end:]))):
            return {**facts, "age": span}
    return {}


def mentions(text: str, key: str) -> bool:
    """Whether a heading that is not known as a whole has a word for this key, as "Edad cumplida" has."""
    keys = {_KEYS.get(word) for word in _words(text) if len(word) > 1 or not word.isascii()}
    return key in keys and not of_an_event(text)


def of_an_event(text: str) -> bool:
    """Whether a heading's age or year is that of issue, birth or the like, and not of the observation."""
    return bool(re.search(_EVENT, labels.unaccented(text)))


def by_birth_year(text: str) -> bool:
    """Whether a title or heading says that people are classed by when they were born, not by their exact age."""
    return bool(_BY_BIRTH_YEAR.search(labels.unaccented(text).replace("_", " ")))


def counting_day(titles: list[str], footer: list[str]) -> int:
    """The day of the year on which the lines around a table say that its people were counted, else 0."""
    about = (line for line in titles if not _ABOUT_THE_FILE.search(labels.plain(line)))
    lines = [line for line in about if _measure(_words(line)) in ("population", "start", "end")]
    around = [*titles, *footer]
    lines += [" ".join(around[at : at + 2]) for at, line in enumerate(around) if _REFERENCE.match(labels.plain(line))]
    return _only({dates.day_in(line)[0] for line in lines} - {0}) or 0


def from_name(name: str, of_sheet: bool = False) -> Facts:
    """What the name of a file, sheet or folder says; the words left over name the population."""
    # Alone in a sheet's name, even a letter is a sex.
    if of_sheet and (sex := labels.SEX_WORDS.get(labels.squashed(name))):
        return {"sex": sex}
    # A folder such as sex=F gives a column to the files in it.
    name = _PERSON_YEARS.sub("personyears", _NO_NAME.sub("", labels.population(name)))
    words = _words(name)
    # A lone letter, or the Man of an island, means something only beside a word such as "deaths".
    doubtful = {word for word in words if re.fullmatch("[!-~]|man|exp?|py|end|start", word)}
    if any(word in _MEASURES and word not in doubtful for word in words):
        doubtful -= {"m", "f", "end", "start"}
    elif len(words) == 1:
        doubtful -= {"ex", "exp", "d", "e"}
    facts = _facts([word for word in words if word not in doubtful])

    def unexplained(found: re.Match[str]) -> str:
        word = labels.unaccented(found[0])
        meant = word in _MEASURES or word in labels.SEX_WORDS or word in _QUALIFIERS or word in _NOISE
        return "" if (meant and word not in doubtful) or labels.year(word) else found[0]

    rest = re.sub(r"([-_. ])[-_. ]+", r"\1", _WORD.sub(unexplained, name)).strip("-_. ,")
    return {**facts, "population": rest} if labels.squashed(rest) else facts


def from_titles(lines: list[str]) -> Facts:
    """What the lines above a table say about it."""
    lines = [line for line in lines if not _ABOUT_THE_FILE.search(labels.plain(line))]
    text = labels.without_eras(" ".join(lines))
    words = [word for word in _words(text) if not (word.isascii() and len(word) == 1) and word not in ("man", "ex")]
    facts = {**_facts(words), **scale(text)}
    # A census counts deaths from November to October, and goes by the year in which that period ends.
    period = re.search(r"(\d{4})[.年/]\d{1,2}[.月/]\d{1,2}日? ?[-至到]+ ?(\d{4})[.年/]\d", labels.plain(text))
    if period and int(period[2]) - int(period[1]) == 1:
        facts["year"] = int(period[2])
    return facts


def continued(first: list[str], own: list[str]) -> list[str]:
    """A later table's titles, after those of the sheet's first table that say nothing of what its own say."""
    said = from_titles(own).keys()
    return [*(line for line in first if line not in own and not from_titles([line]).keys() & said), *own]
