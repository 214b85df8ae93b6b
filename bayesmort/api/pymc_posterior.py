"""The PyMC engine: the density of the compiled `pm.Model`, in the coordinates that suit the sampler."""

from typing import cast

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayesmort._dimensions import SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.backends.compiled_density import CompiledDensity, like, unpacked
from bayesmort.backends.native.tape import Tape, Taped, record
from bayesmort.backends.pytensor_arrays import interpreted
from bayesmort.forecast.continuation import MAX_NUMBERS
from bayesmort.inference.posterior import Posterior
from bayesmort.modelling.parameters.variables import ScaleMode, Values, Variable
from bayesmort.modelling.structure.edits import Edits
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.pymc_built import Built, Evaluator
from bayesmort.modelling.structure.pymc_model import assemble
from bayesmort.modelling.structure.pymc_transforms import set_transforms

# A bounded variable of the user's with up to so many elements is taken for a scale or a correlation.
_MOST_SCALES = 30
# Series are tied once moving one changes another's gradient by this share of what its own move does.
_TIE, _PROBE = 1e-3, 1e-4


class PymcPosterior(Posterior):
    def __init__(self, joint: Joint, earlier: ScaleMode | None, edits: Edits, horizon: int) -> None:
        self.built = built = assemble(joint, horizon, edits)
        self._own = [*joint.sampled, *built.reached]
        self._added = self._added_coordinates(built)
        self._compile(built)
        starts = {variable.name: np.zeros(variable.shape) for variable in built.reached}
        starts |= {variable.name: start.reshape(variable.shape) for variable, start in self._added.items()}
        super().__init__(_Widened(built, list(self._added), starts), earlier)
        self._require_a_start()
        if edits and self._ties_series():
            if 4 * (self.effects.size**2 + self.hypers.size**2) > MAX_NUMBERS:
                raise BayesmortError(
                    f"The edits tie series together, so the curvature of all {self.effects.size:,} parameters would "
                    "have to be held at once, which is too large. Fit fewer series, ages or years."
                )
            self._lay_out(tied=SERIES_DIMS)

    @property
    def settings(self) -> dict[str, object]:
        return {"engine": "pymc", **self.built.settings(self.built.reached)}

    def values(self, xp: Arrays, point: Array, given: Values | None = None) -> tuple[Values, Array]:
        values, log_jacobian = super().values(xp, point, given)
        if not isinstance(point, Taped) and self.built.added:
            leading = point.shape[:-1]
            values |= self._evaluate({"point": self._packed(xp, values, leading)}, leading)
        return values, log_jacobian

    def log_density(self, tape: Tape, point: Taped, expected_at: np.ndarray | None = None) -> Taped:
        values, log_jacobian = self.values(tape, point)
        observed, balance = self._observed(tape, values, expected_at)
        log_jacobian, cells = log_jacobian + balance, observed[self._structure.grid.mask]
        packed = cast(Taped, self._packed(tape, values))
        return self._density(tape, packed, cells.deaths, cells.exposure) + log_jacobian

    def _predictor(self, values: Values) -> np.ndarray:
        return self.built.predictor(values)

    def _packed(self, xp: Arrays, values: Values, leading: tuple[int, ...] = ()) -> Array:
        """The `pm.Model`'s variables end to end: its own as they are, and the user's as PyMC transforms them."""
        parts = [variable.public(values[variable.name], leading) for variable in (*self._own, *self._added)]
        return xp.concatenate([part.reshape((*leading, -1)) for part in parts])

    def _added_coordinates(self, built: Built) -> dict[Variable, np.ndarray]:
        """A flat variable for each of the user's free ones, with its starting value."""
        model, found = built.model, {}
        free = [model[variable.name] for variable in built.added if variable.reported]
        with interpreted():
            starts = model.initial_point(0) if free else {}
        for random in free:
            if not random.dtype.startswith("float"):
                raise BayesmortError(
                    f"{random.name} is discrete, and this sampler needs gradients. Sum it out, as pm.Mixture does, or "
                    "sample model.build(data) with pm.sample and give the draws to model.from_idata."
                )
            start, transform = starts[model.rvs_to_values[random].name], model.rvs_to_transforms[random]
            is_scale = transform is not None and transform.ndim_supp == 0 and start.size <= _MOST_SCALES
            flat = (None, None, None, ("element", np.arange(start.size)))
            found[Variable(f"{random.name}/coordinates", flat, hyper=is_scale, reported=False)] = start
        return found

    def _compile(self, built: Built) -> None:
        model, grid = built.model, built.joint.structure.grid
        counts = grid.deaths[grid.mask], grid.exposure[grid.mask]
        deaths, exposure = (pt.dvector(name, shape=counts[0].shape) for name in ("counts", "at_risk"))
        model.rvs_to_values[model["deaths"]] = deaths
        for variable in self._own:
            set_transforms(model, model[variable.name], None)

        names = [variable.name.removesuffix("/coordinates") for variable in (*self._own, *self._added)]
        shapes = [*(variable.public_shape for variable in self._own), *(start.shape for start in self._added.values())]
        point = pt.dvector("point", shape=(sum(variable.size for variable in (*self._own, *self._added)),))
        given = dict(zip(names, unpacked(point, shapes), strict=True))
        # Noise that nothing informs is drawn afterwards.
        left = [variable for variable in (*built.joint.unseen, *built.future_noise) if variable not in self._own]
        given |= {variable.name: pt.zeros(variable.public_shape) for variable in left}
        places = {(value := model.rvs_to_values[model[name]]): like(value, part) for name, part in given.items()}

        added = model.replace_rvs_by_values([model[variable.name] for variable in built.added])
        added = graph_replace(added, places | {deaths: pt.constant(counts[0])}, strict=False) if added else []
        outputs = {variable.name: tensor for variable, tensor in zip(built.added, added, strict=True)}
        self._evaluate = Evaluator({"point": point}, outputs)

        undrawn = {model[variable.name] for variable in left}
        try:
            density = model.logp([one for one in (*model.basic_RVs, *model.potentials) if one not in undrawn])
            density = graph_replace(density, places | {model["exposure"]: exposure}, strict=False)
            self._density = CompiledDensity(density, point, [deaths, exposure], counts)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise BayesmortError(f"PyMC cannot make the model's density and its gradient: {error}") from error

    def _require_a_start(self) -> None:
        start = self.start()
        density, gradient = record(self.log_density, len(start))(start)
        if self.built.editor.names and not (np.isfinite(density) and np.isfinite(gradient).all()):
            raise BayesmortError(
                "With the edits, the density or its gradient is not finite where the search begins: at the unedited "
                "model's estimate, with each added variable at its initial value. Replace a hard constraint by a steep "
                "penalty, or give the added variables an initval. model.build(data).debug() names the term."
            )

    def _ties_series(self) -> bool:
        """Whether the edits make one block's gradient depend on another block, which the curvature assumes not."""
        effects, hypers, start = self.effects, self.hypers, self.start()
        block = np.full(len(start), -1)
        for part in (effects, hypers):
            block[part.start : part.start + part.edge] = np.repeat(np.arange(part.count), part.local)
        if block.max() < 1:
            return False
        edited, native = (record(density, len(start)) for density in (self.log_density, super().log_density))
        rng = np.random.default_rng(0)
        # Away from the start, where a product of added variables that begin at zero would hide a tie.
        start = start + 100 * _PROBE * rng.standard_normal(len(start)) * (block < 0)
        moves = _PROBE * rng.standard_normal((4, len(start)))
        # Any two blocks differ in some bit of their numbers.
        for bit in range(int(block.max()).bit_length()):
            sides = [(block >= 0) & ((block >> bit) % 2 == side) for side in (0, 1)]
            points = np.concatenate([start[None], *(start + moves * side for side in sides)])
            whole = edited(points)[1]
            own, theirs = (
                np.abs(slopes[1:] - slopes[0]).reshape(2, len(moves), -1).max(axis=1)
                for slopes in (whole, whole - native(points)[1])
            )
            if any((theirs[1 - at] > _TIE * own[at] + 1e-9)[side].any() for at, side in enumerate(sides)):
                return True
        return False


class _Widened(Joint):
    """With the noise that the edits reach, and the coordinates of their variables, among the sampled variables."""

    def __init__(self, built: Built, coordinates: list[Variable], starts: Values) -> None:
        joint = built.joint
        vars(self).update(vars(joint))
        self.pilot = joint.pilot | starts
        self.unseen = [variable for variable in joint.unseen if variable not in built.reached]
        self._kept = [*joint.variables, *(one for one in built.reached if one not in joint.unseen), *built.added]
        self.sampled = [*joint.sampled, *built.reached, *coordinates]

    @property
    def variables(self) -> list[Variable]:
        return self._kept
