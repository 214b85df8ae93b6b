"""What the caller said of a study, and which rows it keeps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort._dimensions import as_list
from bayesmort._errors import BayesmortError, unknown, whole_number
from bayesmort.data.records.counting import DAY, in_years
from bayesmort.io import limits
from bayesmort.io.readers import dates, labels
from bayesmort.io.user_table import UserTable

# A share of the deaths that moves an annuity by about a quarter of a per cent.
MATERIAL = 0.01
# In fewer rows than this, whole numbers may be chance.
MANY_ROWS = 20
# What turns an age, as stated, into the exact age on average.
AGE_BASES = {"exact": 0.0, "last": 0.5, "nearest": 0.0, "next": -0.5}
_CHOICES = {
    "weight": ("lives", "amounts"),
    "date_order": (None, "day_first", "month_first"),
    "age_basis": (None, *AGE_BASES),
    "undated_deaths": (None, "spread"),
    "drop_faulty": (True, False),
    "complete": (True, False),
}


@dataclass
class Study:
    """The arguments of `read_records`, the rows of the `table` that are still `kept`, and the `findings` about them."""

    table: UserTable
    # In years, which may be infinite. The study runs from the start up to, but not including, the end.
    start: Any
    end: Any
    weight: str
    died: Any
    date_order: str | None
    age_basis: str | None
    death_within: int | None
    undated_deaths: str | None
    drop_faulty: bool
    complete: bool

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(name, getattr(self, name), [choice for choice in choices if choice is not None])
        self.start = -np.inf if self.start is None else float(in_years(first := self._day("start", "01-01")))
        self.end = np.inf if self.end is None else float(in_years((last := self._day("end", "12-31")) + DAY))
        if self.end <= self.start:
            raise BayesmortError(f"The study's end, {last}, is before its start, {first}. Swap them.")
        self.died = None if self.died is None else as_list("died", self.died)
        self.death_within = None if self.death_within is None else whole_number("death_within", self.death_within, 0)
        self.kept, self.findings, self.faults = np.ones(len(self.table), bool), list[str](), dict[str, np.ndarray]()

    def _day(self, name: str, in_the_year: str) -> np.ndarray:
        text = labels.code(str(given := getattr(self, name)))
        both = dates.readings(f"{text}-{in_the_year}" if len(text) == 4 else text)
        meanings = set(both if self.date_order is None else [both[self.date_order == "month_first"]]) - {None}
        if len(meanings) != 1 or any(day and day.year > limits.LAST_YEAR for day in meanings):
            raise BayesmortError(f"{name}= must be a year or a date such as '2020-{in_the_year}', not {given!r:.60}.")
        return np.array(meanings.pop(), "M8[D]")

    def leave_out(self, faulty: np.ndarray, cause: str) -> None:
        """Drop rows that belong in the study but cannot be used, for a cause such as "the sex is missing"."""
        self.faults[cause] = faulty & self.kept
        self.pass_over(faulty, cause)

    def pass_over(self, chosen: np.ndarray, cause: str) -> None:
        """Drop rows whose loss cannot bias the rates."""
        self.report(chosen, f"left out because {cause}")
        self.kept &= ~chosen

    def report(self, chosen: np.ndarray, finding: str) -> None:
        """Name these rows, if any is still kept."""
        if count := int((chosen & self.kept).sum()):
            rows = f"{count:,} rows were" if count > 1 else "1 row was"
            self.findings.append(f"{rows} {finding}: {self.table.places(chosen & self.kept, 20)}.")

    def refuse_bias(self, dead: np.ndarray, concerned: np.ndarray) -> None:
        """Refuse if a fault struck the dead, or spared them, as when a pension is set to zero at death."""
        rows = concerned & np.any([self.kept, *self.faults.values()], axis=0)
        deaths, share = (dead & rows).sum(), dead[rows].sum() / max(rows.sum(), 1)
        for cause, faulty in self.faults.items():
            lost, lost_deaths = (faulty & rows).sum(), (faulty & rows & dead).sum()
            chance = np.sqrt(lost * share * (1 - share))
            if abs(lost_deaths - lost * share) > max(MATERIAL * deaths, 3 * chance, 2):
                raise BayesmortError(
                    f"In {lost:,} rows {cause}: {self.table.places(faulty & rows)}. They are {lost / rows.sum():.1%} "
                    f"of the rows and hold {lost_deaths / deaths:.1%} of the deaths, so the rates would be too "
                    f"{'low' if lost_deaths > lost * share else 'high'} without them. Mend them, or pass "
                    "drop_faulty=True to leave them out."
                )
