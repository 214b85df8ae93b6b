"""Independent fits: of several models, to several data, or both."""

import hashlib
import itertools
import json
import os
from collections.abc import Hashable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from bayesmort._errors import BayesmortError, warn_unused, whole_number
from bayesmort.api.fit import Fit, load
from bayesmort.api.labelling import label_text
from bayesmort.data.panel import MortalityData, checked_data
from bayesmort.demography.arguments import one_of
from bayesmort.evaluation import jobs
from bayesmort.evaluation.entrants import Models, entrants_of, is_one_model
from bayesmort.evaluation.store import Outcome, Store
from bayesmort.forecast.projection import MAX_HORIZON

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

    def __init__(self, done: Mapping[Hashable, Outcome]) -> None:
        super().__init__({label: outcome.value for label, outcome in done.items() if not outcome.error})
        self.failures = {label: outcome.error for label, outcome in done.items() if outcome.error}
        self.warnings = {label: outcome.warnings for label, outcome in done.items() if outcome.warnings}

    def __repr__(self) -> str:
        lines = [f"{label!r}: {fit.name} by {fit.method}" for label, fit in self.items()]
        lines += [f"{label!r}: FAILED. {error}" for label, error in self.failures.items()]
        return "\n  ".join([f"Fits: {len(self)} done, {len(self.failures)} failed", *lines])


def fit_many(
    models: Models,
    data: MortalityData | Mapping[Any, MortalityData],
    *,
    by: str | None = None,
    method: str | Mapping[str, str] = "nuts",
    horizon: int = 0,
    seed: int | None = 1,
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
    entrants = entrants_of(models, method, "nuts", seed, draws, chains, warm_start)
    parts, horizon = _parts(data, by), whole_number("horizon", horizon, 0, MAX_HORIZON)
    if warm_start and all(entrant.family is None for entrant in entrants.values()):
        warn_unused("warm_start", "a point estimator searches for no mode")

    planned: dict[Hashable, jobs.Job] = {}
    for (name, entrant), (place, part) in itertools.product(entrants.items(), parts.items()):
        whole = place if place and is_one_model(models) else (name, *place)
        entrant = entrant._replace(seed=_seed_of(entrant.seed, place), horizon=horizon)
        job = jobs.Job(label_text(whole), entrant.key(part), partial(entrant.fit, part), entrant.family)
        planned[whole[0] if len(whole) == 1 else whole] = job

    store = None if folder is None else Store(folder, Fit.save, load)
    return Fits(jobs.run(planned, client, store, progressbar, ".warnings"))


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
