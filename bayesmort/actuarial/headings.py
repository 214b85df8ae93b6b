"""What the headings of the members' numbers say besides their names: "Pension (at leaving)" is not today's pension."""

import datetime
import re

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import dates, labels, vocabulary
from bayesmort.io.user_table import UserTable

_ASIDE = re.compile(r"[(\[]([^)\]]*)[)\]]?")
# The words that leave a column meaning what its name does.
_PLAIN = re.compile(
    r"(in|per|a|p|pa|annum|annual(ly)?|yearly|years?|yrs?|gross|total|current|fixed|fraction|percent|exact|age"
    r"|last|next|nearest|completed|birthday|alb|pounds|euros?|dollars|kr|元"
    r"|aud|brl|cad|chf|cny|czk|dkk|eur|gbp|hkd|inr|jpy|nok|nzd|pln|rmb|sek|sgd|usd|zar)*|k|1?000"
)
_SHORTER_THAN_A_YEAR = re.compile(r"month|week|quarter|monat|mensu|月|\bp[./]?c?\.?[mwq]\b|/ ?(mo?|wk?)\b")
_TO_EXACT_AGE = {"last": 0.5, "completed": 0.5, "alb": 0.5, "next": -0.5}


def check_heading(table: UserTable, name: str, day: datetime.date) -> None:
    """Refuse a heading with an aside that is not understood, unless the user has said what the column is."""
    heading = table.heading(name) if name in table else ""
    text = labels.plain(heading)
    if _SHORTER_THAN_A_YEAR.search(text):
        raise BayesmortError(f"The members' {name} is headed {heading!r}. Give it in years, or for a whole year.")
    for aside in () if table.is_told(name) else _ASIDE.findall(text):
        # The end of one day is the start of the next.
        when = dates.readings(re.sub(r"^(as )?(at|of|on) ", "", aside))
        today = any(one and abs((one - day).days) <= 1 for one in when)
        if not today and not _PLAIN.fullmatch(vocabulary.without_unit(aside)):
            raise BayesmortError(
                f"The members' heading {heading!r} says {aside!r}, which may change its meaning. If it holds the plain "
                f"{name} on the valuation date, pass columns={{{heading!r}: {name!r}}}; if not, convert it."
            )


def check_titles(table: UserTable) -> None:
    """Refuse a unit above the table, which does not say to which columns it applies."""
    for title in () if table.has_unit("amount") or table.is_told("amount") else table.titles:
        if vocabulary.scale(title).get("scale", 1) > 1:
            raise BayesmortError(
                f"The members' title {title!r} gives a unit, but not for which columns. Say it for each, as in "
                f"columns={{{table.heading('amount')!r}: 'amount (thousands)'}}, or 'amount' for whole units."
            )


def to_exact_age(heading: str) -> float:
    """What a whole age under this heading lacks, on average."""
    return next(filter(None, map(_TO_EXACT_AGE.get, re.findall("[a-z]+", labels.plain(heading)))), 0)
