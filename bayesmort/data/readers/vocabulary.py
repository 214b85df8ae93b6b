"""What column headings, titles and file names say about the numbers under them."""

import re
from typing import Any

from bayesmort.data.readers import labels

# Any of: key (a column of labels), measure, sex, year, age, scale.
type Facts = dict[str, Any]


def _index(groups: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in groups.items() for word in words.split()}


def _set(words: str) -> set[str]:
    return set(words.split())


_KEYS = _index(
    {
        "population": "population pop country countrycode countryname cntry code iso iso3 popname popcode region "
        "state residencestate county residencecounty province prefecture area geo geography location nation "
        "territory land pays país 地区 省份 国家 地區",
        "sex": "sex sexes gender sexe sexo geschlecht køn kön 性别 性別",
        "age": "age ages x agegroup agegroups agegrp ageband ageclass agestart ageyears ageinyears ageatdeath "
        "agelastbirthday attainedage singleyearofage ageyear agex alter âge edad alder età leeftijd "
        "年龄 年龄组 年龄别 年齡 年齢",
        "year": "year years yr t calendaryear yearofdeath deathyear period time timeperiod date jahr année annee "
        "año anno år jaar 年份 年 年度",
        "age_width": "agewidth agewidths ageinterval agespan",
        "measure": "measure variable indicator metric quantity statistic type series 指标",
    }
)
_MEASURES = _index(
    {
        "deaths": "deaths death dx dxt d dth dths dead died magec tote todesfälle sterbefälle gestorbene décès deces "
        "defunciones døde 死亡人口 死亡人数 死亡数 死亡",
        "exposure": "exposure exposures ex ext e exp expo expos exposed etr personyears pyears pyrs py exposition "
        "平均人口 年中人口 暴露数 暴露人口 风险暴露",
        "population": "population populations pop popn bevölkerung población 人口数 人口",
        "start": "pjan 年初人口",
        "end": "年末人口 年底人口",
        "rate": "rate rates mx mxt 死亡率",
        "probability": "qx 死亡概率",
    }
)
_VALUE_WORDS = {"value", "values", "obsvalue", "count", "counts", "number", "n"}
_QUALIFIERS = _index(
    {
        "exposure": "mid midyear average mean central july",
        "start": "january jan start beginning",
        "end": "december dec end",
        "initial": "initial",
    }
)
_FILLERS = _set(
    "number num no n nb of count counts to at on in risk the crude mortality observed actual registered size year "
    "years estimate estimates resident per sexes 1 31 st 000 1000 100 100000 s thousand thousands million millions "
    "人 数 年"
)
# Words in file and sheet names that do not name a population.
_NOISE = (_FILLERS - _set("no in at 1 31 st s")) | _set(
    "data table sheet wide long by age ages sex and census survey sample yearbook matrix estat demo copy stats "
    "普查 抽样 调查 年鉴 表"
)
_CHINESE = sorted(
    (word for word in {*_MEASURES, *labels.SEX_WORDS, *_NOISE} if word[0] >= "一"), key=lambda word: (-len(word), word)
)
_WORD = re.compile("|".join([*_CHINESE, r"[一-鿿]", r"\d+", r"[A-Z]+(?![^\W\d_A-Z一-鿿])", r"[A-Z]?[^\W\d_A-Z一-鿿]+"]))
_BRACKETS = re.compile(r"[(\[（].*?[)\]）]")
_SCALES = {
    r"per ?(100[ ,.]?000|100k|hundred thousand)|十万分|/10万": 1e-5,
    r"per ?10[ ,.]?000": 1e-4,
    r"per ?(1[ ,.]?000|thousand|mille)|‰|千分": 1e-3,
    r"%|per ?cent": 1e-2,
    r"thousands?\b|'000|\b000'?s|\(000\)|\b1,?000s|千人": 1e3,
    r"万人": 1e4,
    r"millions?\b": 1e6,
}
_ABOUT_THE_FILE = re.compile(r"export|creat|generat|modif|updat|releas|download|extract|publish|source|©|来源|年鉴")


def _words(text: str) -> list[str]:
    joined = re.sub(r"(?i)person[-_ .]?years?", " personyears ", text)
    return [labels.plain(word) for word in _WORD.findall(joined)]


def _only(values: set[Any]) -> Any:
    return next(iter(values)) if len(values) == 1 else None


def _measure(words: list[str]) -> str | None:
    found = {_MEASURES[word] for word in words if word in _MEASURES}
    if found & {"rate", "probability"}:
        return _only(found - {"deaths", "population"})
    if len(found) > 1:
        found.discard("population")
    measure = _only(found)
    qualifier = _only({_QUALIFIERS[word] for word in words if word in _QUALIFIERS})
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
    return next(({"scale": factor} for pattern, factor in _SCALES.items() if re.search(pattern, text)), {})


def heading(text: str) -> Facts:
    """What a column's heading says. One with a word that is not known, such as "covid deaths", says nothing."""
    if not text or len(text) > 80:
        return {}
    if (year := labels.year(text)) is not None:
        return {"year": year}
    bare = _BRACKETS.sub(" ", text)
    name = labels.squashed(bare)
    key = _KEYS.get(name) or _KEYS.get(re.sub("[a-z]", "", name))
    if re.fullmatch(r"(single|five|ten)yearage(s|groups?)", name):
        key = "age"
    if key and name not in ("population", "pop"):
        return {"key": key}
    if name in _VALUE_WORDS:
        return {"value": True, **scale(text)}
    if (sex := labels.SEX_WORDS.get(name)) is not None:
        return {"sex": sex, **scale(text)}
    words = _words(labels.plain(bare) if name in _MEASURES else bare)
    if name in _MEASURES:
        words = [name]
    known = (_MEASURES, labels.SEX_WORDS, _QUALIFIERS, _FILLERS)
    if not all(any(word in group for group in known) or labels.year(word) for word in words):
        return scale(text)
    asides = [
        word
        for word in _words(" ".join(_BRACKETS.findall(text)))
        if word in _QUALIFIERS or labels.SEX_WORDS.get(word) in ("female", "male")
    ]
    facts = {**_facts(words + asides), **scale(text)}
    return {**facts, "key": key} if key and facts == {"measure": "population"} else facts


def from_name(name: str) -> Facts:
    """What the name of a file, sheet or folder says; the words left over name the population."""
    name = re.sub(
        r"(?i) ?\(\d\)$|\d+x\d+|[\d.]+[%‰]|no[-_ ](header|title)|^(sheet|table|tabelle|feuil|工作表) ?[\d.]*$",
        "",
        labels.population(name),
    )
    name = re.sub(r"(?i)person[-_ .]?years?", "personyears", name)
    words = _words(name)
    # A lone letter, or the Man of an island, means something only beside a word such as "deaths".
    doubtful = {word for word in words if word.isascii() and len(word) == 1} | {
        "man",
        "ex",
        "exp",
        "py",
        "end",
        "start",
    }
    if any(word in _MEASURES and word not in doubtful for word in words):
        doubtful -= {"m", "f", "end", "start"}
    elif len(words) == 1:
        doubtful -= {"ex", "exp", "d", "e"}
    facts = _facts([word for word in words if word not in doubtful])

    def unexplained(found: re.Match[str]) -> str:
        word = labels.plain(found[0])
        meant = word in _MEASURES or word in labels.SEX_WORDS or word in _QUALIFIERS or word in _NOISE
        return "" if (meant and word not in doubtful) or labels.year(word) else found[0]

    rest = re.sub(r"([-_. ])[-_. ]+", r"\1", _WORD.sub(unexplained, name)).strip("-_. ,")
    return {**facts, "population": rest} if labels.squashed(rest) else facts


def from_titles(lines: list[str]) -> Facts:
    """What the lines above a table say about it."""
    lines = [line for line in lines if not _ABOUT_THE_FILE.search(labels.plain(line))]
    text = " ".join(lines)
    words = [word for word in _words(text) if not (word.isascii() and len(word) == 1) and word not in ("man", "ex")]
    facts = {**_facts(words), **scale(text)}
    # A census counts deaths from November to October, and goes by the year in which that period ends.
    period = re.search(r"(\d{4})[.年/]\d{1,2}[.月/]\d{1,2}日? ?[-至到]+ ?(\d{4})[.年/]\d", labels.plain(text))
    if period and int(period[2]) - int(period[1]) == 1:
        facts["year"] = int(period[2])
    return facts
