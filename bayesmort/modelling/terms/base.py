"""What every term provides, and the register of their kinds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort._registry import Registry
from bayesmort._tables import Document, KeyCheck, TomlTable, read
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.data.panel import MortalityData
from bayesmort.modelling.factors.age import AgeFactor, AgePrior
from bayesmort.modelling.factors.keys import read_by
from bayesmort.modelling.factors.paths import Path
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.constraints import SoftConstraint
from bayesmort.modelling.parameters.series import By, covers, first_dim
from bayesmort.modelling.parameters.slots import Priors, Slot, slots_for
from bayesmort.modelling.parameters.variables import Axis, Values, Variable, axes
from bayesmort.modelling.processes.base import Process, TimeFactor

# Writes the value of an option of `bm.model` into a model's tables.
type OptionWriter = Callable[[Document, object], None]
# A random stream for each purpose.
type Streams = Callable[[str], np.random.Generator]


class ModelLayout(Protocol):
    """What a term sees of the model and the data that it is part of."""

    data: MortalityData
    grid: Grid
    priors: Priors
    terms: list["Term"]
    # By term, the paths of those before it, and the (rank, age) values of each fixed age factor.
    paths: dict[str, Path]
    shapes: dict[str, np.ndarray]
    # Flags the years whose rates are no guide to the trend, and those left out.
    passing: np.ndarray
    excluded: np.ndarray
    level_varies: bool

    @property
    def level_time(self) -> np.ndarray: ...
    @property
    def trend_window(self) -> np.ndarray | None: ...
    def unit(self, term: "Term") -> float: ...


class Default(NamedTuple):
    """A treatment that a fit applies unasked."""

    # What it treats, how to do without it, and its key's value in a textbook model.
    treats: str
    otherwise: str
    off: object
    # That value where a prior of one of its parameters takes it for granted.
    on: object = None


@dataclass(frozen=True)
class Term:
    """A kind of term: an age factor times a time factor. Subclass it, and `bm.register` that.

    For an estimated age pattern times a function of the year, give a `key` and `over_time`. A model file then selects
    it by that key, beside `age`. The package's own kinds override the other methods too.

    Attributes
    ----------
    key : str
        What model files call it.
    keys : tuple of str
        The numbers that its table must give.
    priors : dict
        Its parameters' default priors, written as for `bm.model`. "pace" of the term reform is `reform_pace`.
    """

    name: str
    age: AgeFactor
    time: TimeFactor
    # Left out by the point estimators, and where the data cannot carry it.
    optional: bool = False
    settings: tuple[tuple[str, float], ...] = ()

    key: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()
    priors: ClassVar[Mapping[str, Mapping[str, object]]] = {}
    # The top-level keys that it reads, with what each takes, and its options of `bm.model` beside its own key.
    model_keys: ClassVar[Mapping[str, KeyCheck]] = {}
    options: ClassVar[Mapping[str, OptionWriter]] = {}
    default: ClassVar[Default | None] = None
    # The mean and spread of its age factor a priori: about 10% of a rate for each unit of the time factor.
    age_effect: ClassVar[tuple[float, float]] = 0.0, 0.1
    # Whether its time factor is estimated under constraints, and whether that runs over years of birth.
    is_index: ClassVar[bool] = False
    by_cohort: ClassVar[bool] = False
    # Of its time factor, if that is a polynomial in the year.
    degree: ClassVar[int | None] = None
    # Whether it lies outside the trend. A top-level key adds such a term to any model.
    passes: ClassVar[bool] = False
    # Whether it is a level that is multiplied by the log of each year's life expectancy.
    linked: ClassVar[bool] = False

    # Reading a model's tables.

    @classmethod
    def claims(cls, table: TomlTable) -> bool:
        """Whether a [terms.NAME] table is of this kind."""
        return cls.key not in cls.model_keys and table.get(cls.key, False) is not False

    @classmethod
    def read(cls, name: str, age: AgeFactor, table: TomlTable, document: TomlTable) -> Self:
        """The term of a table that it claims. Its key may just be true, if it needs no numbers."""
        own, where = table.get(cls.key, True), f"[terms.{name}] {cls.key}"
        checks: dict[str, KeyCheck] = dict.fromkeys(cls.keys, (-1e300, 1e300))
        given = read({} if own is True else own, where, **checks, **({"by": read_by} if cls.priors else {}))
        if lacking := [key for key in cls.keys if key not in given]:
            raise BayesmortError(f"{where} needs a number for {lacking[0]!r}.")
        return cls(name, age, TimeFactor(by=given.get("by", ())), settings=tuple((key, given[key]) for key in cls.keys))

    @classmethod
    def implied(cls, document: TomlTable, terms: Sequence["Term"]) -> list[Self]:
        """The terms that its top-level keys add to the others. It refuses keys that make no sense with them."""
        return []

    @classmethod
    def settle(cls, document: TomlTable, terms: Sequence["Term"], grid: Grid, bayesian: bool) -> Document:
        """The top-level keys that a fit sets from its data and method."""
        return {}

    @classmethod
    def warnings(cls, document: TomlTable, layout: ModelLayout) -> list[str]:
        """What the data show that the model's options keep it from treating."""
        return []

    # Its place among the other terms.

    @property
    def is_level(self) -> bool:
        """Whether it is an age pattern alone."""
        return self.degree == 0

    @property
    def is_period(self) -> bool:
        """Whether its time factor is an index over the years."""
        return self.is_index and not self.by_cohort

    @property
    def is_regressor(self) -> bool:
        """Whether its time factor is a given path, of which a period index could hold any multiple."""
        return not (self.is_index or self.passes or self.degree is not None)

    @property
    def process(self) -> Process | None:
        """What carries its time factor forward."""
        return self.time.process

    @property
    def pools_series(self) -> bool:
        """Whether its process's scales serve all series."""
        return self.process is not None and self.process.pools_series

    @property
    def stationary(self) -> bool:
        """Whether its time factor has no trend."""
        return not self.time.integrated

    @property
    def mixed(self) -> bool:
        """Whether one of its factors is a mixture over clusters."""
        return self.age.mixed or self.time.mixed

    @property
    def by(self) -> By:
        """The dims along which the term as a whole varies."""
        dims = {*self.age.by, *self.time.by, *SERIES_DIMS * self.mixed}
        first = "population" if "population" in dims else first_dim(tuple(dims))
        return tuple(dim for dim in (first, "sex") if dim in dims)

    @property
    def groupings(self) -> set[str]:
        """The groupings of populations that its factors vary by."""
        return {*self.age.by, *self.time.by} - set(SERIES_DIMS)

    @property
    def pooled_dims(self) -> By:
        """The dims over which one scale serves several series' age factors, because they share the time factor."""
        if self.age.scale not in ("sum", "unit"):
            return ()
        return tuple(dim for dim in self.age.by if not covers(self.time.by, (dim,)))

    @property
    def joins_series(self) -> bool:
        """Whether more ties its series together than the correlation of the sexes."""
        shares_time = bool(self.priors or (self.process and not self.passes)) and self.time.by != SERIES_DIMS
        shares_age = self.age.free and self.age.by != SERIES_DIMS
        return shares_age or shares_time or "series" in self.time.correlate or self.pools_series

    @property
    def year_weights(self) -> dict[int, float]:
        """The years in which it takes up the rates' departure from the trend, with the share that it leaves."""
        return {}

    @property
    def passing_years(self) -> range:
        """The years that an excess of its own makes no guide to the trend."""
        return range(0)

    def spares(self, grid: Grid) -> bool:
        """Whether that excess is so small in all these populations that its years still set their level."""
        return False

    def partners(self, terms: Sequence["Term"]) -> list["Term"]:
        """The earlier terms with whose innovations this one's are correlated."""
        return []

    # Its variables and their priors.

    def slots(self, terms: Sequence["Term"], windowed: bool) -> Iterator[Slot]:
        """Its places for priors, given whether the model has a trend window."""
        if self.age.free:
            unconstrained = self.age.scale == "none" and not self.age.smooth and not self.passes
            yield Slot(self.age.name, None, only="" if unconstrained else "Normal")
        if self.process:
            yield from self.process.slots(self.time, windowed and self.is_period, bool(self.partners(terms)))
        yield from slots_for(self.priors, f"{self.name}_")

    def present(self, grid: Grid) -> bool:
        """Whether it has a part in a model of these data."""
        return True

    def check(self, grid: Grid, model: str) -> None:
        """Refuse data that it would misread."""

    def check_point_fit(self, years: np.ndarray) -> None:
        """Refuse, if only a posterior can estimate it."""
        if self.priors:
            raise BayesmortError(
                f"The point estimators cannot estimate the parameters of [terms.{self.name}]. Use method='laplace' or "
                "'nuts'."
            )

    def age_rank(self, grid: Grid) -> Axis:
        """The third axis of its age factor, if it has several curves."""
        return None

    def age_prior(self, layout: ModelLayout) -> AgePrior:
        """The Gaussian prior of its age factor: the user's, if that is a plain Normal."""
        given = layout.priors.get(self.age.name)
        if given is not None and given.dist == "Normal" and not given.nested:
            return AgePrior.over(layout.grid.midpoints, given["mu"], given["sigma"], 0.0)
        return self.default_age_prior(layout)

    def default_age_prior(self, layout: ModelLayout) -> AgePrior:
        """Smooth over age."""
        return AgePrior.over(layout.grid.midpoints, *self.age_effect, 0.99)

    def path(self, layout: ModelLayout) -> Path | None:
        """Its time factor's variables, density and future, if that follows a process."""
        return None

    def parameters(self, grid: Grid) -> list[Variable]:
        """Its variables beside its two factors. Each has a prior among its `slots`, or is among its `constants`."""
        return [Variable(f"{self.name}_{suffix}", axes(grid, self.time.by)) for suffix in self.priors]

    def constants(self, grid: Grid) -> Values:
        """Those of its parameters that are given."""
        return {}

    # Its constraints, beyond those that are derived for every index.

    def anchored(self, layout: ModelLayout, pilot: Values) -> Values:
        """The same rates, as the point on which the constraints are anchored."""
        return pilot

    def held_directions(self, age: np.ndarray) -> list[np.ndarray]:
        """Those along which its age factor keeps the value of this one, the pilot's."""
        return []

    def soft_constraints(self, layout: ModelLayout, pilot: Values) -> list[SoftConstraint]:
        """What its time factor keeps from the pilot."""
        return []

    def free_parameters(self, grid: Grid) -> int:
        """How many of its `parameters` the data must determine."""
        return sum(variable.size for variable in self.parameters(grid))

    # Its part of the predictor.

    def over_time(self, xp: Arrays, years: np.ndarray, /, *_: Any, **own: Any) -> Array:
        """The time factor in these years, from its `keys` and parameters. Write it as for `Family.log_kernel`."""
        raise NotImplementedError

    def fitted_time(self, xp: Arrays, layout: ModelLayout, values: Values) -> Array | None:
        """Its time factor over the fitted years; None if it has no part in them."""
        time, averaging = self.future_time(xp, layout, values, layout.grid.years), layout.grid.averaging
        return time if averaging is None else time @ averaging

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> Array | None:
        """The same in later years, from values that hold what was drawn for them."""
        own = dict(self.settings) | {suffix: values[f"{self.name}_{suffix}"] for suffix in self.priors}
        return self.over_time(xp, years.reshape(1, 1, 1, -1).astype(float), **own)

    def future_draws(
        self, layout: ModelLayout, draws: int, horizon: int, streams: Streams
    ) -> dict[Variable, np.ndarray]:
        """What it draws for the future beside its path."""
        return {}

    def sides(self, grid: Grid, values: Values, age: Array, time: Array) -> tuple[Array, Array]:
        """Its age and time factors as each series sees them."""
        return grid.gathered(age, self.age.by), grid.gathered(time, self.time.by)

    # Its description.

    def describe(self) -> dict[str, str]:
        """Rows for the head of a model's display."""
        return {}

    def describe_time(self) -> str:
        """How its time factor moves."""
        if self.process:
            return self.process.describe(self.time)
        return ", ".join([self.key, *(f"{key} {value:g}" for key, value in self.settings)]) * self.is_regressor


TERMS: Registry[type[Term]] = Registry("kind of term", "bayesmort.modelling.terms")


def registered[T: type[Term]](kind: T) -> T:
    TERMS.add(kind.key, kind)
    return kind
