"""The verdict of `Forecast.check`."""

import pandas as pd

from bayesmort.forecast.checking import find_faults, problems
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid, last_fitted_year
from bayesmort.report import display

_COLUMNS = ["fault", "population", "sex", "first_age", "last_age", "first_year"]


class Check(display.Displayed):
    """Whether a forecast is plausible. Printing it gives what is not, where, and what to try.

    Attributes
    ----------
    problems : tuple of str
        One for each kind of fault that was found.
    faults : pandas.DataFrame
        A row for each fault and series: fault, population, sex, first_age, last_age, first_year.
    """

    def __init__(self, projection: Projection, horizon: int) -> None:
        ends, last = age_grid(projection).ages[[0, -1]], last_fitted_year(projection)
        findings, far = find_faults(projection, horizon), projection.extrapolations(horizon)
        rows = [(one.fault, one.population, one.sex, *one.ages[[0, -1]], one.year) for one in findings]
        sexes = projection.data.mask["sex"].values.tolist()
        rows += [("covariate out of range", one.population, sex, *ends, one.year) for one in far for sex in sexes]
        earliest = {one.covariate: one.message for one in sorted(far, key=lambda one: -one.year)}
        self.problems = (*problems(projection, findings), *earliest.values())
        self.faults = pd.DataFrame(rows, columns=_COLUMNS)
        self._scope = f"by {projection.name} to {last + horizon}"

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def _description(self) -> tuple[str, list[display.Section]]:
        found = display.TextTable((), [("-", line) for line in self.problems])
        return f"The forecast {self._scope} {'passed' if self.ok else 'FAILED'} its check.", [("", found)]
