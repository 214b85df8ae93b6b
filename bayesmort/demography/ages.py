"""The ages on which rates are given."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, whole_number

OLDEST_AGE = 130


@dataclass(frozen=True, eq=False)
class AgeGrid:
    """Age groups by lower bound and width; an open top group is infinitely wide."""

    ages: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, age_widths: xr.DataArray) -> "AgeGrid":
        return cls(age_widths["age"].values.astype(int), age_widths.values.astype(float))

    @classmethod
    def single_years(cls, first: int, open_age: int) -> "AgeGrid":
        return cls(np.arange(first, open_age + 1), np.append(np.ones(open_age - first), np.inf))

    def __getitem__(self, rows: slice) -> "AgeGrid":
        return AgeGrid(self.ages[rows], self.widths[rows])

    def __len__(self) -> int:
        return self.ages.size

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self.widths[-1]))

    @property
    def n_closed(self) -> int:
        return len(self) - self.is_open

    @property
    def closed_end(self) -> int:
        """The exact age at which the closed groups end."""
        return int(self.ages[-1] + (0 if self.is_open else self.widths[-1]))

    @property
    def midpoints(self) -> np.ndarray:
        """The middle of each group, and of an open group's first year."""
        return self.ages + np.where(np.isinf(self.widths), 1, self.widths) / 2

    def row_of(self, age: int) -> int:
        """The last group that begins at or before `age`."""
        return int(np.searchsorted(self.ages, age, side="right")) - 1

    def from_age(self, age: int) -> "AgeGrid":
        """The rows of a life table. An open group's rate holds at any later age."""
        return self[self.row_of(age) :] if age <= self.ages[-1] else self.single_years(age, age)

    def start_of(self, row: int) -> int:
        return int(self.ages[row]) if row < len(self) else self.closed_end

    def single_from(self, row: int, open_age: int) -> "AgeGrid":
        """The groups before `row`, and then single years."""
        rest = self.single_years(self.start_of(row), open_age)
        return AgeGrid(np.append(self.ages[:row], rest.ages), np.append(self.widths[:row], rest.widths))

    @property
    def span(self) -> str:
        return f"ages {self.ages[0]}-{self.closed_end - 1}"

    def label(self, row: int) -> str:
        age, width = self.ages[row], self.widths[row]
        return f"{age}+" if np.isinf(width) else f"{age}" if width == 1 else f"{age}-{age + int(width) - 1}"

    def starting_age(self, age: object) -> int:
        """`age` checked as the start of a table; None means the first."""
        start = int(self.ages[0]) if age is None else whole_number("age", age, 0, OLDEST_AGE)
        if start < self.ages[0]:
            raise BayesmortError(
                f"Age {start} is below the first age of the rates, {self.ages[0]}, and nothing is known of mortality "
                f"there. Ask for an age from {self.ages[0]}, or use data that begin at age {start}."
            )
        return start

    def require_no_gaps(self) -> None:
        ends = (self.ages + self.widths)[:-1]
        gaps = np.flatnonzero(ends != self.ages[1:])
        if gaps.size:
            raise BayesmortError(
                f"A life table needs every age, but the rates jump from age {self.label(gaps[0])} to "
                f"{self.label(gaps[0] + 1)}. Select an unbroken range, such as age=slice(60, 89)."
            )


def by_age(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """One value per age, shaped to broadcast against an array whose first axis is age."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def middle_ages(ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The whole age that dates each group's birth cohorts; an open group's is its first."""
    return ages + (np.where(np.isinf(widths), 1, widths).astype(int) - 1) // 2
