"""Whether each life died under observation, and when."""

from collections.abc import Sequence

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.data.records.study import MATERIAL, Study
from bayesmort.data.records.times import Times, holds_times
from bayesmort.io.readers import labels
from bayesmort.io.user_table import UserTable

_DEAD = ("dead", "death", "died", "deceased", "tot", "verstorben", "decede", "deces", "fallecido", "overleden", "死亡")
_ALIVE = (
    *("alive", "living", "censored", "survived", "withdrawn", "withdrawal", "withdrew", "left", "lapse", "lapsed"),
    *("surrender", "surrendered", "transfer", "transferred", "transfer out", "transferred out", "commuted"),
    *("matured", "expired", "other", "exit"),
)
# Kinds of member, which systems often leave as they were at a death.
_MEMBERS = ("active", "in force", "inforce", "in payment", "current", "pensioner", "retired", "deferred")
# A pension's record often ends with the last monthly payment before the death.
_USUAL_DAYS, _DAYS_IN_A_YEAR = 31, 366
_FEWEST_FOR_A_PATTERN = 3
_GOLDEN = (np.sqrt(5) - 1) / 2


def _said(study: Study, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that the columns of outcomes call dead, and alive. `left` flags those that leave before the end."""
    table, dated = study.table, holds_times(study.table, "death")
    names = [name for name in ("died", "death")[: 2 - dated] if not table.blank(name).all()]
    if not names and (study.died is not None or not dated) and not table.blank("reason").all():
        names = ["reason"]
    only_dates = dated or ("death" in table and "died" not in table and "reason" not in table)
    if not names and (study.died is not None or not only_dates):
        empty = f": the column {table.heading('died')!r} is empty" if "died" in table else ""
        raise BayesmortError(
            f"The records do not say who died{empty}. Give a column 'died' of 1 and 0, or a column 'death' of dates; "
            "if one has another heading, name it, as in columns={'heading': 'died'}."
        )
    # Beside another column that tells, a reason for leaving may be any text.
    dead, alive = (_among(table, "reason", words) & ("reason" not in names) for words in (_DEAD, _ALIVE))
    unsaid = table.blank("reason")
    for name in names:
        own, blank = _flags(table, name, study.died if name == names[0] else None), table.blank(name)
        dead, unsaid = dead | own, unsaid & blank
        alive |= ~own & ~blank & ~_among(table, name, _MEMBERS)
    # Beside deaths alone, a blank is a survivor. Beside survivors that are marked, it is a cause that nobody entered.
    unexplained = unsaid & left & (~dead & ~unsaid).any()
    if study.died is None and not dated and unexplained.sum() > MATERIAL * dead.sum():
        raise BayesmortError(
            f"The column {table.heading(names[0])!r} is blank for {unexplained.sum():,} lives that leave, so they may "
            f"have died: {table.places(unexplained)}. Fill it in, or list all the labels that mean a death, as in "
            "died=['dead'] if the blanks left alive, or died=['dead', ''] if they died."
        )
    return dead, alive & ~dead


def deaths(study: Study, leaving: Times, death: Times, final: np.ndarray) -> np.ndarray:
    """The rows that end in a death. Only a life's `final` spell can."""
    latest = np.inf if np.isnan(leaving.begins).any() else leaving.ends.max()
    dead, alive = _said(study, leaving.ends < min(latest, study.end))
    dated, days = ~np.isnan(death.begins), np.round((death.begins - leaving.begins) * 365.25)
    later = days > 0
    study.leave_out(alive & dated & ~later, "the life has a date of death but is not dead")
    # Where the extract closes every survivor's record on one day, that day is no sign of a death to come.
    survivors = leaving.begins[study.kept & ~dated & ~dead]
    in_question = later & final & study.kept & (leaving.begins != survivors.max(initial=-np.inf))
    if study.death_within is None:
        caused = in_question & ~alive & (days <= np.where(dead, _DAYS_IN_A_YEAR, _USUAL_DAYS))
        _refuse_deaths_soon_after(study, in_question & ~caused, dead, days, int(((dated & ~later) | caused).sum()))
    else:
        caused = in_question & (days <= study.death_within)
    study.report(caused, "observed until the death, which came just after the exit")
    study.report(later & final & ~caused, "counted as alive, because the death came after the exit")
    return np.where(dated, ~later | caused, dead & final)


def with_undated(study: Study, died: np.ndarray, begin: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The times at which observation stops, with any deaths that have no date spread as the others are."""
    undated, known = died & np.isnan(stop) & study.kept, np.sort(stop[died & ~np.isnan(stop) & study.kept])
    if study.undated_deaths is None or not undated.any():
        if undated.sum() > MATERIAL / 2 * known.size and not study.drop_faulty:
            raise BayesmortError(
                f"{undated.sum():,} of the {undated.sum() + known.size:,} deaths have no date, and the rates would be "
                f"too low without them: {study.table.places(undated)}. Give their dates, or pass "
                "undated_deaths='spread' to spread them over time as the other deaths are."
            )
        study.leave_out(undated, "the life died on no date")
        return stop
    if not known.size:
        raise BayesmortError("undated_deaths='spread' follows the deaths that have dates, and none has. Give dates.")
    study.report(undated, "given a time of death, spread as the other deaths are")
    earliest, stop = np.searchsorted(known, begin[undated], side="right"), stop.copy()
    # An even sequence, so that the same file always gives the same data.
    shares = np.arange(1, earliest.size + 1) * _GOLDEN % 1
    chosen = np.minimum(earliest + (shares * (known.size - earliest)).astype(int), known.size - 1)
    stop[undated] = np.maximum(known[chosen], begin[undated] + 1 / _DAYS_IN_A_YEAR)
    return stop


def _refuse_deaths_soon_after(study: Study, rows: np.ndarray, dead: np.ndarray, days: np.ndarray, total: int) -> None:
    """Those who really leave go on dying at much the same pace in the second year as in the first."""
    first, second = (rows & (np.ceil(days / _DAYS_IN_A_YEAR) == year) for year in (1, 2))
    soon = first | (rows & dead)
    if soon.sum() >= _FEWEST_FOR_A_PATTERN and soon.sum() - 2 * second.sum() > MATERIAL * total:
        longest = int(days[soon].max())
        raise BayesmortError(
            f"{soon.sum():,} lives die up to {longest} days after their exit: {study.table.places(soon)}. If the "
            f"death is why the record ends, as when the exit is the last payment, pass death_within={longest}. If "
            "they left alive, pass death_within=0."
        )


def _flags(table: UserTable, name: str, listed: Sequence[str] | None) -> np.ndarray:
    if listed is None:
        advice = "does not say whether the life died. List the labels that mean a death, as in died=['D']."
        return table.flags(name, yes=_DEAD, no=(*_ALIVE, *_MEMBERS), cause=advice)
    codes, texts = table.distinct(name)
    held, meant = [labels.code(text) for text in texts], {labels.code(str(label)) for label in listed}
    # Where blanks are the deaths, the file may have no label for one.
    if (stray := sorted(meant - set(held))) and ("" not in meant or "" in stray):
        raise BayesmortError(f"died= names {stray[0]!r}, but the column {table.heading(name)!r} has only {texts[:12]}.")
    return np.array([label in meant for label in held])[codes] | (table.blank(name) & ("" in meant))


def _among(table: UserTable, name: str, words: tuple[str, ...]) -> np.ndarray:
    return table.each(name, lambda text: labels.unaccented(labels.code(text)) in words)
