"""How far the Gaussian approximation can be trusted.

Under a standard normal, Hamiltonian dynamics turn a particle's momentum into its position in a quarter of a period.
Under the real posterior, the particle ends where that Gaussian draw ought to be, to first order. Each draw is thus
paired with its own correction, and a hundred pairs show a parameter's error that thousands of free draws would hide.
"""

from collections.abc import Callable

import numpy as np

from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.program import Program
from bayesmort.inference.target import Blocks

_PAIRS, _KICKS = 64, 3
# Calibrated against NUTS by tests/benchmarks/laplace.py.
TOLERATED_ERROR = 0.5


def check_approximation(
    program: Program,
    effects: Blocks,
    reported: Callable[[np.ndarray], dict[str, np.ndarray]],
    settled: bool,
    rng: np.random.Generator,
) -> Diagnostics:
    """`program` is the whitened density, and `reported` gives the parameters at whitened points."""
    position, drawn = (np.concatenate([half, -half]) for half in rng.standard_normal((2, _PAIRS, program.inputs)))
    corrected = _corrected(program, effects, position, drawn)
    before, after = reported(drawn), reported(corrected)
    errors = {name: parameter_error(before[name], after[name]) for name in before}
    worst = max(errors, key=errors.__getitem__)
    problems = []
    if errors[worst] > TOLERATED_ERROR:
        problems.append(
            f"The posterior of {worst} is far from Gaussian, so medians and intervals may be off. Use method='nuts'."
        )
    if not settled:
        problems.append("The search for the mode of the scales did not settle. Use method='nuts'.")
    return Diagnostics("laplace", tuple(problems), approximation_error=errors[worst])


def parameter_error(approximate: np.ndarray, exact: np.ndarray) -> float:
    """The worst element's error: of its mean in standard deviations, or of its spread as a log ratio."""
    if not (np.isfinite(approximate).all() and np.isfinite(exact).all()):
        return np.inf
    spread, exact_spread = approximate.std(axis=0), exact.std(axis=0)
    varies = spread > 1e-10 * np.abs(approximate[0])
    shift = np.abs(exact.mean(axis=0) - approximate.mean(axis=0))[varies] / spread[varies]
    return float(np.max([shift, np.abs(np.log(exact_spread[varies] / spread[varies]))], initial=0))


def _corrected(program: Program, effects: Blocks, start: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Exact Gaussian rotations, with a kick from what the Gaussian lacks in the middle of each.

    The hyperparameters stay as drawn: given the effects they are far tighter than their marginal, which is what the
    approximation claims, so their forces say nothing of its error.
    """
    span, angle = effects.span, np.pi / 2 / _KICKS
    point = drawn.copy()
    # Position and momentum as one complex number, which the Gaussian's dynamics only turn.
    state = start[:, span] + 1j * drawn[:, span]
    for _ in range(_KICKS):
        state *= np.exp(-0.5j * angle)
        point[:, span] = state.real
        state += 1j * angle * (program(point)[1][:, span] + state.real)
        state *= np.exp(-0.5j * angle)
    point[:, span] = state.real
    return point
