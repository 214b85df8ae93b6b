"""A checked model definition: a sum of terms, each an age factor times a time factor."""

from dataclasses import dataclass, field

from bayesmort.modelling.families.base import Family
from bayesmort.modelling.families.links import Link
from bayesmort.modelling.parameters.priors import Prior
from bayesmort.modelling.parameters.series import SERIES_DIMS, By
from bayesmort.modelling.processes.base import Process, TimeFactor
from bayesmort.modelling.spec.outlook import CatchUp, Jumps

CLASSICAL_ESTIMATORS = ("svd", "wls", "two_step")
# The end of a trend window that runs to the end of the data.
NO_LAST_YEAR = 9999

# The fixed age shapes, each with its degree as a polynomial in age (None where it is not one).
SHAPE_DEGREES = {
    "constant": 0,
    "linear": 1,
    "reversed": 1,
    "to_pivot": 1,
    "quadratic": 2,
    "below_mean": None,
    "splines": None,
    "fading": None,
}


@dataclass(frozen=True)
class AgeFactor:
    """A free function of age, which has a `name`, or a fixed one, which has a `shape`."""

    name: str = ""
    shape: str = ""
    by: By = ()
    mixed: bool = False
    smooth: bool = False
    splines: int | None = None
    pivot: float | None = None
    # Between which the shape "fading" falls from 1 to 0: the frail die first, and take a cohort's mark with them.
    fading: tuple[float, ...] = (60.0, 110.0)
    # Whether an open group has a spline of its own: its rate does not move as the age next to it does.
    open_apart: bool = False
    # "sum", "sum_each", "unit" or "none". This and the next three are derived by `identification` unless given.
    scale: str = ""
    # Terms to whose age factors this one is orthogonal.
    orthogonal_to: tuple[str, ...] = ()
    # Those of them whose period factor can absorb the part removed.
    sheared_into: tuple[str, ...] = ()
    # Later terms along whose age factors this one is held still, where two factors could rotate both ways.
    held_against: tuple[str, ...] = ()

    @property
    def free(self) -> bool:
        return bool(self.name)


@dataclass(frozen=True)
class Term:
    """One summand of the predictor. With no time factor it is a level."""

    name: str
    age: AgeFactor
    time: TimeFactor | None
    # A level that is multiplied by the log of each year's life expectancy.
    linked: bool = False
    # Left out by the point estimators, and where the data cannot carry it.
    optional: bool = False

    @property
    def kind(self) -> str:
        return self.time.kind if self.time else "level"

    @property
    def time_by(self) -> By:
        return self.time.by if self.time else ()

    @property
    def process(self) -> Process | None:
        return self.time.process if self.time else None

    @property
    def pools_series(self) -> bool:
        return self.process is not None and self.process.pools_series

    @property
    def stationary(self) -> bool:
        return self.time is not None and not self.time.integrated

    @property
    def mixed(self) -> bool:
        return self.age.mixed or (self.time is not None and self.time.mixed)

    @property
    def by(self) -> By:
        """The dims along which the term as a whole varies."""
        return tuple(dim for dim in SERIES_DIMS if self.mixed or dim in self.age.by or dim in self.time_by)

    @property
    def pooled_dims(self) -> By:
        """The dims over which one scale serves several series' age factors, because they share the time factor."""
        if self.age.scale not in ("sum", "unit"):
            return ()
        return tuple(dim for dim in self.age.by if dim not in self.time_by)


@dataclass(frozen=True)
class Spec:
    """Everything that defines a model, apart from the data."""

    name: str
    title: str
    formula: str
    source: str
    use: str
    family: Family
    link: Link
    terms: tuple[Term, ...]
    aliases: tuple[str, ...] = ()
    estimators: tuple[str, ...] = ()
    min_series: int = 1
    priors: tuple[tuple[str, Prior], ...] = ()
    clusters: int | None = None
    # Rows of (population, sex or None for every sex, weights).
    memberships: tuple[tuple[str, str | None, tuple[float, ...]], ...] = ()
    shocks: tuple[int, ...] = ()
    exclude_years: tuple[int, ...] = ()
    # Rows of (population, sex, age, year).
    exclude_cells: tuple[tuple[str, str, int, int], ...] = ()
    # Years that count only in part, with their weights.
    year_weights: tuple[tuple[int, float], ...] = ()
    pandemic: int | None = None
    # Whether an open group is taken for the many ages that it holds, and not for one.
    open_group: bool = False
    # The keys that a fit settled from its data and method, since nobody had named them.
    by_default: tuple[str, ...] = ()
    jumps: Jumps | None = None
    catch_up: CatchUp | None = None
    # A number of final years, or the first and last year.
    trend_window: int | tuple[int, int] | None = None
    # For Linear-Link: the age of its life expectancy, below which the data are left out.
    start_age: int | None = None
    # How the `common_term` is estimated, "pooled" or "joint"; None leaves it to the method and the priors.
    common: str | None = None
    # The definition as JSON, which parses back to this spec; it is what a saved fit holds.
    document: str = field(default="", repr=False, compare=False)

    @property
    def likelihood(self) -> str:
        return self.family.name

    def term(self, name: str) -> Term:
        return next(term for term in self.terms if term.name == name)

    def terms_of(self, *kinds: str) -> list[Term]:
        return [term for term in self.terms if term.kind in kinds]

    @property
    def common_term(self) -> Term | None:
        """The term of an estimated age factor and one trend for all series, if stationary terms compete with it."""
        periods = self.terms_of("period")
        trending = [term for term in periods if not term.stationary]
        if len(trending) == 1 < len(periods) and trending[0].age.free and not trending[0].by and not trending[0].mixed:
            return trending[0]
        return None

    @property
    def linear_link(self) -> bool:
        """Whether the rates follow from a life expectancy."""
        return any(term.linked for term in self.terms)

    @property
    def pairs_sexes(self) -> bool:
        return any(term.time and "sexes" in term.time.correlate for term in self.terms)

    @property
    def joint(self) -> bool:
        """Whether the series must be estimated together: more ties them than the correlation of the sexes."""
        for term in self.terms:
            if term.mixed or (term.age.free and term.age.by != SERIES_DIMS):
                return True
            time = term.time
            if time is None or time.kind in ("line", "shock", "excess"):
                continue
            if time.by != SERIES_DIMS or "series" in time.correlate or term.pools_series:
                return True
        return False
