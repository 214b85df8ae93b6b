"""What every process provides, and the register of them.

A `Process` is what a model file states. Laid over data it gives `Dynamics`, and fitted to one curve a `FittedCurve`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar, Protocol, Self

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort._registry import Registry
from bayesmort._tables import KeyCheck, TomlTable, filled
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.priors import Prior, prior
from bayesmort.modelling.parameters.series import By
from bayesmort.modelling.parameters.slots import Priors, Slot
from bayesmort.modelling.parameters.variables import Axis, Values, Variable

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# An estimate's innovations that stand for all that happened before the first year.
PRESAMPLE = 2


@dataclass(frozen=True)
class TimeFactor:
    """A function of year or cohort, as a model file states it. One that is known has no name and no process."""

    name: str = ""
    by: By = ()
    process: "Process | None" = None
    correlate: tuple[str, ...] = ()
    # Dims of `by` along which the process's scale, autocorrelations and correlations do not vary.
    share: By = ()
    mixed: bool = False
    # Whether it is data, and whether those enter as their logarithm.
    observed: bool = False
    log: bool = False
    # The degrees of freedom of Student-t innovations; None for Gaussian ones.
    freedom: float | None = None
    # The highest degree of polynomial that is constrained away: -1 for none, 0 for the mean.
    remove: int | None = None
    bayesian_remove: int | None = None

    def removed_degree(self, bayesian: bool) -> int:
        degree = self.bayesian_remove if bayesian and self.bayesian_remove is not None else self.remove
        return -1 if degree is None else degree

    @property
    def innovations(self) -> Prior:
        return prior("Normal") if self.freedom is None else prior("StudentT", nu=self.freedom)

    @property
    def integrated(self) -> bool:
        """Whether, in the Bayesian model, its steps are stationary and not its values."""
        return self.process is not None and self.process.integrates(self, bayesian=True)


@dataclass(frozen=True, eq=False)
class Setting:
    """Where a time factor lies in a model of some data."""

    time: TimeFactor
    grid: Grid
    priors: Priors
    # The years or cohorts that the sampler sees, and where they lie among all of them.
    labels: np.ndarray
    span: slice
    # How far the factor must move to move the predictor by about 1.
    unit: float
    rank: Axis
    # The term's (rank, age) fixed shape, or ones.
    shape: np.ndarray
    # 1 for each step that the drift is estimated from, else 0; None where all are.
    window: np.ndarray | None
    # The earlier factors whose innovations this one's are correlated with, and the size of the whole group.
    earlier: Sequence["Dynamics"]
    group_size: int
    # Whether an open group has a spline of its own.
    open_apart: bool = False

    @property
    def centres(self) -> np.ndarray:
        """The mean age of each spline, where the factor is their coefficients."""
        return self.shape @ self.grid.midpoints / np.maximum(self.shape.sum(axis=1), 1e-300)


@dataclass(frozen=True, eq=False)
class Curve:
    """One series' point estimate of a time factor, `known` in some years or cohorts."""

    time: TimeFactor
    label: str
    path: np.ndarray
    known: np.ndarray
    unit: float
    window: np.ndarray | None


# A point estimate's parameters by suffix: each a number, or one for each lag.
type Figures = dict[str, float | tuple[float, ...]]


class FittedCurve(Protocol):
    # The one-step errors, by year; NaN where there is none.
    innovations: np.ndarray

    def draw(self, noise: np.ndarray) -> np.ndarray:
        """Paths over the fitted years and on, from standard normals (path, PRESAMPLE + years + horizon)."""


# With the figures to report.
type Estimated = tuple[FittedCurve, Figures]


class Dynamics(ABC):
    """A process laid over data: a distribution along the last axis, given its own `variables`.

    Its density is that of `increments`: the steps of an integrated path, or the values of a stationary one. One that
    also supplies its precision is sampled non-centred: see the protocols in `inference/coordinates`.
    """

    name: str
    integrated: bool
    variables: list[Variable]
    derived: Sequence[Variable] = ()
    # Those of the variables that scale with the path.
    scaled: Sequence[str] = ()
    tied: By = ()
    # The variable that its steps ease towards, if its pace changes.
    long_run: str | None = None
    # The shocks that several series share, where there are any.
    common: Variable | None = None
    # Of the noise that `simulate` takes.
    fitted_innovations = prior("Normal")
    # The processes of earlier factors, whose innovations this one's are correlated with.
    earlier: Sequence["Dynamics"] = ()
    # Parameters that it holds at given values by itself, and so has no variables for.
    fixed: Mapping[str, Array] = MappingProxyType({})

    def increments(self, path: Array) -> Array:
        return path[..., 1:] - path[..., :-1] if self.integrated else path

    @abstractmethod
    def log_density(self, xp: Arrays, values: Values) -> Array:
        """Of `values[NAME_increments]`."""

    @abstractmethod
    def simulate(self, values: Values, noise: np.ndarray) -> np.ndarray:
        """Increments from the prior, made from standard normal noise of their shape."""

    @abstractmethod
    def extend(self, xp: Arrays, values: Values, path: Array, noise: Values, steps: int, sign: int = 1) -> Array:
        """The next `steps` values after `path`. A sign of -1 says that the path is given in reverse."""

    def start(self, path: np.ndarray) -> Values:
        """Rough values of the variables: what their priors make typical, unless a pilot path shows better."""
        return {one.name: np.array(densities.typical(one.prior)) for one in self.variables if one.prior}

    def derive(self, xp: Arrays, values: Values) -> Values:
        return {}

    def other_starts(self, path: np.ndarray, values: Values) -> list[Values]:
        """Values of some variables that are far from these, and yet suit a pilot path nearly as well."""
        return []

    def future_noise(self, own: Variable) -> dict[str, Variable]:
        """Independent variables, under the keys by which `extend` looks them up. `own` has the future's shape."""
        return {self.name: own}


@dataclass(frozen=True)
class Process(ABC):
    name: ClassVar[str]
    # Whether its scales serve all series. Its prior then identifies it, so that a term of it can be optional.
    pools_series: ClassVar[bool] = False
    # Whether it moves the coefficients of splines in age.
    over_splines: ClassVar[bool] = False
    # Whether it reverts to an estimated mean.
    intercept = False

    @property
    def kinds(self) -> tuple[str, ...]:
        return "period", "cohort"

    @property
    def keys(self) -> Mapping[str, KeyCheck]:
        """With what each takes, the keys of a factor's table that are its fields, or `TimeFactor`'s that it honours."""
        return {}

    def configured(self, given: TomlTable, where: str) -> Self:
        """With the values of its keys."""
        return filled(type(self), {**vars(self), **given})

    def integrates(self, time: TimeFactor, bayesian: bool) -> bool:
        return False

    @abstractmethod
    def describe(self, time: TimeFactor) -> str: ...

    @abstractmethod
    def slots(self, time: TimeFactor, windowed: bool, partnered: bool) -> Iterator[Slot]:
        """Its priors, given whether the model has a trend window, and an earlier factor that this one moves with."""

    @abstractmethod
    def dynamics(self, setting: Setting) -> Dynamics: ...

    def estimate(self, curve: Curve) -> Estimated:
        raise BayesmortError(f"Only a posterior can tell {curve.label} from the other terms.")

    def absorbs(self, time: TimeFactor, common: TimeFactor) -> bool:
        """Whether it could take over the trend of a factor of the same age shape that more series share."""
        return time.integrated

    def chosen_order(self, figures: Mapping[str, np.ndarray]) -> str:
        """What a point estimator chose for one series, from the figures of `estimate`; empty if it had no choice."""
        return ""

    def require_posterior(self, time: TimeFactor) -> None:  # noqa: B027
        """Refuse, if only a point estimator can fit it."""


PROCESSES: Registry[Process] = Registry("process", "bayesmort.modelling.processes")


def registered[P: type[Process]](process: P) -> P:
    PROCESSES.add(process.name, process())
    return process
