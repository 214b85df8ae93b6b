"""Whether a fit can be trusted, and what to try if not."""

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmort.inference.sampler.convergence import rhat_and_ess

MAX_RHAT, MIN_ESS = 1.01, 400
# Among hundreds of parameters of a converged run, a few pass 1.01 by chance: this share may, as far as this value.
_CHANCE_SHARE, _CHANCE_RHAT = 0.01, 1.02
# R-hat seldom passes 1.01 once the slowest parameter has this many effective draws.
_AMPLE_ESS = 2 * MIN_ESS
_STUCK_RHAT, _HIGHEST_ACCEPT = 1.2, 0.999
# Beyond this R-hat the chains sample different things. Short ones pass it by chance, so it rises as they shorten.
_FAILED_RHAT, _CHANCE_DRAWS, _FAILED_RHAT_IF_SHORT = 1.1, 20, 1.5
_FAILED_DIVERGENCES, _FAILED_APPROXIMATION, _FEWEST_DRAWS = 0.2, 3.0, 8


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The verdict on a fit. Printing it gives the advice.

    Attributes
    ----------
    ok : bool
        For NUTS: R-hat, effective sample size and divergences all pass. For Laplace: the approximation passes its
        check. For a point estimator: it converged. And there are no `failures`.
    failures : tuple of str
        Why the fit has failed badly, so that it is valued only with `force=True`.
    max_rhat, min_ess : float
        The worst rank-normalised R-hat and bulk effective sample size of any parameter; NaN unless by NUTS.
    min_tail_ess : float
        The worst effective sample size of any parameter's 5% or 95% quantile; NaN unless by NUTS, or if the fit was
        saved without it.
    divergences : int
    approximation_error : float
        For Laplace, the estimated error of the worst parameter's mean or spread, in standard deviations; else NaN.
    overdispersion : float
        The variance of the deaths about the fit, as a multiple of what the likelihood allows.
    problems : tuple of str
        Lesser reasons why `ok` is False, each with what to try.
    notes : tuple of str
        Signs that the model, rather than its estimation, may be at fault.
    """

    method: str
    problems: tuple[str, ...] = ()
    max_rhat: float = math.nan
    min_ess: float = math.nan
    divergences: int = 0
    approximation_error: float = math.nan
    overdispersion: float = math.nan
    notes: tuple[str, ...] = ()
    min_tail_ess: float = math.nan
    failures: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not (self.problems or self.failures)

    def __repr__(self) -> str:
        return "\n".join([headline(self), *(f"- {line}" for line in (*self.failures, *self.problems, *self.notes))])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(line)}</li>" for line in (*self.failures, *self.problems, *self.notes))
        return f"<p>{html.escape(headline(self))}</p>" + (f"<ul>{items}</ul>" if items else "")


def failures_of_run(found: Diagnostics, chains: int, draws: int) -> list[str]:
    """Judged from the figures alone, which every saved fit has."""
    failures = []
    if found.max_rhat > min(_FAILED_RHAT + _CHANCE_DRAWS / draws, _FAILED_RHAT_IF_SHORT):
        mend = "Use the default draws= and tune=" if draws < 1000 else "Try a simpler model, or tighter priors"
        failures.append(f"Its chains are far apart (R-hat {found.max_rhat:.2f}), so they are no posterior. {mend}.")
    if found.method == "nuts" and math.isnan(found.max_rhat) and draws >= _FEWEST_DRAWS:
        failures.append("Its chains never moved. Check any priors that you replaced.")
    if (share := found.divergences / (chains * draws)) > _FAILED_DIVERGENCES:
        failures.append(f"{share:.0%} of its draws diverged. Raise target_accept, or try a simpler model.")
    if found.approximation_error > _FAILED_APPROXIMATION:
        failures.append(f"Its approximation is out by over {_FAILED_APPROXIMATION:g} sd. Use method='nuts'.")
    return failures


def headline(found: Diagnostics) -> str:
    return "FAILED BADLY, so it is not valued without force=True. " * bool(found.failures) + _verdict(found)


def _verdict(found: Diagnostics) -> str:
    if found.method == "laplace":
        verdict = "passed" if not found.problems else "FAILED"
        return f"The Laplace approximation {verdict} its check: error about {found.approximation_error:.2f} sd."
    if found.method != "nuts":
        # The problems of the other methods may lie in the data, as deaths that are reported late do.
        return f"{'IN DOUBT' if found.problems else 'Converged'} ({found.method})."
    verdict = "Converged" if not found.problems else "NOT converged"
    tails = "" if math.isnan(found.min_tail_ess) else f" ({found.min_tail_ess:,.0f} in the tails)"
    figures = f"largest R-hat {found.max_rhat:.3f}, smallest ESS {found.min_ess:,.0f}{tails}"
    return f"{verdict}: {figures}, {found.divergences} divergences."


def diagnose_chains(
    parameters: Mapping[str, np.ndarray], diverging: np.ndarray, target_accept: float | None = None, thin: int = 1
) -> Diagnostics:
    """From each parameter's (chain, draw, ...) array. The advice goes beyond the run's `target_accept` and `thin`."""
    chains, draws = diverging.shape
    found = {name: rhat_and_ess(values.reshape(chains, draws, -1)) for name, values in parameters.items()}
    names = np.concatenate([[name] * len(rhat) for name, (rhat, *_) in found.items()])
    rhat, ess, tail_ess = (np.concatenate(column) for column in zip(*found.values(), strict=True))
    divergences, problems = int(diverging.sum()), []
    if not all(np.isfinite(values).all() for values in parameters.values()):
        problems.append("Some draws are not finite. Try a simpler model, or tighter priors.")
    if np.isnan(rhat).all():
        short = "There are too few draws to judge. Use draws=1000."
        problems.append(
            short if draws < _FEWEST_DRAWS else "The chains never moved. Check any priors that you replaced."
        )
        return Diagnostics("nuts", tuple(problems), divergences=divergences)
    tail_ess = np.where(np.isnan(tail_ess), ess, tail_ess)
    worst, slowest, roughest = int(np.nanargmax(rhat)), int(np.nanargmin(ess)), int(np.nanargmin(tail_ess))
    by_chance = (rhat > MAX_RHAT).sum() <= _CHANCE_SHARE * np.isfinite(rhat).sum() and rhat[worst] <= _CHANCE_RHAT
    longer = f"draws={_enough_draws(draws * thin, min(ess[slowest], tail_ess[roughest]))}"
    if chains < 2:
        problems.append("One chain cannot show that the sampler has converged. Use chains=4.")
    if not by_chance:
        stuck = rhat[worst] > _STUCK_RHAT and draws * thin >= 1000
        advice = "They may be in different modes, which more draws seldom mend: try a simpler model, or a tighter prior"
        problems.append(
            f"The chains disagree on {names[worst]} (R-hat {rhat[worst]:.3f}). {advice if stuck else f'Use {longer}'}."
        )
    if ess[slowest] < MIN_ESS:
        problems.append(
            f"{names[slowest]} has an effective sample size of {ess[slowest]:.0f}, below {MIN_ESS}, so its intervals "
            f"are rough. Use {longer}."
        )
    elif tail_ess[roughest] < MIN_ESS:
        problems.append(
            f"{names[roughest]} has an effective sample size of {tail_ess[roughest]:.0f} in its tails, below "
            f"{MIN_ESS}, so its outer quantiles are rough. Use {longer}."
        )
    if divergences:
        problems.append(
            f"{divergences} of {diverging.size:,} draws diverged, so a tail of the posterior may be missed. "
            + _against_divergences(target_accept)
        )
    figures = float(rhat[worst]), float(ess[slowest]), divergences
    return Diagnostics("nuts", tuple(problems), *figures, min_tail_ess=float(tail_ess[roughest]))


def higher_target_accept(used: float) -> float:
    """With a quarter of the rejections; `used` itself if that is as high as is of any use."""
    return max(min(round(1 - (1 - used) / 4, 3), _HIGHEST_ACCEPT), used)


def _enough_draws(iterations: int, ess: float) -> int:
    """At least twice as many as each chain made, in round thousands."""
    return 1000 * math.ceil(iterations * float(np.clip(_AMPLE_ESS / ess, 2, 10)) / 1000)


def _against_divergences(used: float | None) -> str:
    if used is None:
        return "Raise target_accept, or try a simpler model."
    if (higher := higher_target_accept(used)) > used:
        return f"This run had target_accept={used:g}: try {higher:g}, or a simpler model."
    return f"This run had target_accept={used:g} already, so try a simpler model, or tighter priors on its scales."
