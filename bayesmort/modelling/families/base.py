"""What every likelihood provides, and the register of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import minimize

from bayesmort._registry import Registry
from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand
from bayesmort.modelling.families.links import LOG, LOGIT, LOGIT_Q, Link
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.priors import Prior, parse_prior
from bayesmort.modelling.parameters.variables import Values

_TINY, _STEP = 1e-300, 1e-4


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of a cell's deaths, given its central exposure and rate. Subclass it, and `bm.register` that.

    Each parameter named in `priors` has one value for each series, and reaches the methods as a keyword argument.
    All arguments broadcast, and deaths may be fractional. Only `log_kernel`, `draw` and `variance` need be written.

    Attributes
    ----------
    name : str
        What `likelihood=` calls it.
    priors : dict
        Its parameters' default priors, written as for `bm.model`.
    """

    name: ClassVar[str]
    priors: ClassVar[Mapping[str, object]] = {}
    # The first is the default.
    links: ClassVar[tuple[Link, ...]] = (LOG, LOGIT, LOGIT_Q)
    # The family that adds extra variation between cells to this one, and takes its links.
    overdispersed: ClassVar[str | None] = None
    # The kernel's instruction for the same density, as a fast path.
    instruction: ClassVar[int | None] = None

    @abstractmethod
    def log_kernel(self, xp: Arrays, deaths: Array, exposure: Array, log_rate: Array, /, *_: Any, **own: Any) -> Array:
        """The log probability of the deaths, less `log_constant`.

        Use only + - * / and `xp.exp`, `log`, `log1p`, `sqrt`, `softplus` and `gammaln`: the one formula then serves
        NumPy, the sampler and PyMC.
        """

    def log_constant(self, xp: Arrays, deaths: Array, exposure: Array, /, *_: Any, **own: Any) -> Operand:
        """Terms of the log probability that are free of the rate, if kept apart to spare the point estimators."""
        return 0.0

    @abstractmethod
    def draw(self, rng: np.random.Generator, exposure: np.ndarray, rates: np.ndarray, /, *_: Any, **own: Any) -> Array:
        """Random deaths with the mean exposure times rate; both have the result's shape."""

    @abstractmethod
    def variance(self, exposure: np.ndarray, rates: np.ndarray, /, *_: Any, **own: Any) -> np.ndarray:
        """Of the deaths."""

    @property
    def default_priors(self) -> dict[str, Prior]:
        """`priors`, checked."""
        return {name: parse_prior(name, table) for name, table in self.priors.items()}

    def natural(self, rates: np.ndarray) -> np.ndarray:
        """What the mass takes in place of `log_rate`."""
        return np.log(np.maximum(rates, _TINY))

    def log_density(
        self, xp: Arrays, deaths: Array, exposure: Array, natural: Array, own: Mapping[str, Array]
    ) -> Array:
        """The log probability of the deaths, with its constant."""
        return self.log_kernel(xp, deaths, exposure, natural, **own) + self.log_constant(xp, deaths, exposure, **own)

    def log_total(self, xp: Arrays, natural: Array) -> Operand:
        """The log of the density's sum over all deaths, which scores take off so that families can be compared."""
        return 0.0

    def log_mass(
        self, deaths: np.ndarray, exposure: np.ndarray, rates: np.ndarray, own: Mapping[str, Array], comparable: bool
    ) -> np.ndarray:
        """The same from the rates, in NumPy. A `comparable` one is less `log_total`."""
        natural = self.natural(rates)
        with np.errstate(invalid="ignore"):  # masked cells are NaN
            mass = self.log_density(NUMPY, deaths, np.maximum(exposure, _TINY), natural, own)
            mass = mass - self.log_total(NUMPY, natural) if comparable else mass
        return np.where(too_many, -np.inf, mass) if np.any(too_many := deaths > self.most_deaths(exposure)) else mass

    def score_and_weight(
        self, deaths: np.ndarray, exposure: np.ndarray, natural: np.ndarray, own: Mapping[str, Array]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log mass's slope on the natural scale, and its expected curvature, negated."""
        above, below = (self.log_kernel(NUMPY, deaths, exposure, natural + step, **own) for step in (_STEP, -_STEP))
        rates = np.exp(natural)
        return (above - below) / (2 * _STEP), (exposure * rates) ** 2 / self.variance(exposure, rates, **own)

    def expected(self, deaths: np.ndarray, exposure: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The deaths and exposure that these rates would fit exactly."""
        return exposure * rates, exposure

    def at_risk(self, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """What the kernel's instruction takes beside the deaths."""
        return exposure

    def most_deaths(self, exposure: np.ndarray) -> np.ndarray | float:
        """That any rate could give."""
        return np.inf

    def estimate(self, deaths: np.ndarray, exposure: np.ndarray, rates: np.ndarray, *, pilot: bool) -> Values:
        """One series' parameters by maximum likelihood. A `pilot`'s need only be a safe start for a sampler."""
        priors = self.default_priors

        def at(free: np.ndarray) -> Values:
            return {name: densities.constrain(NUMPY, priors[name], x)[0] for name, x in zip(priors, free, strict=True)}

        start = [float(densities.unconstrain(one, np.array(densities.typical(one)))) for one in priors.values()]
        reach = 2 if pilot else 12
        bounds = [(middle - reach, middle + reach) for middle in start]
        found = minimize(
            lambda free: -self.log_mass(deaths, exposure, rates, at(free), False).sum(), start, bounds=bounds
        )
        return at(found.x)


FAMILIES: Registry[Family] = Registry("likelihood", "bayesmort.modelling.families")


def registered[F: type[Family]](family: F) -> F:
    FAMILIES.add(family.name, family())
    return family
