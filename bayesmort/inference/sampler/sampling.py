"""From a target density to diagnosed draws, by NUTS or by the Laplace approximation."""

import itertools
import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import cast

import numpy as np
from tqdm import tqdm

from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native import kernel
from bayesmort.backends.native.program import Program
from bayesmort.backends.native.tape import Tape, Taped, record
from bayesmort.inference.sampler import nuts
from bayesmort.inference.sampler.diagnostics import Diagnostics, diagnose_chains
from bayesmort.inference.sampler.laplace import Laplace
from bayesmort.inference.sampler.mode import Mode, centred_at, find_mode
from bayesmort.inference.sampler.multimodal import Overlay, weighty_modes
from bayesmort.inference.sampler.reruns import can_pass, has_mixed, more_careful, thinned, worth_keeping
from bayesmort.inference.sampler.rescaling import Rescaling, Skew
from bayesmort.inference.sampler.target import Target

type Named = dict[str, np.ndarray]
# Turns so many points, which it asks for a run at a time, into arrays (draw, ...): all, and those to be diagnosed.
type Expand = Callable[[int, Callable[[slice], np.ndarray]], tuple[Named, Named]]
# A step size, and then the centres, scales and leans of any `Skew`.
type Tuned = list[float]

_MOST_RUNS = 4
# A trial run has so many chains, tuning iterations and draws, and at most this depth of tree.
_TRIAL, _TRIAL_DEPTH, _MOST_TRIALS = nuts.Settings(draws=125, chains=4, tune=60, target_accept=0.8), 6, 3
# A trial is worth making once the squared force that a standard normal would not feel is this large, in a posterior
# small enough for a few directions to matter.
_SURPLUS_FORCE, _FEW_PARAMETERS, _FORCE_PAIRS = 1.0, 5000, 16
# In whitened units. Products of vague factors can hold most of the mass far from the mode.
_FAR_FROM_MODE = 1.5
_DRAWS_TO_LEARN_FROM = 1000
# A trial's iterations count as tuning, but leave at least so many for the step size.
_LEAST_TUNING = 100
# These are enough where an earlier fit gives the step size.
_RETUNING = 40
# In radians. A standard normal forgets a point in a quarter turn, and NUTS would go on for a half to a whole one. That
# helps only directions that the whitening misjudges, so a costly density (see Program.work) is first tried without.
_SHORT_ARC, _COSTLY_WORK = 2.0, 2.5e5
# Seven steps of this length just make the half turn. Longer ones would save none, and diverge sooner in a stiff tail.
_WARY_STEP = 0.51


@dataclass(frozen=True)
class Sampled:
    values: Named  # each (chain * draw, ...)
    statistics: Named
    diagnostics: Diagnostics
    # Whether most of the Monte Carlo error is out of the draws' mean.
    centred: bool = True
    settings: nuts.Settings | None = None
    # Of a run that failed: its points, and some of them whitened, to learn from.
    chains: nuts.Chains | None = None
    white: np.ndarray | None = None
    # Of one that passed at once: what a run on like data may take in place of most of its tuning.
    tuned: Tuned | None = None


class Sampler:
    """Finds the mode and the whitening once; both methods then work on the whitened density."""

    def __init__(self, target: Target, expand: Expand, rng: np.random.Generator, bar: tqdm, for_nuts: bool) -> None:
        """The Laplace approximation needs a sampler that is not `for_nuts`: see `Whitening`."""
        self._target, self._expand, self._rng, self._progress, self._for_nuts = target, expand, rng, bar, for_nuts
        bar.set_postfix_str("loading the sampler, which is compiled once after installing")
        kernel.entry_points()
        rounds = itertools.count(1)
        bar.set_postfix_str("finding the mode")

        def note(point: np.ndarray) -> None:
            bar.set_postfix_str(f"finding the mode: {next(rounds)} rounds done")

        mode = find_mode(target, note)
        if (moved := target.adapt(mode.point)) is not None:
            del mode
            mode = find_mode(target, note, moved)
        self.mode = mode.point if mode.settled else None
        self._spreads = mode.hypers.spreads
        self._step: float | None = None
        self._whiten(weighty_modes(target, mode) if for_nuts else [mode])

    def _whiten(self, modes: list[Mode]) -> None:
        self._overlay = Overlay(self._target, modes, self._for_nuts)
        # Once draws have been learnt from: the density with the whitening mended.
        self._mended: Program | None = None

    @property
    def program(self) -> Program:
        """The whitened density."""
        return self._overlay.program

    def by_laplace(self, count: int) -> Sampled:
        self._progress.set_postfix_str("checking the approximation")
        laplace = Laplace(self._target, self._overlay.whitenings[0], self._spreads, self._rng)
        diagnostics = laplace.check(
            lambda points: self._expand(len(points), points.__getitem__)[1], self.mode is not None
        )
        self._progress.set_postfix_str("drawing")
        return Sampled(self._expand(count, laplace.draws(count))[0], {}, diagnostics)

    def by_nuts(self, settings: nuts.Settings, tuned: Tuned | None = None) -> Sampled:
        """Goes on with smaller steps or longer chains, as a user would, while that is called for and affordable."""
        arc, long = None, settings.iterations >= 2 * _TRIAL.iterations
        if long and self.program.work > _COSTLY_WORK and can_pass(settings):
            arc = _SHORT_ARC
        step, skew = (tuned[0], tuned[1:]) if tuned and can_pass(settings) else (None, [])
        if step and len(skew) == 3 * self._target.hypers.size:
            # The hyperparameters are the same ones. The effects are not, so none of their directions is rescaled.
            self._skew, self._rescaling = Skew(*np.reshape(skew, (3, -1))), Rescaling(np.zeros(1), *np.empty((2, 0)))
            self._mended, self._step = record(self._mended_density, self.program.inputs), step
        elif long and self._needs_trial():
            self._learn(self._trial())
        elif arc:
            # Short trajectories are slow to cross a skewed scale's long tail.
            self._learn(self._trial(arc))
        elif not skew:
            self._step = step
        sampled = self._run(settings, "sampling", None, arc)
        if sampled.diagnostics.ok:
            skew = np.ravel(astuple(self._skew)).tolist() if self._mended else []
            return replace(sampled, tuned=[float(np.median(sampled.statistics["step_size"])), *skew])
        self._step = None
        if arc and sampled.chains and not has_mixed(sampled.diagnostics):
            # The short cut must not cost a fit its verdict, so this run is outside the budget.
            earlier, arc = worth_keeping(sampled.chains, sampled.diagnostics), None
            del sampled
            sampled = self._run(settings, "sampling again", earlier, arc)
        for _ in range(_MOST_RUNS - 1):
            found, steps = sampled.diagnostics, float(sampled.statistics["n_steps"].mean())
            following = more_careful(settings, found, steps, self.program)
            if following is None or sampled.chains is None or (white := sampled.white) is None:
                break
            earlier = None if found.divergences else thinned(sampled.chains, settings.thin, following.thin)
            del sampled
            if self._learn(white):
                earlier, following = None, replace(following, thin=min(following.thin, 2 * settings.thin))
            settings, sampled = following, self._run(following, "sampling again", earlier, arc)
        return sampled

    def _needs_trial(self) -> bool:
        half = np.random.default_rng(0).standard_normal((_FORCE_PAIRS, self.program.inputs))
        white = np.concatenate([half, -half])
        surplus = self.program(white)[1] + white
        if self.program.inputs <= _FEW_PARAMETERS:
            return not np.median(np.sum(surplus**2, axis=1)) < _SURPLUS_FORCE
        return not np.abs(np.median(surplus[:, self._target.effects.span], axis=0)).max() < _FAR_FROM_MODE

    def _trial(self, arc: float | None = None) -> np.ndarray:
        chains = self._sample(_TRIAL, "tuning", arc, maxdepth=_TRIAL_DEPTH)
        return chains.draws.reshape(-1, self.program.inputs)

    def _learn(self, white: np.ndarray) -> bool:
        """Mend the whitening by these draws: centre it among them if they lie far out, and say so; then rescale it."""
        moves, size = 0, self.program.inputs
        # The mean of several modes lies between them, where there is no mass.
        most_moves = _MOST_TRIALS - 1 if len(self._overlay.whitenings) == 1 else 0
        while moves < most_moves and np.abs(white.mean(axis=0)[self._target.effects.span]).max() > _FAR_FROM_MODE:
            self._whiten([centred_at(self._target, self._overlay.colour(white, self._rng).mean(axis=0))])
            white, moves = self._trial(), moves + 1
        gradients, hypers = self.program(white)[1], self._target.hypers.span
        self._skew = Skew.learnt(white[:, hypers], gradients[:, hypers])
        self._rescaling = Rescaling.learnt(*self._skew.removed(white, gradients))
        self._mended = record(self._mended_density, size)
        return moves > 0

    def _mended_density(self, tape: Tape, standard: Taped) -> Taped:
        white, log_jacobian = self._skew(tape, self._rescaling(tape, standard))
        return self._overlay.log_density(tape, cast(Taped, white)) + log_jacobian

    def _sample(self, settings: nuts.Settings, label: str, arc: float | None, **options: float) -> nuts.Chains:
        """With whitened draws."""
        program, seed = self._mended or self.program, int(self._rng.integers(2**62))
        self._progress.set_postfix_str(label)
        chains = nuts.sample(program, settings, seed, self._progress, target_integration_time=arc, **options)
        for chain in chains.draws if self._mended else ():
            chain[...] = self._skew(NUMPY, self._rescaling(NUMPY, chain))[0]
        return chains

    def _run(self, settings: nuts.Settings, label: str, earlier: nuts.Chains | None, arc: float | None) -> Sampled:
        """Each chain's points follow any `earlier` ones, which they make up to the number asked for."""
        size, kept = self.program.inputs, earlier.draws.shape[1] if earlier else 0
        spared = _TRIAL.tune + _TRIAL.draws if self._mended else 0
        tune = max(settings.tune - spared, min(settings.tune, _LEAST_TUNING))
        step = self._step or (_WARY_STEP if self._mended else nuts.LONGEST_STEP)
        asked = replace(settings, draws=settings.draws - kept, tune=min(tune, _RETUNING) if self._step else tune)
        chains = self._sample(asked, label, arc, max_step_size=step)
        self._progress.set_postfix_str("diagnosing")
        statistics, centred, points = chains.statistics, chains.centred, chains.draws
        rows = points.reshape(-1, size)
        white = rows[:: math.ceil(len(rows) / _DRAWS_TO_LEARN_FROM)].copy()
        self._overlay.colour(rows, self._rng)
        if earlier:
            statistics = {name: np.hstack([earlier.statistics[name], new]) for name, new in statistics.items()}
            points = np.hstack([earlier.draws, points])
        del chains, rows
        values, parameters = self._expand(points.size // size, points.reshape(-1, size).__getitem__)
        diagnostics = diagnose_chains(parameters, statistics["diverging"], settings.target_accept, settings.thin)
        failed = () if diagnostics.ok else (nuts.Chains(points, statistics), white)
        return Sampled(values, statistics, diagnostics, centred, settings, *failed)
