"""What to run next when a run fails its diagnostics: smaller steps or longer chains, as a user would choose."""

from dataclasses import replace

import numpy as np

from bayesmort.backends.native.program import Program
from bayesmort.inference.sampler.diagnostics import MIN_ESS, Diagnostics, higher_target_accept
from bayesmort.inference.sampler.nuts import Chains, Settings

# The effective sample size for which chains are lengthened. They can be lengthened again.
_AIMED_ESS = 1.5 * MIN_ESS
# A further run may take this much work (see Program.work), and hold this many numbers.
_RERUN_WORK, _RERUN_NUMBERS = 4e11, 1e8


def can_pass(settings: Settings) -> bool:
    """A run too short to pass by design is what the caller asked for."""
    return settings.chains >= 2 and settings.chains * settings.draws >= 4 * MIN_ESS


def has_mixed(found: Diagnostics) -> bool:
    """Whether nothing but divergences is at fault."""
    return len(found.problems) == bool(found.divergences)


def more_careful(settings: Settings, found: Diagnostics, steps: float, program: Program) -> Settings | None:
    """After a run of so many `steps` a draw; None if no other is called for, or affordable."""
    if found.ok or not can_pass(settings) or np.isnan(found.min_ess):
        return None
    following = settings
    # A tail far stickier than the bulk is a funnel, where a longer run of the same steps would diverge.
    if found.divergences or found.min_tail_ess < min(MIN_ESS, found.min_ess / 4):
        following, steps = replace(following, target_accept=higher_target_accept(settings.target_accept)), 2 * steps
    if not has_mixed(found):
        longer = np.clip(_AIMED_ESS / min(found.min_ess, found.min_tail_ess), 1, 5)
        following = replace(following, thin=max(round(settings.thin * longer), settings.thin + 1))
    for cheaper in (replace(following, thin=thin) for thin in range(following.thin, settings.thin - 1, -1)):
        work, numbers = cheaper.iterations * steps * program.work, cheaper.iterations * program.inputs
        if cheaper != settings and work <= _RERUN_WORK and numbers <= _RERUN_NUMBERS:
            return cheaper
    return None


def thinned(chains: Chains, was: int, thin: int) -> Chains:
    """What a run thinned by `thin` would have kept so far."""
    kept = np.arange(chains.draws.shape[1] * was // thin) * thin // was
    return Chains(chains.draws[:, kept], {name: one[:, kept] for name, one in chains.statistics.items()})


def worth_keeping(short: Chains, found: Diagnostics) -> Chains | None:
    """Of a run of short trajectories that nearly passed, every second draw: two are worth about one full one."""
    nearly = not found.divergences and min(found.min_ess, found.min_tail_ess) > MIN_ESS / 2
    return thinned(short, 1, 2) if nearly else None
