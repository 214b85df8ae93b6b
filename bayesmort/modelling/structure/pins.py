"""Coordinates that a factor keeps from the pilot.

A pin is a tight observation rather than a projection, so that a trend's drift and volatility still learn from it.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.spec.schema import Term
from bayesmort.modelling.structure.predictor import Structure

_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Pin:
    name: str
    plane: np.ndarray
    pinned: np.ndarray
    # Whether the coordinates may all grow or shrink together.
    free_scale: bool = False

    def scores(self, xp: Arrays, values: Values) -> Array:
        """How far the factor has left its coordinates, in standard deviations."""
        coordinates, size = values[self.name] @ self.plane, np.sum(self.pinned**2)
        scale = xp.sum(coordinates * self.pinned, (-2, -1)) / size if self.free_scale else 1.0
        return (coordinates - scale * self.pinned) / (_TOLERANCE * np.sqrt(size / self.pinned.size))


def pins(structure: Structure, pilot: Values, held: Term | None) -> list[Pin]:
    """A held common term keeps every value; trends mixed by latent memberships keep their place in their own plane."""
    seen, found = structure.grid.seen("period", ()).ravel(), []
    if held and held.time:
        # The pilot has only guessed the trend in a year of shock.
        years = np.eye(len(seen))[:, seen & ~structure.passing]
        planes = {held.age.name: np.eye(len(structure.grid.ages)), held.time.name: years}
        found += [Pin(name, plane, pilot[name][0, 0] @ plane) for name, plane in planes.items()]
    latent = structure.fixed_memberships is None and structure.spec.clusters != 1
    for path in structure.paths.values():
        if path.time.mixed and latent:
            trends = pilot[path.name][0, 0] * seen
            plane = np.linalg.svd(trends, full_matrices=False)[2].T
            # The age factors' constraint fixes the scale.
            found.append(Pin(path.name, plane, trends @ plane, free_scale=True))
    return found


def with_equal_speeds(structure: Structure, pilot: Values) -> Values:
    """The same rates, with every cluster's trend of one length.

    Where each series' age factor can take up any speed, the data leave the clusters' speeds free. Unequal ones would
    tie a membership to its age factor along a curve, and make the fastest cluster look the least important.
    """
    pilot = dict(pilot)
    for term in structure.terms if structure.fixed_memberships is None else ():
        if not (term.time and term.time.mixed and term.pooled_dims):
            continue
        trends = pilot[term.time.name]
        lengths = np.linalg.norm(trends * structure.grid.seen("period", ()), axis=-1, keepdims=True)
        shares = pilot["memberships"] * lengths.swapaxes(-1, -2)
        speeds = shares.sum(axis=-1, keepdims=True)
        ages = pilot[term.age.name] * speeds
        scale = ages.sum(axis=-1).mean()
        pilot |= {"memberships": shares / speeds, term.age.name: ages / scale, term.time.name: trends / lengths * scale}
    return pilot
