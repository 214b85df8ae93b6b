"""Run a user's edits on the `pm.Model`, and find out what they added."""

import hashlib
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.custom import CustomDistRV
from pymc.logprob.abstract import _logprob
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable as Tensor

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError, unknown
from bayesmort.backends.pytensor_arrays import interpreted
from bayesmort.modelling.structure.edits import AddedTerm, AddedVariable, Edit, TermEdit, over_cells

_FUTURE_DIMS = (*CELL_DIMS[:3], "future_year")


class Editor:
    def __init__(self, model: pm.Model) -> None:
        self._model = model
        # All that the edits registered, in order.
        self.names: list[str] = []
        self.terms: list[AddedTerm] = []

    def add_term(self, edit: TermEdit) -> None:
        model, what = self._model, f"The term {edit.name!r}"
        if edit.name in model.named_vars and edit.name not in self.names:
            raise BayesmortError(f"The model already has a variable called {edit.name!r}. Give the term another name.")
        fitted = self._run(edit.fitted, what)
        variable = f"{edit.name}_term" if edit.name in model.named_vars else edit.name
        by_year = "year" in self._register(variable, fitted, CELL_DIMS, what)
        future = edit.future or ("unstated" if by_year else "last")
        if callable(future) and "future_year" in model.coords:
            what = f"The future of the term {edit.name!r}"
            self._register(f"{variable}_future", self._run(future, what), _FUTURE_DIMS, what)
        self.terms.append(AddedTerm(edit.name, variable, future if isinstance(future, str) else "sampled"))

    def extend(self, edit: Edit) -> None:
        before = len(self.names)
        returned = self._run(edit, "The edit")
        if isinstance(returned, pm.Model) and returned is not self._model:
            raise BayesmortError(
                "The edit returned another pm.Model, as pm.do and pm.observe do, but it must add to the one that it is "
                "given. To hold a parameter at a value, give it a 'Fixed' prior."
            )
        if len(self.names) == before:
            raise BayesmortError(
                "The edit added nothing to the model. Add a pm.Potential, a variable or an observation."
            )

    def fitted(self) -> Tensor | float:
        """The terms' sum."""
        return sum(self._over_cells(term.variable) for term in self.terms)

    def future(self) -> Tensor | None:
        """The same over the future years; None if some term does not go on."""
        if any(term.future == "unstated" for term in self.terms):
            return None
        last = [self._over_cells(term.variable)[..., -1:] for term in self.terms if term.future == "last"]
        sampled = [self._over_cells(f"{term.variable}_future") for term in self.terms if term.future == "sampled"]
        return sum([*last, *sampled])

    def variables(self) -> list[AddedVariable]:
        """The added free variables and deterministics. Only the first are reported."""
        model = self._model
        tensors = [model[name] for name in self.names if model[name] in (*model.free_RVs, *model.deterministics)]
        found = []
        for tensor, value in zip(tensors, at_start(model, tensors), strict=True):
            named = model.named_vars_to_dims.get(tensor.name) or [None] * value.ndim
            dims = [dim or f"{tensor.name}_dim_{axis}" for axis, dim in enumerate(named)]
            sizes = zip(dims, value.shape, strict=True)
            axes: Any = tuple((dim, storable(model.coords.get(dim) or range(size))) for dim, size in sizes)
            if tuple(len(labels) for _, labels in axes) != value.shape:
                raise BayesmortError(f"{tensor.name} has the shape {value.shape}, which its dims {dims} do not have.")
            found.append(AddedVariable(tensor.name, axes, reported=tensor in model.free_RVs))
        return found

    def digest(self) -> str:
        """Of the added graphs and all their numbers, so that it changes with whatever an edit reads."""
        model, roots = self._model, []
        for tensor in map(model.__getitem__, self.names):
            roots += [tensor, *([model.rvs_to_values[tensor]] if tensor in model.observed_RVs else [])]
            if tensor.owner and isinstance(tensor.owner.op, CustomDistRV):
                roots.append(pt.as_tensor(_logprob(tensor.owner.op, [tensor], *tensor.owner.inputs)))
        transforms = [str(model.rvs_to_transforms.get(model[name])) for name in self.names]
        own = {tensor for name, tensor in model.named_vars.items() if name not in self.names}
        return _hashed(self.names, self.terms, transforms, _graph_digest(roots, own))

    def _run(self, function: Edit, what: str) -> object:
        model = self._model
        before, data = set(model.named_vars), _data(model)
        try:
            with model:
                returned = function(model)
        except BayesmortError:
            raise
        except Exception as error:
            raise self._explained(error, what) from error
        self.names += [name for name in model.named_vars if name not in before]
        for name, value in _data(model).items():
            if name in data and name not in self.names and not np.array_equal(value, data[name]):
                raise BayesmortError(f"{what} changes the model's {name}. Change the data that you fit instead.")
        for name in self.names:
            if "/" in name:
                raise BayesmortError(f"{what} adds {name!r}, but a saved fit cannot hold a name with '/'. Rename it.")
        return returned

    def _explained(self, error: Exception, what: str) -> BayesmortError:
        # PyMC raises its KeyError for a variable from one for the name with the model's prefix.
        name = error.args[0] if isinstance(error, KeyError) and error.args else None
        if isinstance(name, str) and "future" in name and "future_year" not in self._model.coords:
            return BayesmortError(
                f"{what} refers to {name!r}, but the model has no future years. Give a horizon, as in "
                "model.extend(edit, horizon=30) or model.fit(data, horizon=30)."
            )
        if name == "rates_future" and "rates" in self._model.named_vars:
            return BayesmortError(
                f"{what} refers to {name!r}, which needs a future= for every term that varies by year."
            )
        if isinstance(name, str):
            return BayesmortError(f"{what} failed. {unknown('name', name, self._model.named_vars)}")
        return BayesmortError(f"{what} failed with {type(error).__name__}: {error}")

    def _register(self, name: str, returned: object, dims: tuple[str, ...], what: str) -> tuple[str, ...]:
        """As a deterministic over the dims that it varies by, which it returns."""
        model = self._model
        if name in model.named_vars:
            raise BayesmortError(f"{what} is kept as {name!r}, which is taken. Rename that variable, or the term.")
        tensor, sizes = self._aligned(returned, dims, what), [len(model.coords[dim]) for dim in dims]
        (start,) = at_start(model, [tensor])
        if start.ndim > 4 or any(size not in (1, whole) for size, whole in zip(start.shape, sizes, strict=True)):
            raise BayesmortError(
                f"{what} does not broadcast to ({', '.join(dims)}) = {tuple(sizes)}: its shape is {start.shape}. "
                "Add the missing axes, as in by_age[:, None], or return a variable that has dims."
            )
        if not np.isfinite(start).all():
            raise BayesmortError(f"{what} is not finite in every cell. It needs a number also where deaths are masked.")
        kept = {dim: size for dim, size in zip(dims, start.shape, strict=True) if size > 1}
        pm.Deterministic(name, tensor.reshape(tuple(kept.values())), dims=tuple(kept), model=model)
        self.names.append(name)
        return tuple(kept)

    def _aligned(self, returned: Any, dims: tuple[str, ...], what: str) -> Tensor:
        """With four axes: by the names of its dims where it has them, and otherwise by NumPy's rule."""
        model, named = self._model, getattr(returned, "dims", None)
        if isinstance(returned, xr.DataArray):
            returned = _on_labels(returned, model, what)
        if named is not None:
            returned = returned.values
        elif model.named_vars.get(getattr(returned, "name", None)) is returned:
            named = model.named_vars_to_dims.get(getattr(returned, "name", None))
        try:
            if returned is None or hasattr(returned, "to_frame") or hasattr(returned, "columns"):
                raise TypeError("it has no axes that can be trusted")
            tensor = pt.as_tensor(returned).astype("float64")
        except (TypeError, ValueError, NotImplementedError) as error:
            raise BayesmortError(
                f"{what} must return a tensor, an array or a DataArray, not a {type(returned).__name__}."
            ) from error
        if not named:
            return pt.atleast_Nd(tensor, n=4)
        for dim in named:
            if dim not in dims:
                raise BayesmortError(f"{what} has the dim {dim!r}, but may vary only by {', '.join(dims)}.")
        return tensor.dimshuffle([named.index(dim) if dim in named else "x" for dim in dims])

    def _over_cells(self, name: str) -> Tensor:
        return over_cells(self._model[name], tuple(self._model.named_vars_to_dims.get(name, ())))


def at_start(model: pm.Model, tensors: Sequence[Tensor]) -> list[np.ndarray]:
    """Their values at the model's initial point."""
    if not tensors:
        return []
    with interpreted():
        point, outputs = model.initial_point(0), model.replace_rvs_by_values([plain(tensor) for tensor in tensors])
        return pytensor.function(model.value_vars, outputs, on_unused_input="ignore")(**point)


def plain(tensor: Tensor) -> Tensor:
    """Without the named dims that `pymc.dims` gives."""
    return pt.as_tensor(tensor, allow_xtensor_conversion=True)


def _data(model: pm.Model) -> dict[str, np.ndarray]:
    return {data.name: data.get_value() for data in model.data_vars}


def storable(given: Sequence[object] | np.ndarray) -> np.ndarray:
    """Labels as numbers or text, which netCDF gives back unchanged."""
    labels = np.array(given)
    return labels if labels.ndim == 1 and labels.dtype.kind in "fiU" else np.array([str(label) for label in given])


def _on_labels(array: xr.DataArray, model: pm.Model, what: str) -> xr.DataArray:
    for dim in set(array.indexes) & set(model.coords):
        if lacking := [label for label in model.coords[dim] if label not in array.indexes[dim]]:
            raise BayesmortError(f"{what} has no value for the {dim} {lacking[0]}. Give one for each in the model.")
        array = array.sel({dim: list(model.coords[dim])})
    return array


def _graph_digest(roots: Sequence[Tensor], known: Collection[Tensor]) -> str:
    """The `known` variables count by their names alone."""
    digests: dict[Tensor, str] = {}

    def of(variable: Tensor) -> str:
        if variable in known:
            return variable.name
        if isinstance(variable, Constant | SharedVariable) and hasattr(variable.type, "dtype"):
            value = np.asarray(variable.data if isinstance(variable, Constant) else variable.get_value())
            return _hashed(value.shape, value.dtype, value.tobytes())
        return digests.get(variable, type(variable.type).__name__)

    for node in toposort(roots, blockers=known):
        inner = [f"{variable.type}" for variable in getattr(node.op, "inner_inputs", ())]
        inner.append(_graph_digest(node.op.inner_outputs, ()) if hasattr(node.op, "inner_outputs") else "")
        made = _hashed(type(node.op).__name__, str(node.op), inner, [of(variable) for variable in node.inputs])
        digests |= {output: f"{made}{position}" for position, output in enumerate(node.outputs)}
    return _hashed([of(root) for root in roots])


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
