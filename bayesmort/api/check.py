"""The verdict of `Forecast.check`."""

from dataclasses import dataclass
from html import escape

import pandas as pd

from bayesmort.forecast.checking import find_faults, problems
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid, last_fitted_year

_COLUMNS = ["fault", "population", "sex", "first_age", "last_age", "first_year"]


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """Whether a forecast is plausible. Printing it gives what is not, where, and what to try.

    Attributes
    ----------
    problems : tuple of str
        One for each kind of fault that was found.
    faults : pandas.DataFrame
        A row for each fault and series: fault, population, sex, first_age, last_age, first_year.
    """

    problems: tuple[str, ...]
    faults: pd.DataFrame
    _scope: str

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def _headline(self) -> str:
        return f"The forecast {self._scope} {'passed' if self.ok else 'FAILED'} its check."

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *(f"- {line}" for line in self.problems)])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in self.problems)
        body = f"<p>{escape(self._headline())}</p>" + (f"<ul>{items}</ul>" if items else "")
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def check(projection: Projection, horizon: int) -> Check:
    grid, last = age_grid(projection), last_fitted_year(projection)
    findings, far = list(find_faults(projection, horizon)), projection.extrapolations(horizon)
    rows: list[tuple[object, ...]] = [
        (one.fault, one.population, one.sex, *one.ages(grid)[[0, -1]], last + one.years_ahead) for one in findings
    ]
    sexes = projection.data.mask["sex"].values.tolist()
    rows += [
        ("covariate out of range", one.population, sex, *grid.ages[[0, -1]], one.year) for one in far for sex in sexes
    ]
    earliest = {one.covariate: one.message for one in sorted(far, key=lambda one: -one.year)}
    texts = (*problems(projection, findings), *earliest.values())
    return Check(texts, pd.DataFrame(rows, columns=_COLUMNS), f"by {projection.name} to {last + horizon}")
