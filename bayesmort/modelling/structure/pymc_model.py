"""The Bayesian model as a plain `pm.Model`."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.backends.pytensor_arrays import TENSORS
from bayesmort.modelling.factors.paths import ObservedPath, Path
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.processes.base import LOG_ROOT_TWO_PI
from bayesmort.modelling.structure.edits import UNEDITED, Edits
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.neighbourhood import Neighbourhood
from bayesmort.modelling.structure.pymc_built import FINGERPRINT, Built
from bayesmort.modelling.structure.pymc_deaths import add_deaths
from bayesmort.modelling.structure.pymc_edits import Editor
from bayesmort.modelling.structure.pymc_transforms import Scaled, scale, starting_at


def assemble(
    joint: Joint,
    horizon: int,
    edits: Edits = UNEDITED,
    *,
    rates: bool = False,
    near: Neighbourhood | None = None,
    within: pm.Model | None = None,
) -> Built:
    """The variables start `near` the mode and are scaled to it, if that is given."""
    with pm.Model(model=within) as model:
        built = Built(model, joint, horizon, Editor(model))
        _Builder(built, near).add_all(edits, rates)
        pm.Data(FINGERPRINT, built.fingerprint)
    return built


class _Builder:
    def __init__(self, built: Built, near: Neighbourhood | None) -> None:
        self._joint, self._model, self._horizon, self._editor = built.joint, built.model, built.horizon, built.editor
        self._near, self._starts = near, near.centre if near else built.joint.start()
        # Each is made from its registered variable, so that pm.do on that reaches all that follows.
        self._values: Values = {}
        self._scaled: list[Variable] = []

    def add_all(self, edits: Edits, rates: bool) -> None:
        model, structure, grid = self._model, self._joint.structure, self._joint.structure.grid
        for dim, labels in zip(CELL_DIMS, (grid.populations, grid.sexes, grid.ages, grid.years), strict=True):
            model.add_coord(dim, labels.tolist())
        self._add_fitted()
        if self._horizon:
            self._add_future()
        for term in edits.terms:
            self._editor.add_term(term)
        predictor = structure.fitted_predictor(TENSORS, self._values) + self._editor.fitted()
        add_deaths(model, structure, predictor, self._values)
        # Edits may refer to the rates, which are too large to keep in every draw unasked.
        shown = self._add_rates(predictor) if rates or edits.extensions else []
        for extension in edits.extensions:
            self._editor.extend(extension)
        for name in () if rates else shown:
            model.deterministics.remove(model.named_vars.pop(name))
            del model.named_vars_to_dims[name]
        self._check_names()

    def _add_fitted(self) -> None:
        joint = self._joint
        for variable in (*joint.sampled, *joint.unseen):
            if variable.prior:
                self._independent(variable)
        self._add_derived(joint.implied, joint.derive_implied(TENSORS, self._values))
        for effect in joint.effects:
            if effect.prior:
                self._gaussian(effect.raw, *effect.gaussian())
        # A common trend follows the series' own, whose priors alone decide how the two share what the data show.
        for path in sorted(joint.paths, key=lambda path: -len(path.time.by)):
            self._add_derived(path.process.derived, path.process.derive(TENSORS, self._values))
            self._process(path)
        self._add_derived(joint.derived, joint.derive(TENSORS, self._values))
        for one in joint.soft_constraints:
            pm.Potential(f"{one.name}_constraint", -0.5 * pt.sum(one.scores(TENSORS, self._values) ** 2))

    def _add_future(self) -> None:
        paths, horizon = self._joint.paths, self._horizon
        self._model.add_coord("future_year", self._future_years.tolist())
        noise = {key: self._independent(one) for key, one in self._joint.structure.future_noise(horizon).items()}
        for path in paths:
            self._deterministic(path.future(horizon), path.extend(TENSORS, self._values, noise, horizon))

    def _add_rates(self, predictor: Array) -> list[str]:
        structure, predictors = self._joint.structure, {"rates": ("year", predictor)}
        # Where the level follows a given path, as in Linear-Link, the future terms alone make no rates.
        if self._horizon and not structure.level_varies and (added := self._editor.future()) is not None:
            times = structure.future_times(self._values, self._horizon, TENSORS)
            ahead = structure.predictor(TENSORS, self._values, times, self._future_years)
            for by_age, by_year in structure.future_additions(self._values, self._horizon, TENSORS):
                ahead = ahead + by_age.swapaxes(-1, -2) * by_year
            predictors["rates_future"] = "future_year", ahead + added
        for name, (time, eta) in predictors.items():
            if name in self._model.named_vars:
                raise BayesmortError(f"The name {name!r} is the model's own. Give your variable another.")
            dims = (*CELL_DIMS[:3], time)
            whole = pt.broadcast_to(eta, tuple(len(self._model.coords[dim]) for dim in dims))
            pm.Deterministic(name, pt.exp(structure.spec.link.log_rates(TENSORS, whole)), dims=dims)
        return list(predictors)

    def _check_names(self) -> None:
        """A forecast looks these up by name, also where this horizon has none of them."""
        futures = [path.future(1) for path in self._joint.paths]
        taken = {one.name for one in (*futures, *self._joint.structure.future_noise(1).values())}
        for name in (taken | {FINGERPRINT}).intersection(self._editor.names):
            raise BayesmortError(f"The name {name!r} is the model's own. Give your variable another.")

    @property
    def _future_years(self) -> np.ndarray:
        return self._joint.structure.grid.years[-1] + np.arange(1, self._horizon + 1)

    def _add_derived(self, variables: Sequence[Variable], values: Values) -> None:
        for variable in variables:
            if variable.name not in self._values:
                self._deterministic(variable, values[variable.name])

    def _dims(self, variable: Variable) -> tuple[str, ...]:
        for dim, labels in variable.coords.items():
            self._model.add_coord(dim, labels.tolist())
        return variable.dims

    def _register(self, variable: Variable, random: Array) -> Array:
        self._values[variable.name] = variable.internal(random)
        return self._values[variable.name]

    def _deterministic(self, variable: Variable, value: Array) -> None:
        whole = pt.broadcast_to(pt.as_tensor(value), variable.shape)
        self._register(variable, pm.Deterministic(variable.name, variable.public(whole), dims=self._dims(variable)))

    def _independent(self, variable: Variable) -> Array:
        assert variable.prior is not None
        given, nested = (
            variable.prior_arguments(self._joint.derive_implied(TENSORS, self._values)),
            variable.prior.nested,
        )
        given = {key: value for key, value in given.items() if key in nested or np.isfinite(value)}
        given |= {key: variable.public(pt.broadcast_to(given[key], variable.shape)) for key in nested}
        if variable.on_simplex:
            given = {"a": np.full(variable.shape[-1], given["a"])}
        random = getattr(pm, variable.prior.dist).dist(**given, shape=variable.public_shape)
        if variable.name in self._starts:
            random = starting_at(random, variable.public(np.array(self._starts[variable.name])))
        self._model.register_rv(random, variable.name, dims=self._dims(variable))
        if self._near and variable.name in self._starts:
            scale(self._model, variable, self._near)
            self._scaled.append(variable)
        return self._register(variable, random)

    def _gaussian(self, variable: Variable, mean: np.ndarray, covariance: np.ndarray) -> None:
        """Not `pm.MvNormal`, which would start a sampler at the prior's mean, far from national counts."""
        root = np.linalg.cholesky(covariance)
        whitening = np.linalg.inv(root)
        constant = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum() + variable.size * LOG_ROOT_TWO_PI

        def log_density(value: Array, parents: Sequence[Array]) -> Array:
            white = pt.sum(whitening * (variable.internal(value) - mean)[..., None, :], axis=-1)
            return -0.5 * pt.sum(white**2) - constant

        def draw(parents: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
            return mean + (root @ rng.standard_normal((*variable.shape, 1)))[..., 0]

        self._custom(variable, "SmoothNormal", [], log_density, draw)

    def _process(self, path: Path) -> None:
        """One random variable for a whole path, given its process's variables and the paths that it moves with."""
        related = [other for other in self._joint.paths if other.process in path.process.earlier]
        own = [*path.variables, *path.process.derived]
        parents = [*own, *(variable for other in related for variable in (*other.variables, other.raw))]
        raw = path.raw

        def given(xp: Arrays, arguments: Sequence[Array]) -> Values:
            values = {parent.name: parent.internal(value) for parent, value in zip(parents, arguments, strict=True)}
            for other in related:
                values |= other.increments(xp, values)
            return values

        def log_density(value: Array, arguments: Sequence[Array]) -> Array:
            values = given(TENSORS, arguments) | {raw.name: raw.internal(value)}
            return path.log_density(TENSORS, values | path.increments(TENSORS, values))

        def draw(arguments: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
            return path.simulate(given(NUMPY, arguments), rng)

        stand_ins = [self._model[parent.name].type() for parent in parents]
        used = set(ancestors([log_density(pt.zeros(raw.public_shape), stand_ins)]))
        parents = [parent for parent, stand_in in zip(parents, stand_ins, strict=True) if stand_in in used]
        observed = np.diff(path.walk) if isinstance(path, ObservedPath) else None
        self._custom(raw, type(path.time.process).__name__, parents, log_density, draw, observed)

    def _custom(
        self,
        variable: Variable,
        class_name: str,
        parents: Sequence[Variable],
        log_density: Callable[[Array, Sequence[Array]], Array],
        draw: Callable[[Sequence[np.ndarray], np.random.Generator], np.ndarray],
        observed: np.ndarray | None = None,
    ) -> None:
        """A random variable with one density for all of its elements.

        Its last parameter is its support point: with an `initval` in its place, PyMC could not copy or transform the
        model. Before that come the variables that its transform follows, which its density ignores.
        """
        near, scaled = self._near, None
        if near and observed is None:
            scaled = Scaled(near, variable, near.public(variable), near.leaders(variable, parents, self._scaled))
            self._scaled.append(variable)
        leaders = [leader.variable for leader in scaled.leaders] if scaled else []
        start = variable.public(np.array(self._starts[variable.name] if observed is None else observed))
        cores = [f"({','.join(member.dims)})" for member in (*parents, *leaders, variable)]
        random = pm.CustomDist(
            variable.name,
            *(self._model[one.name] for one in (*parents, *leaders)),
            start,
            logp=lambda value, *arguments: log_density(value, arguments[: len(parents)]),
            random=lambda *arguments, rng, size: variable.public(draw(arguments[: len(parents)], rng)),
            support_point=lambda random, size, *arguments: arguments[-1],
            signature=f"{','.join(cores)}->{cores[-1]}",
            class_name=class_name,
            dims=self._dims(variable),
            observed=None if observed is None else start,
            default_transform=scaled,
        )
        self._register(variable, random)
