"""How far the Gaussian approximation can be trusted."""

from collections.abc import Callable

import numpy as np

from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.program import Program

_PAIRS = 200
TOLERATED_ERROR = 0.5


def check_approximation(
    program: Program,
    reported: Callable[[np.ndarray], dict[str, np.ndarray]],
    settled: bool,
    rng: np.random.Generator,
) -> Diagnostics:
    white = rng.standard_normal((_PAIRS, program.inputs))
    white = np.concatenate([white, -white])
    misfit = program(white)[1] + white
    error = float(np.sqrt(np.mean(misfit**2)))
    problems = () if error <= TOLERATED_ERROR and settled else ("Use method='nuts'.",)
    return Diagnostics("laplace", problems, approximation_error=error)
