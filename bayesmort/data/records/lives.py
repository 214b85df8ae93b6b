"""When each row's life was observed, and which rows cannot be right."""

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.data.records import outcomes
from bayesmort.data.records.counting import Spells, birthdays_of
from bayesmort.data.records.study import AGE_BASES, MANY_ROWS, Study
from bayesmort.data.records.times import Times, are_whole, as_day, entry_ages
from bayesmort.io import limits

_OLDEST_LIFE = 125
# Undated lives are put in this year unless the caller names one.
NOMINAL_YEAR = 2000
# Ages and decimal years are rounded, so spells that follow each other may overlap by this many years.
_ROUNDING = 0.002


def spells(study: Study, times: dict[str, Times]) -> tuple[Spells, bool]:
    """Each row's spell within the study, and whether it has a place in the calendar."""
    table = study.table
    born, days = times["birth"].begins, times["birth"].days
    begin, dated = _entries(study, times)
    if "birth" not in table:
        ages = entry_ages(study)
        # Undated lives all have their birthdays at the new year, which rounding then cannot split.
        begin = begin if dated else NOMINAL_YEAR + ages % 1
        born = begin - ages if dated else NOMINAL_YEAR - np.floor(ages)
    study.leave_out(np.isnan(begin) & dated, "the entry is missing")
    study.leave_out(np.isnan(born), "the date of birth or the age at entry is missing")
    if np.isfinite(study.start) and "entry" not in table:
        begin = np.maximum(begin, born)
    _screen_repeats(study)
    # Undated spells of one life are in order by age.
    origin = np.zeros(len(table)) if dated else born
    stop, died = _exits(study, times, born, begin, origin)
    outside = ((stop <= study.start) & (stop > born)) | (begin >= study.end)
    study.pass_over(outside, "the life was not observed between start= and end=")
    study.leave_out(begin < born, "the entry is before the birth")
    study.leave_out((stop < begin) | (died & (stop == begin)), "the exit or death is before the entry")
    study.leave_out(stop - born > _OLDEST_LIFE, f"the life would be over {_OLDEST_LIFE} years old")
    _screen_overlaps(study, begin - origin, stop - origin)
    if not study.drop_faulty:
        dead = died | study.faults.get("there is no such date of death", False)
        study.refuse_bias(dead & ~(stop > study.end) & ~(stop <= born), ~outside)

    birthdays = np.array([born % 1] * 2) if days is None else birthdays_of(days)
    observed = Spells(born, birthdays, begin, stop, died).between(study.start, study.end)
    study.pass_over(~(observed.stop > observed.begin), "no time passes between the entry and the exit")
    return observed, dated


def _entries(study: Study, times: dict[str, Times]) -> tuple[np.ndarray, bool]:
    """When each life came under observation, and whether anything dates that."""
    table, opening = study.table, study.start if np.isfinite(study.start) else np.nan
    if "entry" in table:
        return np.where(np.isnan(times["entry"].begins), opening, times["entry"].begins), True
    if "birth" in table and "entry_age" in table:
        return times["birth"].begins + entry_ages(study), True
    if "entry_year" in table:
        years = table.numbers("entry_year", limits.FIRST_YEAR, limits.LAST_YEAR, blank=np.nan)
        # The months before an unknown day of entry would be exposure without deaths.
        unsure = are_whole(years) and "birth" in table and "duration" not in table and len(table) >= MANY_ROWS
        if are_whole(years):
            study.findings.append(f"Lives were observed from the {'end' if unsure else 'start'} of their entry_year.")
        return years + unsure, True
    if "birth" in table and np.isnan(opening):
        raise BayesmortError(
            "The records do not say when each life came under observation. Add a column 'entry', or pass the first "
            "day of the study, as in start='2015-01-01'."
        )
    return np.full(len(table), opening), not np.isnan(opening)


def _exits(
    study: Study, times: dict[str, Times], born: np.ndarray, begin: np.ndarray, origin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """When each life's observation stopped, and whether by death. The day of a death is observed."""
    table, leaving, death = study.table, times["exit"], times["death"]
    if "exit" not in table and ("duration" in table or "exit_age" in table):
        leaving = _after_a_length(study, born, begin, death)
    died = outcomes.deaths(study, leaving, death, _final_spells(study, begin - origin, leaving.begins - origin))
    stop = np.where(died, np.where(np.isnan(death.ends), leaving.ends, death.ends), leaving.begins)
    # A death at the moment of entry has a day's exposure.
    instant = np.where(np.isnan(death.begins), leaving.days is None, death.days is None)
    stop = np.where(died & instant & (np.abs(stop - begin) < 1e-9), begin + 1 / 365, stop)
    if "entry_year" in table and "entry" not in table:
        study.pass_over((stop <= begin) & (stop > begin - 1), "the life left before it was observed")
    stop = outcomes.with_undated(study, died, begin, stop)
    in_force, end = np.isnan(stop) & study.kept, study.end
    if np.isinf(end) and (in_force.any() or (len(table) >= MANY_ROWS and not origin.any())):
        end = _latest_date(study, np.where(died, stop, leaving.ends), times["entry"].ends, in_force)
    return np.where(in_force, np.maximum(end, begin), stop), died


def _after_a_length(study: Study, born: np.ndarray, begin: np.ndarray, death: Times) -> Times:
    table = study.table
    name = "duration" if "duration" in table else "exit_age"
    length = table.numbers(name, blank=np.nan)
    if np.nanmax(length, initial=0) > limits.MAX_AGE and np.nanmedian(length) > _OLDEST_LIFE:
        raise BayesmortError(f"The column {table.heading(name)!r} seems to be in days or months. Give it in years.")
    if name == "duration" and "exit_age" in table:
        # Whole ages at entry and exit may each be up to a year off.
        differ = np.abs(begin + length - born - table.numbers("exit_age", blank=np.nan)) > 1.5
        if differ.mean() > 0.05:
            headings = table.heading("duration"), table.heading("exit_age")
            raise BayesmortError(
                f"{headings[0]!r} and {headings[1]!r} give different exits: {table.places(differ, 3)}. Say which is "
                f"right, as in columns={{{headings[1]!r}: 'exit_age'}} or columns={{{headings[0]!r}: 'duration'}}."
            )
    rounded = AGE_BASES[study.age_basis or "exact"] * are_whole(length)
    stop = np.where(
        np.isnan(death.begins), begin + length if name == "duration" else born + length + rounded, death.ends
    )
    study.leave_out(np.isnan(stop), f"the {name} is missing")
    return Times(stop, stop)


def _latest_date(study: Study, exits: np.ndarray, entries: np.ndarray, in_force: np.ndarray) -> float:
    """The end of a study whose last day was not given."""
    latest = np.where(study.kept, np.fmax(exits, entries), np.nan)
    known, left = (np.unique(own[study.kept & ~np.isnan(own)]) for own in (latest, exits))
    if not known.size:
        if in_force.any():
            raise BayesmortError("No life has an exit. Pass the last day of the study, as in end='2024-12-31'.")
        return np.inf
    for place in range(max(known.size - 1 - known.size // 50, 1), known.size):
        before, gap = left[left < known[place]][-10:], known[place] - known[place - 1]
        if before.size >= 3 and gap > max(1, 2 * (known[place - 1] - before[0])):
            raise BayesmortError(
                f"The records have no date between {as_day(known[place - 1] - 1e-6)} and "
                f"{as_day(known[place] - 1e-6)}, so a year may be mistyped: "
                f"{study.table.places(latest >= known[place])}. Correct it, or pass the study's last day as end=."
            )
    if in_force.any():
        study.findings.append(
            f"{in_force.sum():,} lives have no exit, and were observed up to the latest date in the records, "
            f"{as_day(known[-1] - 1e-6)}. Pass end= to give the last day of the study."
        )
    return float(known[-1])


def _screen_repeats(study: Study) -> None:
    """Two people may share every date, so only an id makes a repeated row certainly a duplicate."""
    table = study.table
    if "id" in table:
        study.pass_over(table.repeats() & ~table.blank("id"), "the row is a duplicate of an earlier one")
    else:
        study.report(table.repeats(), "kept, though a duplicate of an earlier row (an 'id' column would settle it)")


def _of_one_id(study: Study, **columns: np.ndarray) -> pd.DataFrame:
    """The kept rows that share their id with another."""
    table = study.table
    rows = pd.DataFrame({"id": table.distinct("id")[0], **columns})[study.kept & ~table.blank("id")]
    return rows[rows.duplicated("id", keep=False)]


def _final_spells(study: Study, begin: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """All but the rows after whose end the same life enters again."""
    rows, final = _of_one_id(study, begin=begin, stop=stop), np.ones(begin.size, bool)
    again = rows.groupby("id")["begin"].transform("max")
    final[rows.index[(again > rows["begin"]) & (again > rows["stop"] - _ROUNDING)]] = False
    return final


def _screen_overlaps(study: Study, begin: np.ndarray, stop: np.ndarray) -> None:
    rows, overlapping = _of_one_id(study, begin=begin, stop=stop).sort_values("begin"), np.zeros(begin.size, bool)
    observed_until = rows.groupby("id")["stop"].cummax().groupby(rows["id"]).shift()
    overlapping[rows.index[rows["begin"] < observed_until - _ROUNDING]] = True
    study.report(
        overlapping,
        "kept, though it duplicates the id of another row for the same time (merge them if they are one life)",
    )
