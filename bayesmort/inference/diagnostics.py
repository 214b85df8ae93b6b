"""Whether a fit can be trusted, and what to try if not."""

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmort.inference.convergence import rhat_and_ess

MAX_RHAT, MIN_ESS = 1.01, 400
# Among hundreds of parameters of a converged run, a few pass 1.01 by chance: this share may, as far as this value.
_CHANCE_SHARE, _CHANCE_RHAT = 0.01, 1.02


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The verdict on a fit. Printing it gives the advice.

    Attributes
    ----------
    ok : bool
        For NUTS: R-hat, effective sample size and divergences all pass. For Laplace: the approximation passes its
        check. For a point estimator: it converged.
    max_rhat, min_ess : float
        The worst rank-normalised R-hat and bulk effective sample size of any parameter; NaN unless by NUTS.
    divergences : int
    approximation_error : float
        For Laplace, the estimated error of the worst parameter's mean or spread, in standard deviations; else NaN.
    overdispersion : float
        The variance of the deaths about the fit, as a multiple of what the likelihood allows.
    problems : tuple of str
        Why `ok` is False, each with what to try.
    notes : tuple of str
        Doubts about the model rather than about its estimation.
    """

    method: str
    problems: tuple[str, ...] = ()
    max_rhat: float = math.nan
    min_ess: float = math.nan
    divergences: int = 0
    approximation_error: float = math.nan
    overdispersion: float = math.nan
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.problems

    def _headline(self) -> str:
        if self.method == "laplace":
            verdict = "passed" if self.ok else "FAILED"
            return f"The Laplace approximation {verdict} its check: error about {self.approximation_error:.2f} sd."
        verdict = "Converged" if self.ok else "NOT converged"
        if self.method != "nuts":
            return f"{verdict} ({self.method})."
        figures = f"largest R-hat {self.max_rhat:.3f}, smallest ESS {self.min_ess:,.0f}, {self.divergences} divergences"
        return f"{verdict}: {figures}."

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *(f"- {line}" for line in (*self.problems, *self.notes))])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(line)}</li>" for line in (*self.problems, *self.notes))
        return f"<p>{html.escape(self._headline())}</p>" + (f"<ul>{items}</ul>" if items else "")


def diagnose_chains(parameters: Mapping[str, np.ndarray], diverging: np.ndarray) -> Diagnostics:
    """From each parameter's (chain, draw, ...) array."""
    chains, draws = diverging.shape
    found = {name: rhat_and_ess(values.reshape(chains, draws, -1)) for name, values in parameters.items()}
    names = np.concatenate([[name] * len(rhat) for name, (rhat, _) in found.items()])
    rhat, ess = (np.concatenate(column) for column in zip(*found.values(), strict=True))
    divergences, problems = int(diverging.sum()), []
    if not all(np.isfinite(values).all() for values in parameters.values()):
        problems.append("Some draws are not finite. Try a simpler model, or tighter priors.")
    if np.isnan(rhat).all():
        problems.append("There are too few draws, or the chains never moved, so nothing can be judged. Use draws=1000.")
        return Diagnostics("nuts", tuple(problems), divergences=divergences)
    worst, slowest = int(np.nanargmax(rhat)), int(np.nanargmin(ess))
    by_chance = (rhat > MAX_RHAT).sum() <= _CHANCE_SHARE * np.isfinite(rhat).sum() and rhat[worst] <= _CHANCE_RHAT
    if chains < 2:
        problems.append("One chain cannot show that the sampler has converged. Use chains=4.")
    if not by_chance:
        problems.append(
            f"The chains disagree on {names[worst]} (R-hat {rhat[worst]:.3f}). Try more draws; if that does not help, "
            "the data cannot support this structure: try a simpler model, fewer ages, or smooth=True."
        )
    if ess[slowest] < MIN_ESS:
        problems.append(
            f"{names[slowest]} has an effective sample size of {ess[slowest]:.0f}, below {MIN_ESS}, so its intervals "
            "are rough. Use more draws."
        )
    if divergences:
        problems.append(
            f"{divergences} of {diverging.size:,} draws diverged, so a tail of the posterior may be missed. Try "
            "target_accept=0.99, likelihood='negative_binomial', or a simpler model."
        )
    return Diagnostics("nuts", tuple(problems), float(rhat[worst]), float(ess[slowest]), divergences)
