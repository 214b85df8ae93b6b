"""Coordinates for shocks common to a few series, in which the sampler feels them as if they were integrated out.

As a loading nears one, the shocks are squeezed onto that series' innovations: a funnel. So the sampler moves the shocks
as they would be under fixed scales and loadings, those of an anchor, and they are carried from there to the same
quantile under the actual ones. At the anchor nothing changes, so series still meet only in shared effects.
"""

from collections.abc import Sequence
from dataclasses import replace

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.parameters.series import SERIES_DIMS
from bayesmort.parameters.variables import Values, Variable
from bayesmort.structure.time_factors import Path


class FollowedShocks:
    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._processes = {p.process.common: p.process for p in paths if p.process.common and p.process.vague_common}
        behind = [one for process in self._processes.values() for one in (process, *process.earlier)]
        self._hypers = {variable.name for process in behind for variable in process.variables if variable.hyper}
        self._anchor: Values = {}

    def __bool__(self) -> bool:
        return bool(self._processes)

    def tie(self, variable: Variable) -> Variable:
        """With the shocks out of the way, the series' scales and loadings meet directly."""
        return replace(variable, tied=SERIES_DIMS) if variable.name in self._hypers else variable

    def anchor(self, values: Values) -> list[str]:
        """Returns the names of the shocks, whose coordinates at the new anchor are their values."""
        self._anchor = {name: values[name] for name in self._hypers}
        return list(self._processes)

    def follow(self, xp: Arrays, values: Values) -> Array:
        """Turn the sampler's coordinates in `values` into the shocks; returns the log-Jacobian."""
        if not self._anchor:
            return 0.0
        log_jacobian = 0.0
        for name, (anchor_mean, ratio, mean) in self._carriers(xp, values).items():
            values[name] = mean + ratio * (values[name] - anchor_mean)
            log_jacobian = log_jacobian + xp.total(xp.log(ratio)) * values[name].shape[-1]
        return log_jacobian

    def coordinates(self, values: Values) -> Values:
        """What `follow` turns into the shocks in `values`."""
        carriers = self._carriers(NUMPY, values)
        return {name: anchored + (values[name] - mean) / ratio for name, (anchored, ratio, mean) in carriers.items()}

    def rivals(self, pilot: Values, values: Values) -> list[Values]:
        """Loadings that would make a shock that of other series than in `values`."""
        return [
            rival
            for path in self._paths
            if path.process.common in self._processes
            for rival in path.process.rival_loadings(pilot[path.name], values)
        ]

    def _carriers(self, xp: Arrays, values: Values) -> dict[str, tuple[Array, Array, Array]]:
        """For each shock: its mean at the anchor, its spread over that at the anchor, and its mean."""
        known, carriers = dict(values), {}
        for path in self._paths:
            known |= path.increments(xp, values)
        for name, process in self._processes.items():
            mean, precision = process.infer_common(xp, known)
            anchor_mean, anchor_precision = process.infer_common(xp, known | self._anchor)
            carriers[name] = anchor_mean, xp.sqrt(anchor_precision / precision), mean
        return carriers
