"""A checked model definition: a sum of terms, each an age factor times a time factor."""

import json
from dataclasses import dataclass, field

from bayesmort._tables import Document
from bayesmort.modelling.families.base import Family
from bayesmort.modelling.families.links import Link
from bayesmort.modelling.parameters.priors import Prior
from bayesmort.modelling.spec.areas import AreaTerms
from bayesmort.modelling.spec.outlook import CatchUp
from bayesmort.modelling.terms.base import Term

BAYESIAN_METHODS = ("nuts", "laplace")
CLASSICAL_ESTIMATORS = ("svd", "wls", "two_step")
# The end of a trend window that runs to the end of the data.
NO_LAST_YEAR = 9999


@dataclass(frozen=True)
class Spec:
    """Everything that defines a model, apart from the data."""

    family: Family
    link: Link
    terms: tuple[Term, ...]
    name: str = ""
    title: str = ""
    formula: str = ""
    source: str = ""
    use: str = ""
    aliases: tuple[str, ...] = ()
    estimators: tuple[str, ...] = ()
    min_series: int = 1
    # That of a fit which names none.
    method: str = "nuts"
    # With these, the terms are those of the populations' sum.
    areas: AreaTerms | None = None
    priors: tuple[tuple[str, Prior], ...] = ()
    exclude_years: tuple[int, ...] = ()
    # Rows of (population, sex, age, year).
    exclude_cells: tuple[tuple[str, str, int, int], ...] = ()
    # Whether an open group is taken for the many ages that it holds, and not for one.
    open_group: bool = False
    # Whether a Bayesian fit estimates what the terms miss, and carries that forward.
    departures: bool = False
    # The keys that a fit settled from its data and method, since nobody had named them.
    by_default: tuple[str, ...] = ()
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

    def tables(self) -> Document:
        return json.loads(self.document)

    @property
    def sampled(self) -> str:
        """The definition without what comes after sampling, so that models of one posterior have one text."""
        tables = {key: value for key, value in self.tables().items() if key not in ("departures", "by_default")}
        return json.dumps(tables, sort_keys=True)

    @property
    def levels(self) -> list[Term]:
        return [term for term in self.terms if term.is_level]

    @property
    def indices(self) -> list[Term]:
        return [term for term in self.terms if term.is_index]

    @property
    def periods(self) -> list[Term]:
        return [term for term in self.terms if term.is_period]

    @property
    def cohorts(self) -> list[Term]:
        return [term for term in self.terms if term.by_cohort]

    @property
    def covariates(self) -> list[str]:
        return [term.time.name for term in self.terms if term.time.observed]

    @property
    def shocks(self) -> tuple[int, ...]:
        """The years whose departure from the trend passes wholly."""
        return tuple(year for term in self.terms for year, weight in term.year_weights.items() if not weight)

    @property
    def pandemic(self) -> int | None:
        """The first year of an excess that fades."""
        return next((year for term in self.terms for year in term.passing_years), None)

    @property
    def common_term(self) -> Term | None:
        """The term of an estimated age factor and one trend for all series, if stationary terms compete with it."""
        periods = self.periods
        trending = [term for term in periods if not term.stationary]
        if len(trending) == 1 < len(periods) and trending[0].age.free and not trending[0].by:
            return trending[0]
        return None

    @property
    def linear_link(self) -> bool:
        """Whether the rates follow from a life expectancy."""
        return any(term.linked for term in self.terms)

    @property
    def pairs_sexes(self) -> bool:
        return any("sexes" in term.time.correlate for term in self.terms)

    @property
    def joint(self) -> bool:
        """Whether the series must be estimated together: more ties them than the correlation of the sexes."""
        return bool(self.areas) or any(term.joins_series for term in self.terms)

    @property
    def methods(self) -> tuple[str, ...]:
        """The default first. Only priors can tell an area's terms from its region's, so areas have no point fit."""
        points = () if self.areas else ("mle", *self.estimators)
        return tuple(dict.fromkeys((self.method, *BAYESIAN_METHODS, *points)))
