"""What a fit holds besides its draws and data, and the labelled form of its draws."""

import json
import platform
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

import bayesmort
from bayesmort.inference.sampler.diagnostics import Diagnostics
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.spec.schema import BAYESIAN_METHODS as BAYESIAN_METHODS

# The method of draws that another sampler made.
IMPORTED = "imported"
# The setting that holds what the sampler's tuning found.
TUNED = "sampler_tuning"
# How the notes begin that only say what was done. Saved fits hold their notes as text, with nothing else to tell by.
_REMARKS = ("The common term (",)


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "nutpie", "pymc", "xarray")}
    return {"bayesmort": bayesmort.__version__, "python": platform.python_version(), **libraries}


@dataclass(frozen=True)
class Record:
    method: str
    seed: int
    diagnostics: Diagnostics
    # The variables of the posterior that users read, as against the sampler's own.
    parameters: tuple[str, ...]
    priors: dict[str, str] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))

    @property
    def is_extended(self) -> bool:
        """Whether it rests on more than a model's spec and a call of `fit`."""
        return self.method == IMPORTED or bool(self.settings.keys() & {"edits", "sampled_years"})

    @property
    def caveats(self) -> tuple[str, ...]:
        """Every reason to distrust the fit, the worst first."""
        found = self.diagnostics
        # A point estimate claims no posterior for overdispersion to narrow.
        remarks = _REMARKS if self.priors else (*_REMARKS, "The deaths are overdispersed")
        notes = [note for note in found.notes if not note.startswith(remarks)]
        return tuple(dict.fromkeys([*found.failures, *found.problems, *notes]))

    def edits_described(self) -> dict[str, str]:
        rows = {
            "added in PyMC": ", ".join(self.settings.get("edits", {}).get("added", ())),
            "future years sampled": self.settings.get("sampled_years"),
        }
        return {key: str(value) for key, value in rows.items() if value}

    def to_json(self) -> str:
        fields = asdict(self)
        # They are found afresh on opening.
        del fields["diagnostics"]["failures"]
        return json.dumps(fields)

    @classmethod
    def from_json(cls, text: str) -> "Record":
        fields = json.loads(text)
        found = fields["diagnostics"]
        diagnostics = Diagnostics(**found | {key: tuple(found[key]) for key in ("problems", "notes")})
        return cls(**fields | {"diagnostics": diagnostics, "parameters": tuple(fields["parameters"])})


def labelled(variables: Iterable[Variable], values: Values, chains: int, draws: int) -> xr.Dataset:
    """Values with one leading axis of draws, or none, as a Dataset over (chain, draw, ...)."""
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    arrays = {}
    for variable in variables:
        whole = np.broadcast_to(values[variable.name], (chains * draws, *variable.shape))
        public = variable.public(whole, (chains, draws))
        arrays[variable.name] = (("chain", "draw", *variable.dims), public)
        coords |= variable.coords
    return xr.Dataset(arrays, coords)


def unlabelled(variables: Iterable[Variable], posterior: xr.Dataset) -> Values:
    """The inverse of `labelled`, for those of the variables that the Dataset has."""
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    values = {}
    for variable in variables:
        if variable.name in posterior:
            public = posterior[variable.name].transpose("chain", "draw", *variable.dims).values
            # One memory layout, so that a loaded fit rounds exactly as the original did.
            values[variable.name] = np.ascontiguousarray(variable.internal(public, (count,)))
    return values
