"""What users' priors make of a model's variables: hyperparameters above some, and fixed values in place of others."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import NUMPY, Arrays
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.priors import LOCATION_SCALE, Prior
from bayesmort.modelling.parameters.variables import Values, Variable

# A start this many of its prior's spreads from the centre is near enough to the pilot.
_FARTHEST_START = 3.0


class Hierarchy:
    """`sampled` holds each hyperparameter before what it governs. The `implied` variables follow from those."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        self.sampled: list[Variable] = []
        self.implied: list[Variable] = []
        self.constants: Values = {}
        self._roots = list(variables)
        for variable in self._roots:
            check_dims(variable)
            self._add(variable)

    def derive(self, xp: Arrays, values: Values) -> Values:
        """With the implied variables, as far as `values` hold the sampled ones."""
        values = self.constants | values
        for variable in self.implied:
            offset = values.get(f"{variable.name}_offset")
            if variable.prior and variable.name not in values and offset is not None:
                location, spread = map(variable.prior_arguments(values).__getitem__, _keys(variable.prior))
                value = location + spread * offset
                values[variable.name] = xp.exp(value) if variable.prior.dist == "LogNormal" else value
        return values

    def start(self, starts: Values) -> Values:
        """With the hyperparameters and offsets, from starts of the variables that they govern."""
        starts = starts | self.constants
        for variable in self._roots:
            _start(variable, starts)
        return starts

    def _add(self, variable: Variable) -> None:
        for above in hyperparameters(variable).values():
            self._add(above)
        if variable.prior and variable.prior.fixed:
            self.constants[variable.name] = fixed_value(variable, variable.prior)
            self.implied.append(variable)
        elif offset := _offset(variable):
            self.sampled.append(offset)
            self.implied.append(variable)
        else:
            self.sampled.append(variable)


def hyperparameters(variable: Variable) -> dict[str, Variable]:
    """A variable for each prior nested in this one's, named as pymc-extras names it."""
    found = {}
    for key, inner in variable.prior.nested.items() if variable.prior else ():
        name = f"{variable.name}_{key}"
        if foreign := [dim for dim in inner.dims if dim not in variable.dims]:
            raise BayesmortError(
                f"{name!r} cannot vary by {foreign[0]!r}, because {variable.name!r} does not. Its dims may be among: "
                f"{', '.join(variable.dims) or '(none)'}."
            )
        population, sex, rank, last = (axis if axis and axis[0] in inner.dims else None for axis in variable.axes)
        hyper = variable.hyper or key != _keys(variable.prior)[0]
        found[key] = replace(variable, name=name, axes=(population, sex, rank, last), prior=inner, hyper=hyper)
    return found


def fixed_value(variable: Variable, fixed: Prior) -> np.ndarray:
    try:
        return variable.internal(np.broadcast_to(np.array(fixed["value"]), variable.public_shape).copy())
    except ValueError:
        dims = ", ".join(f"{dim}: {len(labels)}" for dim, labels in variable.coords.items())
        raise BayesmortError(
            f"{variable.name!r} has the dims ({dims}), so it cannot be fixed at values of the shape "
            f"{np.shape(fixed['value'])}. Give one number, or values along its last dims."
        ) from None


def check_dims(variable: Variable) -> None:
    """Fewer dims would ask for series to share the parameter, which only the model's file can say."""
    stated = set(variable.prior.dims if variable.prior else ())
    varying = {dim for dim, labels in variable.coords.items() if len(labels) > 1}
    if stated and not varying <= stated <= set(variable.dims):
        raise BayesmortError(
            f"{variable.name!r} has the dims {variable.dims}, but its prior says {tuple(sorted(stated))}. Give those, "
            "or none: the model decides what a parameter varies by."
        )


def _keys(prior: Prior | None) -> tuple[str, str]:
    return LOCATION_SCALE.get(prior.dist if prior else "", ("", ""))


def _offset(variable: Variable) -> Variable | None:
    """What is sampled in its place, if it is written non-centred.

    Scales always are: their joint density with their own spread has no mode, as it grows without end when that spread
    shrinks. Age factors never are, since all else derives from them; the sampler eases their funnel by itself.
    """
    chosen, (location, spread) = variable.prior, _keys(variable.prior)
    if not chosen or spread not in chosen.nested or "age" in variable.dims or (chosen.centered and not variable.hyper):
        return None
    given = dict(chosen.parameters) | {location: 0.0, spread: 1.0}
    standard = Prior(chosen.dist.removeprefix("Log"), tuple(given.items()))
    return replace(variable, name=f"{variable.name}_offset", prior=standard, reported=False, under=variable.name)


def _start(variable: Variable, starts: Values) -> None:
    if not (variable.prior and variable.prior.nested):
        return
    own, (location, spread) = np.broadcast_to(starts[variable.name], variable.shape), _keys(variable.prior)
    own = np.log(np.maximum(own, 1e-6)) if variable.prior.dist == "LogNormal" else own
    for key, hyper in hyperparameters(variable).items():
        inner, shared = variable.prior[key], tuple(axis for axis in range(4) if hyper.shape[axis] == 1)
        start = own.mean(shared, keepdims=True) if key == location else np.full(hyper.shape, densities.typical(inner))
        # There and back moves it into the prior's support.
        starts[hyper.name] = densities.constrain(NUMPY, inner, densities.unconstrain(inner, start))[0]
        _start(hyper, starts)
    if offset := _offset(variable):
        given = variable.prior_arguments(starts)
        starts[offset.name] = np.clip((own - given[location]) / given[spread], -_FARTHEST_START, _FARTHEST_START)
