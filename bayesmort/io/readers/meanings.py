"""What the labels of a column, or of a row of the header, mean; and why one is not understood."""

import re

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import dates, labels, vocabulary
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.vocabulary import Facts

# By the kind of label and its text.
_CAUSES = {
    r"\w+:": "the {1} is empty. Fill it in, or write Total if the row is a sum.",
    r"age:.*(\d{4}-\d\d-\d\d|\d/\d|jan|feb|mar|apr|may|sep|oct).*": "the age {0} is a date: a spreadsheet has "
    "converted a group such as 1-4. Format the ages as text, or give its ages, as in ages={{{0}: 'first-last'}}.",
    r"age:(19|20)\d\d": "{0} is not an age. Are the age and year columns swapped?",
    "age:.*": "{0} is not an age that I know. Say what it is, as in ages={{{0}: 0}}, '60-64', '90+', 'total' or None.",
    r"sex:\d+": "the sex is coded as a number, {0}. Say which is which, as in sexes={{1: 'male', 2: 'female'}}.",
    "sex:.*": "{0} is not a sex that I know. Say what it is, as in sexes={{{0}: 'female'}}.",
    r"year:\d{4} ?[-–/] ?\d{2,4}": "{0} spans several years. Give each its year, as in columns={{{0}: '2018'}}.",
    "year:.*": "{0} is not a year. Correct it, or say what it is, as in columns={{{0}: '2018'}}, or None.",
    "age_width:.*": "{0} is not the width of an age group. Write a whole number, or + for the open group.",
    "measure:.*": "{0} is not a measure that I know. Correct it, or say what it is, as in columns={{{0}: None}}.",
    ".*": "{0} is not a heading that I know. Say what it holds, as in columns={{{0}: 'deaths male'}}.",
}


def meanings(key: str, texts: list[str], options: Options) -> list[Facts]:
    """What each label says, if they are of this kind; nothing, where it is not understood."""
    if key == "age":
        return [{"age": span} if span else {} for span in map(labels.ages(texts, options.age_of).get, texts)]
    if key == "sex":
        # Beside H for hombre, M is mujer.
        iberian = {"H", "M"} <= {text.upper() for text in texts} and "m" not in options.sexes
        sexes = (options.sex_of("f" if iberian and text in ("M", "m") else text) for text in texts)
        return [{"sex": sex} if sex else {} for sex in sexes]
    if key == "age_width":
        # R writes the open group's infinite width to a spreadsheet as #NUM!.
        widths = ["inf" if text in ("+", "-1", "#NUM!") else labels.code(text) for text in texts]
        return [{"width": float(width)} if re.fullmatch(r"inf|[1-9]\d?", width) else {} for width in widths]
    texts = [next(iter(options.said_of(text)), text) or "" for text in texts]
    if key == "year":
        return list(map(dates.years(texts).get, texts, [{}] * len(texts)))
    return [facts if "measure" in facts else {} for facts in map(vocabulary.heading, texts)]


def of_name(name: str | None) -> Facts:
    """What a name in `columns=` stands for."""
    facts = {"key": "part"} if name == "sum" else vocabulary.heading(name or "")
    if not facts:
        raise BayesmortError(
            f"columns= does not know {name!r}. Map a column to population, sex, age, year, cause, deaths, exposure, "
            "rate, a measure and a sex such as 'deaths male', 'sum' to sum over its labels, or None to ignore it."
        )
    return ({"key": facts["key"]} if "key" in facts else facts) | {"told": True}


def why_not(key: str, text: str) -> str:
    """Why a label is not of this kind, and the mend."""
    cause = next(cause for form, cause in _CAUSES.items() if re.fullmatch(f"(?is){form}", f"{key}:{text}"))
    return cause.format(repr(text[:60]), key)
