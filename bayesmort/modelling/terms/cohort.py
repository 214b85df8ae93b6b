"""A cohort term: an age factor times an index over the years of birth."""

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.factors.paths import Path, polynomials
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.variables import Values, Variable, axes
from bayesmort.modelling.terms.base import ModelLayout, registered
from bayesmort.modelling.terms.index import IndexTerm, open_group_refusal

# In years of age.
WIDEST_COHORT = 10


class CohortPath(Path):
    """Clipped cohorts continue the constrained values outwards at both ends."""

    dim = "cohort"

    @property
    def unseen(self) -> list[Variable]:
        labels = np.delete(self._labels, self.span)
        where = axes(self._grid, self.time.by, last=("unseen_cohort", labels))
        return [Variable(f"{self.name}_unseen_noise", where, prior("Normal"), reported=False)] * bool(labels.size)

    def removed(self, seen: np.ndarray, degree: int, span: slice = slice(None)) -> np.ndarray:
        """Also the cycles that groups or periods leave unidentified."""
        powers, cycles = polynomials(seen, degree), self._grid.cohort_cycles[:, span]
        return np.concatenate([powers, np.broadcast_to(cycles, (*powers.shape[:-2], *cycles.shape))], axis=-2)

    def whole(self, xp: Arrays, values: Values) -> Array:
        seen, before, after = self.constrained(xp, values), self.span.start, len(self._labels) - self.span.stop
        if not before + after:
            return seen
        if (noise := values.get(f"{self.name}_unseen_noise")) is None:
            # The likelihood never reads these cohorts, so the sampler leaves them to be drawn afterwards.
            return xp.concatenate([np.zeros(before), seen, np.zeros(after)])
        parts = [seen]
        if before:
            backwards = {self.name: noise[..., :before]}
            parts.insert(0, self.process.extend(xp, values, seen[..., ::-1], backwards, before, -1)[..., ::-1])
        if after:
            parts.append(self.process.extend(xp, values, seen, {self.name: noise[..., before:]}, after))
        return xp.concatenate(parts)

    def extend(self, xp: Arrays, values: Values, noise: Values, horizon: int) -> Array:
        # A cohort process's memory is at most as long as the span that it was fitted on.
        recent = values[self.name][..., self.span.start - self.span.stop :]
        return self.process.extend(xp, values, recent, noise, horizon)


@registered
class CohortTerm(IndexTerm):
    key = axis = usual_process = "cohort"
    keys = ("name", "by", "process", "remove", "bayesian_remove")
    path_type = CohortPath
    by_cohort = True

    def span(self, grid: Grid) -> slice:
        seen = np.flatnonzero(grid.seen("cohort", ()))
        return slice(int(seen[0]), int(seen[-1]) + 1)

    def check(self, grid: Grid, model: str) -> None:
        if grid.widest_group > WIDEST_COHORT:
            raise BayesmortError(
                f"{model} has a cohort term, and a group of {grid.widest_group} ages blurs too many birth cohorts. "
                f"Use groups of at most {WIDEST_COHORT}, or a model with no cohort term."
            )
        if grid.open_ended and self.age.shape != "fading":
            raise open_group_refusal(grid, model, "one birth cohort")

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> Array:
        return xp.concatenate([values[self.time.name], values[f"{self.time.name}_future"]])
