"""What the terms share whose time factor is estimated, and follows a process."""

import re
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np

from bayesmort._errors import BayesmortError, unknown
from bayesmort._tables import TomlTable, check_keys, choice, subset, typed
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.factors.age import AgeFactor, AgePrior
from bayesmort.modelling.factors.keys import by_in, name_in
from bayesmort.modelling.factors.paths import Path
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.variables import Axis, Values
from bayesmort.modelling.processes.base import PROCESSES, Dynamics, Process, Setting, TimeFactor
from bayesmort.modelling.terms.base import ModelLayout, Term

_USUAL_FREEDOM = 5
_POLYNOMIALS = {"nothing": -1, "mean": 0, "linear": 1, "quadratic": 2}


class PathTerm(Term):
    """Its time factor is a `Path`."""

    path_type: ClassVar[type[Path]] = Path

    def time_rank(self, layout: ModelLayout) -> Axis:
        if self.age.shape != "splines":
            return None
        return f"{self.time.name}_spline", np.arange(1, len(layout.shapes[self.name]) + 1)

    def path(self, layout: ModelLayout) -> Path:
        unit, rank = layout.unit(self), self.time_rank(layout)
        is_level = self.is_period and self.age.shape in ("constant", "splines")
        first = (-4.0, 3.0) if is_level else (0.0, (5 if self.age.free else 2) * unit)
        level_time = layout.level_time if layout.level_varies else None
        return self.path_type(self.time, layout.grid, self.dynamics(layout, unit, rank), rank, first, level_time)

    def dynamics(self, layout: ModelLayout, unit: float, rank: Axis) -> Dynamics:
        assert self.process
        grid, terms = layout.grid, layout.terms
        labels = self.path_type.labels_of(grid)[self.path_type.span_of(self.time, grid)]
        ages = layout.shapes.get(self.name, np.ones((1, len(grid.ages)))), grid.midpoints, grid.open_ended
        window = layout.trend_window if self.is_period else None
        earlier = [layout.paths[other.name].process for other in self.partners(terms)]
        group_size = len(earlier) + 1 + sum(self in other.partners(terms) for other in terms)
        return self.process.dynamics(
            Setting(
                self.time,
                grid,
                layout.priors,
                labels,
                unit,
                rank,
                *ages,
                window,
                earlier,
                group_size,
                self.age.open_apart,
            )
        )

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
        own, where = table[cls.axis], f"[terms.{name}] {cls.axis}"
        of_processes = {key for process in PROCESSES.values() if not cls.by_cohort for key in process.keys}
        check_keys(own, where, [*cls.keys, *sorted(of_processes)])
        factor, by = name_in(own, where), by_in(own, where)
        process = _process(typed(own, "process", str, where, cls.usual_process), cls.axis, own, where)
        for key in sorted(of_processes - set(process.keys)):
            if own.get(key):
                takers = processes_that(lambda other, key=key: key in other.keys and cls.axis in other.kinds)
                raise BayesmortError(
                    f"{where}: this process takes no `{key}`; only {takers} does. Drop one of the two."
                )
        time = TimeFactor(
            factor,
            by,
            process,
            correlate=subset(own, "correlate", ("factors", "series", "sexes"), where),
            share=subset(own, "share", by, where),
            mixed=typed(own, "mixed", bool, where, False),
            freedom=_freedom(typed(own, "innovations", str, where, "normal"), where),
            remove=_POLYNOMIALS.get(choice(own, "remove", _POLYNOMIALS, "")),
            bayesian_remove=_POLYNOMIALS.get(choice(own, "bayesian_remove", _POLYNOMIALS, "")),
        )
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


def processes_that(chosen: Callable[..., bool]) -> str:
    return " or ".join(repr(name) for name, process in PROCESSES.items() if chosen(process))


def _process(text: str, axis: str, table: TomlTable, where: str) -> Process:
    """Such as "ar1" or "arima(1,1,0)"."""
    call = re.fullmatch(r"(\w+)\((.*)\)", text.replace(" ", "").lower())
    process = PROCESSES.find(call[1] if call else text, where).configured(call[2] if call else None, table, where)
    if process is None or axis not in process.kinds:
        raise unknown(f"process in {where}:", text, [name for name, one in PROCESSES.items() if axis in one.kinds])
    return process


def _freedom(innovations: str, where: str) -> float | None:
    found = re.fullmatch(r"student_t(?:\((\d+\.?\d*)\))?", innovations.replace(" ", ""))
    if not found and innovations != "normal":
        raise unknown(f"innovations in {where}:", innovations, ("normal", "student_t", "student_t(5)"))
    freedom = float(found[1] or _USUAL_FREEDOM) if found else None
    if freedom is not None and not 3 <= freedom <= 100:
        raise BayesmortError(f"{where}: Student-t innovations take from 3 to 100 degrees of freedom, not {freedom:g}.")
    return freedom
