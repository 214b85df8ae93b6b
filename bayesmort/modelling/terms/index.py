"""What the terms share whose time factor is estimated, and follows a process."""

import re
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np

from bayesmort._errors import BayesmortError, unknown
from bayesmort._tables import Document, KeyCheck, TomlTable, checked, filled, read
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.factors.age import AgeFactor, AgePrior
from bayesmort.modelling.factors.keys import read_by, read_name
from bayesmort.modelling.factors.paths import Path
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.variables import Axis, Values
from bayesmort.modelling.processes.base import PROCESSES, Process, Setting, TimeFactor
from bayesmort.modelling.terms.base import ModelLayout, Term

_USUAL_FREEDOM = 5
_POLYNOMIALS = ("nothing", "mean", "linear", "quadratic")


def _degree(polynomial: object, where: str) -> int:
    return _POLYNOMIALS.index(checked(polynomial, _POLYNOMIALS, "polynomial", where)) - 1


def read_named(table: object, where: str, /, **checks: KeyCheck) -> Document:
    if "name" not in (given := read(table, where, name=read_name, **checks)):
        raise BayesmortError(f"{where} needs a name of letters, digits and underscores.")
    return given


_KEYS: dict[str, KeyCheck] = {
    "by": read_by,
    "process": str,
    "mixed": bool,
    "remove": _degree,
    "bayesian_remove": _degree,
}


class PathTerm(Term):
    """Its time factor is a `Path`."""

    path_type: ClassVar[type[Path]] = Path

    def time_rank(self, layout: ModelLayout) -> Axis:
        if self.age.shape != "splines":
            return None
        return f"{self.time.name}_spline", np.arange(1, len(layout.shapes[self.name]) + 1)

    def span(self, grid: Grid) -> slice:
        """The years or cohorts that the sampler sees."""
        return slice(None)

    def setting(self, layout: ModelLayout, unit: float) -> Setting:
        grid, terms = layout.grid, layout.terms
        earlier = [layout.paths[other.name].process for other in self.partners(terms)]
        return Setting(
            self.time,
            grid,
            layout.priors,
            (grid.cohorts if self.by_cohort else grid.years)[self.span(grid)],
            self.span(grid),
            unit,
            self.time_rank(layout),
            shape=layout.shapes.get(self.name, np.ones((1, len(grid.ages)))),
            window=layout.trend_window if self.is_period else None,
            earlier=earlier,
            group_size=len(earlier) + 1 + sum(self in other.partners(terms) for other in terms),
            open_apart=self.age.open_apart,
        )

    def path(self, layout: ModelLayout) -> Path:
        unit, is_level = layout.unit(self), self.is_period and self.age.shape in ("constant", "splines")
        first = (-4.0, 3.0) if is_level else (0.0, (5 if self.age.free else 2) * unit)
        return self.path_type(self.setting(layout, unit), first, layout.level_time if layout.level_varies else None)

    def fitted_time(self, xp: Arrays, layout: ModelLayout, values: Values) -> Array:
        return values[self.time.name]

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> Array:
        return values[f"{self.time.name}_future"]


class IndexTerm(PathTerm):
    """A period or cohort index."""

    is_index = True
    # The key of its table, which is also what a process must name among its `kinds`.
    axis: ClassVar[str]
    usual_process: ClassVar[str]

    @classmethod
    def read(cls, name: str, age: AgeFactor, table: TomlTable, document: TomlTable) -> Self:
        where, checks = f"[terms.{name}] {cls.axis}", {key: _KEYS[key] for key in cls.keys if key in _KEYS}
        of_processes = {key: one for each in PROCESSES.values() if not cls.by_cohort for key, one in each.keys.items()}
        given = read_named(table[cls.axis], where, **checks, **of_processes)
        process = _process(given.get("process", cls.usual_process), cls.axis, given, where)
        if refused := [key for key in of_processes if given.get(key) and key not in process.keys]:
            takers = processes_that(lambda other: refused[0] in other.keys and cls.axis in other.kinds)
            raise BayesmortError(
                f"{where}: this process takes no `{refused[0]}`; only {takers} does. Drop one of the two."
            )
        given |= {"process": process, "freedom": _freedom(given.get("innovations", "normal"), where)}
        time = filled(TimeFactor, given | {"share": read_by(list(given.get("share", ())), f"{where} share")})
        if strange := set(time.share) - set(time.by):
            raise unknown(f"entry of share in {where}:", min(strange), time.by)
        if time.share and {"series", "sexes"} & set(time.correlate):
            raise BayesmortError(
                f"{where}: series that `share` their scales cannot also be correlated. Drop one of the two."
            )
        return cls(name, age, time)

    def check(self, grid: Grid, model: str) -> None:
        if grid.open_ended and self.age.shape not in ("", "constant", "splines", "fading"):
            raise open_group_refusal(grid, model, "a known age")

    def default_age_prior(self, layout: ModelLayout) -> AgePrior:
        ages = layout.grid.midpoints
        if self.age.scale == "unit":
            return AgePrior.over(ages, 0.0, 1 / np.sqrt(len(ages)), 0.9)
        return AgePrior.over(ages, 1 / len(ages), 1 / len(ages), 0.9)


def open_group_refusal(grid: Grid, model: str, needs: str) -> BayesmortError:
    return BayesmortError(
        f"{model} needs {needs} in each cell, but the top age, {grid.ages[-1]}+, is an open group. "
        f"Leave it out with data.sel(age=slice(None, {grid.ages[-1] - 1}))."
    )


def processes_that(chosen: Callable[[Process], bool]) -> str:
    return " or ".join(repr(name) for name, process in PROCESSES.items() if chosen(process))


def _process(text: str, axis: str, given: TomlTable, where: str) -> Process:
    """Such as "ar1" or "ARIMA(1, 1, 0)"."""
    process = PROCESSES.find(text.replace(" ", "").lower() if "(" in text else text, where)
    if axis not in process.kinds:
        raise unknown(f"process in {where}:", text, [name for name, one in PROCESSES.items() if axis in one.kinds])
    return process.configured(given, where)


def _freedom(innovations: str, where: str) -> float | None:
    found = re.fullmatch(r"student_t(?:\((\d+\.?\d*)\))?", innovations.replace(" ", ""))
    if not found and innovations != "normal":
        raise unknown(f"innovations in {where}:", innovations, ("normal", "student_t", "student_t(5)"))
    freedom = float(found[1] or _USUAL_FREEDOM) if found else None
    if freedom is not None and not 3 <= freedom <= 100:
        raise BayesmortError(f"{where}: Student-t innovations take from 3 to 100 degrees of freedom, not {freedom:g}.")
    return freedom
