"""Whether a prior contradicts the data: one that the user chose, or the default of a long-run trend.

A posterior under the user's prior cannot tell: a tight prior on a drift is met by a larger volatility, and nothing
looks amiss. So the model is approximated once more without the user's priors. Dividing out the default prior leaves
what the data alone say of each parameter, and a conflict is a small chance that a draw from the user's prior lies as
far out as that. A default has nothing to fall back on, so the fitted trend is compared with trends drawn from it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logit, ndtr

from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.posterior import Posterior
from bayesmort.inference.sampler.mode import find_mode
from bayesmort.inference.sampler.whitening import Whitening
from bayesmort.modelling.parameters.slots import REAL, SIGNED
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.spec.default_priors import own_priors
from bayesmort.modelling.structure.future import stream
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.prior_draws import draw_parameters, draw_whole

# How often a prior that is right is taken for wrong, however many series and ages it serves.
_FALSE_ALARMS = 0.01
# The data have something to say where they shrink the default prior's spread to this share.
_INFORMED = 0.7
_POSTERIOR_DRAWS, _PRIOR_NUMBERS, _PRIOR_DRAWS = 400, 2_000_000, (500, 10_000)
_TREND_DRAWS = 100


def default_conflicts(joint: Joint, posterior: Values) -> list[str]:
    """Where a population's fitted pace lies beyond those that the priors of its long-run trend would make."""
    structure, drifts = joint.structure, list(joint.structure.long_run_terms.values())
    if not drifts or own_priors(structure.spec).keys() & drifts:
        return []
    record, populations = structure.track_record, structure.grid.populations
    with np.errstate(all="ignore"):
        prior_draws = draw_whole(joint, _TREND_DRAWS, stream(0, "default prior conflict"))
    before, after = (record.pace(NUMPY, structure.trend(values))[..., 0, 0, 0] for values in (prior_draws, posterior))
    tail = ndtr(-np.abs(after.mean(axis=0) - before.mean()) / np.sqrt(after.var(axis=0) + before.var()))
    named, worst = populations[2 * tail * tail.size < _FALSE_ALARMS], tail.argmin()
    if not len(named):
        return []
    forecast = "The forecast still eases to the long-run pace."
    if structure.stalls:
        chance = ndtr(structure.stall_probits(posterior))[:, worst].mean()
        forecast = (
            f"By that record the forecast stalls with a chance of {chance:.0%}, and else eases to the long-run pace."
        )
    return [
        f"The default prior for {drifts[0]!r} conflicts with the data ({', '.join(named)}). It puts the yearly fall of "
        f"rates {record.which_ages} in {record.which_years} at {_spread(before, '.1%')}, but the data put it at "
        f"{_spread(after[:, worst], '.1%')}{f' in {populations[worst]}' * (len(named) > 1)}. {forecast} To state the "
        "future pace yourself, give the forecast a long_term_rate."
    ]


def conflicts(joint: Joint) -> list[str]:
    structure, spec = joint.structure, joint.structure.spec
    in_force, ages = joint.priors_in_force(), {term.age.name for term in spec.terms}
    # A fixed age factor is part of the model's form, and sets the scale of its time factor.
    own = [name for name, one in own_priors(spec).items() if name in in_force and not (one.fixed and name in ages)]
    if not own:
        return []
    plain = replace(spec, priors=tuple(pair for pair in spec.priors if pair[0] not in own))
    reference = Joint(structure.with_spec(plain), joint.pilot, joint.held)
    defaults = reference.priors_in_force()
    tested = [v for v in reference.variables if v.name in own and in_force[v.name] != defaults[v.name]]
    # One stream for every fit: the verdict belongs to the model and the data, not to the seed.
    rng = stream(0, "prior conflict")
    with np.errstate(all="ignore"):
        posterior = _approximate(reference, rng) if tested else {}
        if not posterior:
            return []
        count = int(np.clip(_PRIOR_NUMBERS // sum(variable.size for variable in joint.sampled), *_PRIOR_DRAWS))
        chosen, default = (draw_parameters(one, count, rng) for one in (joint, reference))
        chosen |= {name: value[None] for path in joint.paths for name, value in path.process.fixed.items()}
        found = [_conflict(joint, v, chosen[v.name], default[v.name], posterior[v.name]) for v in tested]
    return [finding for finding in found if finding]


def _approximate(joint: Joint, rng: np.random.Generator) -> Values:
    """Draws about the mode; none if it cannot be found, as where the model rests on the user's priors."""
    posterior = Posterior(joint)
    try:
        mode = find_mode(posterior)
        points = Whitening(mode, posterior)(NUMPY, rng.standard_normal((_POSTERIOR_DRAWS, len(mode.point))))[0]
    except (FloatingPointError, np.linalg.LinAlgError):
        return {}
    return posterior.values(NUMPY, points)[0] if mode.settled else {}


def _conflict(joint: Joint, variable: Variable, chosen: np.ndarray, default: np.ndarray, posterior: np.ndarray) -> str:
    priors = joint.structure.priors
    slot, given = priors.slots[variable.name], priors.given[variable.name]
    domain = SIGNED if slot.only == "LKJ" else slot.domain
    chosen = np.broadcast_to(chosen, (len(chosen), *variable.shape))
    mine, before, after = (_unbounded(draws, domain) for draws in (chosen, default, posterior))
    informed = after.std(axis=0) < _INFORMED * before.std(axis=0)
    variance = 1 / (1 / after.var(axis=0) - 1 / before.var(axis=0))
    centre = variance * (after.mean(axis=0) / after.var(axis=0) - before.mean(axis=0) / before.var(axis=0))
    above = ndtr((mine - centre) / np.sqrt(variance)).mean(axis=0)
    tail = np.minimum(above, 1 - above)
    if given.dist not in ("Uniform", "TruncatedNormal"):
        # The draws are too few to reach far into a tail.
        low, middle, high = np.quantile(mine, [0.16, 0.5, 0.84], axis=0)
        tail = np.maximum(tail, ndtr(-np.abs(middle - centre) / np.sqrt(variance + (high - low) ** 2 / 4)))
    tail = np.where(informed, tail, 1.0)
    if not 2 * tail.min() * informed.sum() < _FALSE_ALARMS or not informed.any():
        return ""
    worst = tuple(map(int, np.unravel_index(tail.argmin(), tail.shape)))
    where = [
        f"{axis[0]} {axis[1][at]}" for axis, at in zip(variable.axes, worst, strict=True) if axis and len(axis[1]) > 1
    ]
    stated, seen = (_spread(np.moveaxis(draws, 0, -1)[worst]) for draws in (chosen, posterior))
    unit = joint.unit_of(variable.name)
    scales = (
        f" It is on the parameter's own scale, where {unit:.3g} moves the predictor by about 1; if you meant the "
        "effect on the predictor, add units='predictor'."
    )
    return (
        f"The prior for {variable.name!r} conflicts with the data{f' ({", ".join(where)})' if where else ''}. "
        f"{given} puts it at {stated}, but under the default prior the data put it at "
        f"{seen}.{scales if unit != 1 and not given.on_predictor else ''} "
        "Widen or move the prior, unless you mean it to overrule the data."
    )


def _unbounded(draws: np.ndarray, domain: tuple[float, float]) -> np.ndarray:
    lower, upper = domain
    if domain == REAL:
        return draws
    if np.isinf(lower) or np.isinf(upper):
        return np.log(np.abs(draws - (lower if np.isinf(upper) else upper)) + 1e-300)
    return logit(np.clip((draws - lower) / (upper - lower), 1e-12, 1 - 1e-12))


def _spread(draws: np.ndarray, form: str = ".3g") -> str:
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
    return f"{middle:{form}}" if low == high else f"{low:{form}} to {high:{form}} (95%)"
