"""Draws of the `pm.Model` from any sampler, checked and made into a diagnosed `Estimate`."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS
from bayesmort._errors import BayesmortError, warn
from bayesmort.api import fitting
from bayesmort.backends.arrays import NUMPY
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.form import Form
from bayesmort.forecast.record import IMPORTED, Record, labelled
from bayesmort.inference.point.objectives import Likelihood
from bayesmort.inference.point.pilot import Estimators
from bayesmort.inference.sampler.diagnostics import diagnose_chains
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.spec.parsing import parse
from bayesmort.modelling.structure.edits import Edits
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.structure.pymc_built import FINGERPRINT, Built, Evaluator
from bayesmort.modelling.structure.pymc_deaths import cell_data
from bayesmort.modelling.structure.pymc_edits import storable
from bayesmort.modelling.structure.pymc_model import assemble

# Of a variable's size. It allows for a sampler that works in single precision.
_TOLERANCE = 1e-4


def imported(form: Form, joint: Joint, edits: Edits, idata: xr.DataTree | xr.Dataset, seed: int | None) -> Estimate:
    if not isinstance(idata, xr.Dataset | xr.DataTree):
        raise BayesmortError(
            f"from_idata takes what pm.sample returns, or a Dataset of draws, not a {type(idata).__name__}. "
            "arviz.from_dict makes one from arrays."
        )
    tree = idata if isinstance(idata, xr.DataTree) else xr.DataTree.from_dict({"posterior": idata})
    groups = defaultdict(xr.Dataset, {name: group.to_dataset() for name, group in tree.children.items()})
    if not all(groups["posterior"].sizes.get(dim) for dim in DRAW_DIMS):
        raise BayesmortError("The idata has no posterior with the dims chain and draw. Give what pm.sample returns.")
    if form.edit_refusal and "record" in idata.attrs:
        raise BayesmortError(f"A {form.spec.name} fit does not keep its sampler's draws. Use that Fit itself.")
    horizon = max(groups["posterior"].sizes.get(dim, 0) for dim in ("future_year", "future_cohort"))
    found = _Importer(assemble(joint, edits.horizon or horizon, edits), groups, idata.attrs).estimate(seed)

    def run(structure: Structure, estimators: Estimators) -> Estimate:
        """A form's further stages are no part of the `pm.Model`, so they are sampled here."""
        method = fitting.Method("nuts", found.record.seed, chains=found.sizes[0], draws=found.sizes[1], cores=1)
        return found if structure is joint.structure else method(structure, estimators)

    return form.estimate(joint.structure, run)


class _Importer:
    def __init__(self, built: Built, groups: dict[str, xr.Dataset], attrs: Mapping[Hashable, str]) -> None:
        self._built, self._joint, self._groups = built, built.joint, groups
        self._name = built.joint.structure.spec.name
        self._posterior, self._constants = groups["posterior"], groups["constant_data"]
        self._sizes = self._posterior.sizes["chain"], self._posterior.sizes["draw"]
        self._count = self._sizes[0] * self._sizes[1]
        # Where the draws are those of a Fit.
        self._record = Record.from_json(attrs["record"]) if {"spec", "record"} <= attrs.keys() else None
        self._document = attrs.get("spec")

    def estimate(self, seed: int | None) -> Estimate:
        built, joint = self._built, self._joint
        is_known = self._check_origin()
        noise = self._sampled_noise()
        free = [*joint.sampled, *joint.unseen, *noise, *(variable for variable in built.added if variable.reported)]
        values = self._derived({variable.name: self._read(variable) for variable in free}, free, noise)
        variables = [*joint.variables, *noise, *built.added]
        draws = labelled(variables, values, *self._sizes)
        draws = draws if self._record else draws.assign(self._hand_added(draws, is_known))

        names = tuple(variable.name for variable in fitting.reading_order(joint, variables) if variable.reported)
        statistics = self._statistics(draws)
        diverging = statistics["diverging"].values if "diverging" in statistics else np.zeros(self._sizes, bool)
        judged = [name for name in (*names, *(one.name for one in noise)) if name not in joint.constants]
        diagnostics = diagnose_chains({name: draws[name].values for name in judged}, diverging)
        settings: dict[str, object] = {"chains": self._sizes[0], "draws": self._sizes[1], "horizon": built.horizon}
        settings |= built.settings(noise) | {"sampler": str(self._posterior.attrs.get("inference_library", "unknown"))}
        by_hand = set(self._groups["observed_data"]) - {"deaths", *built.model.named_vars}
        if noise and (by_hand or (self._record and self._record.settings.get("future_view"))):
            settings["future_view"] = True
        if seed is None:
            own = int.from_bytes(hashlib.sha256(draws[names[0]].values.tobytes()).digest()[:4])
            seed = self._record.seed if self._record else own
        record = Record(IMPORTED, seed, diagnostics, names, joint.priors_in_force(), settings)
        estimate = Estimate(joint.structure, record, draws, statistics)
        if not is_known:
            self._check_likelihood(estimate)
        return fitting.checked_posterior(estimate, joint)

    def _check_origin(self) -> bool:
        """Whether the idata says which model and data it came from, in which case they are these."""
        built, structure = self._built, self._joint.structure
        cells = cell_data(structure) | {"deaths": structure.grid.deaths[structure.grid.mask]}
        stated = dict(self._constants.items()) | dict(self._groups["observed_data"].items())
        for name in cells.keys() & stated.keys():
            if stated[name].shape != cells[name].shape or not np.allclose(stated[name], cells[name], rtol=1e-6, atol=0):
                raise self._other_data(f"its {name} differ")
        if FINGERPRINT in self._constants:
            same_model, same_data = self._constants[FINGERPRINT].values == built.fingerprint
        elif self._record and "data" in self._groups:
            same_data = MortalityData.from_dataset(self._groups["data"]).fingerprint() == structure.data.fingerprint()
            digest = self._record.settings.get("edits", {}).get("digest", "")
            same_model = (
                parse(json.loads(str(self._document))).sampled == structure.spec.sampled and digest == built.digest
            )
        else:
            return False
        if not same_data:
            raise self._other_data("their deaths, exposures, weights or covariates differ")
        if not same_model:
            raise self._other_model("its terms, likelihood, options, priors or edits differ")
        return True

    def _sampled_noise(self) -> list[Variable]:
        """All that the draws have: the user may have added a view to the `pm.Model` by hand."""
        built = self._built
        if self._record:
            return [variable for variable in built.future_noise if variable.name in self._posterior]
        futures = [f"{path.name}_future" for path in self._joint.paths]
        names = [*futures, *(variable.name for variable in built.future_noise)]
        return built.future_noise if built.reached or any(name in self._posterior for name in names) else []

    def _read(self, variable: Variable) -> np.ndarray:
        name = variable.name
        if name in self._posterior:
            draws = self._posterior[name]
        elif name in self._constants:
            # Held at a value by pm.do.
            value = np.broadcast_to(self._constants[name].values.squeeze(), variable.public_shape)
            return variable.internal(np.broadcast_to(value, (self._count, *value.shape)), (self._count,))
        else:
            raise self._other_model(f"they lack {name}. If you sampled with var_names, keep all the free variables")
        if not set(DRAW_DIMS) <= set(draws.dims):
            raise BayesmortError(f"The draws of {name} lack the dims chain and draw. Give what pm.sample returns.")
        draws = draws.transpose(*DRAW_DIMS, *(variable.dims if set(variable.dims) <= set(draws.dims) else ()), ...)
        if draws.shape[2:] != variable.public_shape:
            raise self._other_data(f"{name} has the shape {draws.shape[2:]}, not {variable.public_shape}")
        for dim, labels in variable.coords.items():
            theirs = draws.indexes.get(dim)
            if theirs is not None and name not in self._built.editor.names and theirs.tolist() != labels.tolist():
                raise self._other_data(f"{name} has other labels along {dim}")
        if not np.isfinite(draws.values).all():
            raise BayesmortError(f"Some draws of {name} are not finite. Leave out unfinished chains or draws.")
        return variable.internal(draws.values.astype(float), (self._count,))

    def _derived(self, values: Values, free: list[Variable], noise: list[Variable]) -> Values:
        """With all that follows from the free variables, which must agree with what the draws have of it."""
        built, joint, model = self._built, self._joint, self._built.model
        outputs = [variable for variable in built.added if not variable.reported]
        given = {variable.name: variable.public(values[variable.name], (self._count,)) for variable in free}
        for random in model.observed_RVs:
            observed = model.rvs_to_values[random].eval(mode="FAST_COMPILE")
            given[random.name] = np.broadcast_to(observed, (self._count, *observed.shape))
        given = {name: value.astype(model[name].dtype, copy=False) for name, value in given.items()}
        evaluate = Evaluator({name: model[name] for name in given}, {one.name: model[one.name] for one in outputs})
        values = joint.derive(NUMPY, values | evaluate(given, (self._count,)))
        futures = [path.future(built.horizon) for path in joint.paths] if built.horizon else []
        if noise and not self._record:
            keyed = {key: values[v.name] for path in joint.paths for key, v in path.future_noise(built.horizon).items()}
            values |= {f"{path.name}_future": path.extend(NUMPY, values, keyed, built.horizon) for path in joint.paths}
        self._compare([*joint.derived, *futures, *outputs], values)
        return values

    def _compare(self, derived: Iterable[Variable], values: Values) -> None:
        for variable in derived:
            if variable.name in self._constants and variable.name not in self._posterior:
                raise BayesmortError(
                    f"In these draws {variable.name} was replaced, as by pm.do, but a fit derives it from the free "
                    "variables. Intervene on those, or take the rates to bm.Forecast.from_rates."
                )
            if variable.name in self._posterior and variable.name in values:
                theirs = self._read(variable)
                if np.abs(theirs - values[variable.name]).max() > _TOLERANCE * np.abs(theirs).max():
                    raise self._other_model(f"their {variable.name} is not what their other variables give here")

    def _hand_added(self, draws: xr.Dataset, is_known: bool) -> dict[str, xr.DataArray]:
        """What the user added to the `pm.Model` after `build`. It cannot have reached the predictor."""
        own = {*self._built.model.named_vars, *draws, "rates", "rates_future"}
        others = [str(name) for name in self._posterior if name not in own and not str(name).endswith("__")]
        if others and not is_known:
            raise self._other_model(f"they have {others[0]}, which it has not")
        kept = {}
        for name in others:
            array = self._posterior[name]
            if "/" in name or any(array.sizes[dim] != draws.sizes.get(dim, array.sizes[dim]) for dim in array.dims):
                warn(f"{name} cannot be stored beside the model's variables, so the fit leaves it out.")
                continue
            labels = {dim: storable(array[dim].values) for dim in array.indexes if dim not in draws.dims}
            kept[name] = xr.DataArray(array.values, labels, array.dims)
        return kept

    def _check_likelihood(self, estimate: Estimate) -> None:
        """With nothing else to go by: draws of this posterior fit the deaths about as well as the pilot does."""
        joint, structure = self._joint, self._joint.structure
        loss = Likelihood(structure, dict(estimate.typical_noise.parameters)).loss
        pilot = structure.fitted_predictor(NUMPY, joint.derive(NUMPY, joint.start()))
        if not (worse := loss(estimate.mean_predictor) - loss(pilot)) < 50 + sum(one.size for one in joint.sampled):
            raise BayesmortError(
                f"These draws fit the deaths far worse than {self._name} does, by {worse:,.0f} in log-"
                "likelihood. They are of another model or other data, or the sampler never found the posterior."
            )

    def _statistics(self, draws: xr.Dataset) -> xr.Dataset:
        given = self._groups["sample_stats"]
        if given and any(not given[dim].equals(self._posterior[dim]) for dim in DRAW_DIMS):
            raise BayesmortError(
                "The idata's sample_stats are of other draws than its posterior. Select both at once, as in "
                "idata.sel(draw=slice(100, None))."
            )
        kept = {
            name: (DRAW_DIMS, array.values)
            for name, array in given.items()
            if array.dims == DRAW_DIMS and array.dtype.kind in "fiub"
        }
        return xr.Dataset(kept, {dim: draws[dim] for dim in DRAW_DIMS})

    def _other_data(self, sign: str) -> BayesmortError:
        return BayesmortError(f"These draws are of other data: {sign}. Give the data that model.build was given.")

    def _other_model(self, sign: str) -> BayesmortError:
        return BayesmortError(
            f"These draws are not of this {self._name} model: {sign}. Call from_idata on the Model that built them."
        )
