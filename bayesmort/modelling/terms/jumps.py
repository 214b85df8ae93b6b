"""Passing jumps in the future, such as pandemics. One strikes every series and age alike.

J[t] = persistence J[t-1] + N[t] Y[t], with N ~ Bernoulli(p) and Y lognormal about `size`. p ~ Beta(`events`,
`quiet_years`), updated by the jumps of the past: the model's shock years and pandemic.
"""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from bayesmort._tables import TomlTable, read
from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.factors.age import AgeFactor
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.processes.base import TimeFactor
from bayesmort.modelling.terms.base import ModelLayout, Streams, Term, registered

_DEFAULTS = {"events": 1.0, "quiet_years": 20.0, "size": 0.1, "spread": 0.6, "persistence": 0.5}
_COUNT = (1e-3, 1e6)
_LIMITS = {"events": _COUNT, "quiet_years": _COUNT, "size": (0, 2), "spread": (0, 2), "persistence": (0, 0.99)}


@registered
class Jumps(Term):
    key = "jumps"
    model_keys: ClassVar = {key: object}
    passes = True

    @classmethod
    def implied(cls, document: TomlTable, terms: Sequence[Term]) -> list[Self]:
        if (given := document.get(cls.key, False)) is False:
            return []
        settings = tuple((_DEFAULTS | read({} if given is True else given, cls.key, **_LIMITS)).items())
        return [cls(cls.key, AgeFactor(shape="constant"), TimeFactor(), settings=settings)]

    def fitted_time(self, xp: Arrays, layout: ModelLayout, values: Values) -> None:
        return None

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> Array | None:
        return values.get("jump_future")

    def future_draws(
        self, layout: ModelLayout, draws: int, horizon: int, streams: Streams
    ) -> dict[Variable, np.ndarray]:
        own, struck = dict(self.settings), layout.passing | layout.excluded
        onsets = int(np.sum(np.diff(struck.astype(int), prepend=0) > 0))
        chance = streams("jump chance").beta(own["events"] + onsets, own["quiet_years"] + np.sum(~struck), draws)
        # A year at a time, so that a longer horizon begins with a shorter one's draws.
        strikes = streams("jump years").random((horizon, draws)) < chance
        sizes = own["size"] * np.exp(own["spread"] * streams("jump sizes").standard_normal((horizon, draws)))
        jumps = NUMPY.recur((strikes * sizes).T, [np.array(own["persistence"])], horizon)[:, None, None, None]
        ahead = ("future_year", layout.grid.years[-1] + np.arange(1, horizon + 1))
        return {Variable("jump_future", (None, None, None, ahead)): jumps}

    def describe(self) -> dict[str, str]:
        return {"future jumps": f"of about {dict(self.settings)['size']:.0%}, which pass"}
