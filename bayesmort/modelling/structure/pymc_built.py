"""A `pm.Model` with what the package must know of it to sample it, or to take draws of it back."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.pytensor_arrays import interpreted
from bayesmort.modelling.factors.paths import ObservedPath
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.structure.edits import AddedVariable, over_cells
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.pymc_edits import Editor, plain

# The `pm.Data` that names the model and the data. Samplers copy it into their results.
FINGERPRINT = "fingerprint"


@dataclass(frozen=True, eq=False)
class Built:
    model: pm.Model
    joint: Joint
    horizon: int
    editor: Editor

    @cached_property
    def added(self) -> list[AddedVariable]:
        return self.editor.variables()

    @cached_property
    def future_noise(self) -> list[Variable]:
        return list(self.joint.structure.future_noise(self.horizon).values()) if self.horizon else []

    @cached_property
    def reached(self) -> list[Variable]:
        """The noise of future years and unseen cohorts that the edits refer to. The deaths do not inform it."""
        model = self.model
        used = set(ancestors([model[name] for name in self.editor.names], blockers=[model["deaths"]]))
        return [variable for variable in (*self.joint.unseen, *self.future_noise) if model[variable.name] in used]

    @cached_property
    def fingerprint(self) -> np.ndarray:
        """A number for the model with its edits, and one for the data."""
        structure, grid = self.joint.structure, self.joint.structure.grid
        covariates = [path.observed for path in self.joint.paths if isinstance(path, ObservedPath)]
        groups = [grid.groups[name] for term in structure.terms for name in term.groupings]
        texts = [
            structure.spec.sampled + self.digest,
            structure.data.fingerprint() + repr([array.tolist() for array in (grid.weights, *covariates, *groups)]),
        ]
        # Short enough to survive single precision.
        return np.array([int.from_bytes(hashlib.sha256(text.encode()).digest()[:3]) for text in texts])

    @cached_property
    def digest(self) -> str:
        return self.editor.digest() if self.editor.names else ""

    def predictor(self, values: Values) -> np.ndarray:
        """With the added terms, from one draw of the factors and of the added variables."""
        dims = {variable.name: variable.dims for variable in self.added}
        terms = sum(over_cells(values[term.variable], dims[term.variable]) for term in self.editor.terms)
        return self.joint.structure.fitted_predictor(NUMPY, values) + terms

    def settings(self, sampled_noise: Sequence[Variable]) -> dict[str, object]:
        """What a fit's record needs, to forecast without the edits' code."""
        editor, settings = self.editor, dict[str, object]()
        if editor.names:
            terms = [asdict(term) for term in editor.terms]
            settings["edits"] = {"added": editor.names, "terms": terms, "digest": self.digest}
        if {variable.name for variable in self.reached} & {variable.name for variable in self.future_noise}:
            settings["future_view"] = True
        sampled = {variable.name for variable in sampled_noise} & {variable.name for variable in self.future_noise}
        return settings | ({"sampled_years": self.horizon} if sampled else {})


class Evaluator:
    """Tensors at many values of their inputs. It interprets them: for some thousand draws, compiling would not pay."""

    def __init__(self, inputs: dict[str, TensorVariable], outputs: dict[str, TensorVariable]) -> None:
        graphs = {name: plain(output) for name, output in outputs.items()}
        used: set[TensorVariable] = set()
        for name, graph in graphs.items():
            own = set(ancestors([graph], blockers=list(inputs.values())))
            if any(isinstance(variable.type, RandomType) for variable in own):
                raise BayesmortError(
                    f"{name} is made from a random variable that is not in the model, such as a .dist(). Give that "
                    "variable a name, so that it is sampled."
                )
            used |= own
        self._inputs, self._names = [name for name, tensor in inputs.items() if tensor in used], list(outputs)
        with interpreted():
            self._function = pytensor.function([inputs[name] for name in self._inputs], list(graphs.values()))
        self._one_at_a_time = threading.Lock()

    def __call__(self, values: Values, leading: tuple[int, ...]) -> Values:
        """Each of the `values` has the `leading` axes of draws, and so has each result."""
        if not self._names:
            return {}
        results: Values = {}
        with self._one_at_a_time:
            for draw in np.ndindex(leading):
                found = self._function(*(np.asarray(values[name][draw]) for name in self._inputs))
                for name, value in zip(self._names, found, strict=True):
                    if name not in results:
                        results[name] = np.empty((*leading, *np.shape(value)))
                    results[name][draw] = value
        return results
