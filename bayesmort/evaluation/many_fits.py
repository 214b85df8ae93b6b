"""Independent fits: of several models, to several data, or both."""

import hashlib
import itertools
import json
import os
from collections.abc import Hashable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from bayesmort._errors import BayesmortError, true_or_false, warn_unused, whole_number
from bayesmort.api import unused
from bayesmort.api.fit import Fit, estimate_of, load
from bayesmort.api.labelling import label_text
from bayesmort.api.model import Model, fingerprint_of, starting_at
from bayesmort.data.panel import MortalityData, checked_data
from bayesmort.demography.arguments import one_of
from bayesmort.evaluation import arguments, jobs
from bayesmort.evaluation.store import Store, data_key, key_of
from bayesmort.forecast.projection import MAX_HORIZON
from bayesmort.forecast.record import BAYESIAN_METHODS
from bayesmort.modelling.parameters.variables import ScaleMode

if TYPE_CHECKING:
    from distributed import Client

_SPLITS = {"population": ("population",), "sex": ("sex",), "series": ("population", "sex")}


class Fits(dict[Hashable, Fit]):
    """The fits that succeeded, as a dict by label.

    Attributes
    ----------
    failures : dict
        Why each of the others failed, by label.
    warnings : dict
        The list of warnings of each fit that gave any, by label.
    """

    failures: dict[Hashable, str]
    warnings: dict[Hashable, list[str]]

    def __repr__(self) -> str:
        lines = [f"{label!r}: {fit.name} by {fit.method}" for label, fit in self.items()]
        lines += [f"{label!r}: FAILED. {error}" for label, error in self.failures.items()]
        return "\n  ".join([f"Fits: {len(self)} done, {len(self.failures)} failed", *lines])


def fit_many(
    models: arguments.Models,
    data: MortalityData | Mapping[Any, MortalityData],
    *,
    by: str | None = None,
    method: str | Mapping[str, str] = "nuts",
    horizon: int = 0,
    seed: int | None = arguments.DEFAULT_SEED,
    draws: int = 1000,
    chains: int = 4,
    warm_start: bool = False,
    client: "Client | None" = None,
    folder: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Fits:
    """Fit every model to every part of the data, each by itself, here or on a Dask cluster.

    Parameters
    ----------
    models
        A name, a path or a `Model`; a list of them; or a dict of label to model.
    data
        The data, or a dict of label to data.
    by : {"population", "sex", "series"}, optional
        Split the data, and fit each part by itself.
    method
        One method for all, or a dict by the models' labels; those left out use `"nuts"`.
    horizon, draws, chains
        As in `Model.fit`.
    seed
        Each part of the data gets its own seed from this one and its label, so that the parts' draws are independent
        and do not change with what else is in the run. It is recorded as `fit.seed`.
    warm_start
        Begin each Bayesian fit's search for its mode at the mode of the model's first part. It saves time where the
        parts are alike. The posteriors are the same, but the draws then depend on which part comes first.
    client : dask.distributed.Client, optional
        Where to run. The results do not depend on it.
    folder : path, optional
        Keep each finished fit here, and reuse those already made with the same model, data, seed and settings.
    progressbar
        Whether to show how many fits are done.

    Returns
    -------
    dict
        Fits by label, with `.failures` and `.warnings` by the same labels. A label is the model's, or, for one model
        and several data, the data's. Where both vary it is a tuple, such as `("cbd", "DNK", "male")`.
    """
    labelled = arguments.labelled_models(models)
    methods = arguments.methods_by_label(method, labelled, "nuts")
    parts = _parts(data, by)
    seed = arguments.checked_seed(seed)
    warm_start = true_or_false("warm_start", warm_start)
    shared = {
        "horizon": whole_number("horizon", horizon, 0, MAX_HORIZON),
        "draws": whole_number("draws", draws, 1),
        "chains": whole_number("chains", chains, 1),
    }
    unused.in_sampling(set(methods.values()), draws=draws, chains=chains)
    if warm_start and not set(methods.values()) & set(BAYESIAN_METHODS):
        warn_unused("warm_start", "a point estimator searches for no mode")

    planned: dict[Hashable, jobs.Job] = {}
    for (name, model), (place, part) in itertools.product(labelled.items(), parts.items()):
        whole = place if place and arguments.is_one_model(models) else (name, *place)
        settings = {**shared, "method": methods[name], "seed": _seed_of(seed, place)}
        key = key_of(task="fit", model=fingerprint_of(model, part, horizon), data=data_key(part), **settings)
        family = name if warm_start and methods[name] in BAYESIAN_METHODS else None
        job = jobs.Job(label_text(whole), key, partial(_fit, model, part, settings), family)
        planned[whole[0] if len(whole) == 1 else whole] = job

    done = jobs.run(
        planned, client, None if folder is None else Store(folder, Fit.save, load), progressbar, ".warnings"
    )
    fits = Fits({label: outcome.value for label, outcome in done.items() if not outcome.error})
    fits.failures = {label: outcome.error for label, outcome in done.items() if outcome.error}
    fits.warnings = {label: outcome.warnings for label, outcome in done.items() if outcome.warnings}
    return fits


def _fit(
    model: Model, data: MortalityData, settings: dict[str, Any], cores: int | None, start: ScaleMode | None
) -> tuple[Fit, ScaleMode | None]:
    if settings["method"] not in BAYESIAN_METHODS:
        settings, cores = {key: value for key, value in settings.items() if key not in ("draws", "chains")}, None
    fit = starting_at(model, start).fit(data, **settings, progressbar=False, cores=cores)
    return fit, estimate_of(fit).scale_mode


def _parts(data: MortalityData | Mapping[Any, MortalityData], by: str | None) -> dict[tuple[Any, ...], MortalityData]:
    """The data to fit, by the labels that tell them apart."""
    dims = () if by is None else _SPLITS[one_of("way to split the data, by=", by, _SPLITS)]
    given = {(label,): part for label, part in data.items()} if isinstance(data, Mapping) else {(): data}
    if not given:
        raise BayesmortError("The dict of data is empty. Give at least one entry.")
    parts = {}
    for place, whole in given.items():
        coords = checked_data(whole).mask.coords
        for labels in itertools.product(*(coords[dim].values.tolist() for dim in dims)):
            parts[*place, *labels] = whole.sel(**dict(zip(dims, labels, strict=True)))
    return parts


def _seed_of(seed: int, place: tuple[Any, ...]) -> int:
    if not place:
        return seed
    digest = hashlib.sha256(json.dumps([seed, *map(str, place)]).encode()).digest()
    return int.from_bytes(digest[:4]) >> 1
