"""What the caller said of a study, and which rows it keeps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.io.user_table import UserTable

# A share of the deaths that moves an annuity by about a quarter of a per cent.
MATERIAL = 0.01
# In fewer rows than this, whole numbers may be chance.
MANY_ROWS = 20


@dataclass(frozen=True)
class Study:
    """The arguments of `read_records`. The study runs from `first` up to `last`, in years, which may be infinite."""

    first: float
    last: float
    date_order: str | None
    died: Sequence[str] | None
    age_basis: str | None
    death_within: int | None
    undated_deaths: str | None
    drop_faulty: bool


class Screen:
    """The rows still kept, and a sentence for each thing that was found."""

    def __init__(self, table: UserTable) -> None:
        self.table, self.kept = table, np.ones(len(table), bool)
        self.findings: list[str] = []
        self._faults: dict[str, np.ndarray] = {}

    def leave_out(self, faulty: np.ndarray, cause: str) -> None:
        """Drop rows that belong in the study but cannot be used, for a cause such as "the sex is missing"."""
        self._faults[cause] = faulty & self.kept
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

    def struck(self, cause: str) -> np.ndarray:
        """The rows that were left out for this cause."""
        return self._faults.get(cause, np.zeros_like(self.kept))

    def refuse_bias(self, dead: np.ndarray, concerned: np.ndarray) -> None:
        """Refuse if a fault struck the dead, or spared them, as when a pension is set to zero at death."""
        rows = concerned & np.any([self.kept, *self._faults.values()], axis=0)
        deaths, share = (dead & rows).sum(), dead[rows].sum() / max(rows.sum(), 1)
        for cause, faulty in self._faults.items():
            lost, lost_deaths = (faulty & rows).sum(), (faulty & rows & dead).sum()
            chance = np.sqrt(lost * share * (1 - share))
            if abs(lost_deaths - lost * share) > max(MATERIAL * deaths, 3 * chance, 2):
                raise BayesmortError(
                    f"In {lost:,} rows {cause}: {self.table.places(faulty & rows)}. They are {lost / rows.sum():.1%} "
                    f"of the rows and hold {lost_deaths / deaths:.1%} of the deaths, so the rates would be too "
                    f"{'low' if lost_deaths > lost * share else 'high'} without them. Mend them, or pass "
                    "drop_faulty=True to leave them out."
                )
