"""Saved fits that are never made again, and the figures that are recorded of each.

`fits.zip` holds every model and option as release 0.1.0 saved it, and `fits/` those of later formats. Their data are
Denmark's (Statistics Denmark), some moved in time, or made up: war, pandemic, GDP, areas, causes. To freeze another,
put its file in `fits/` and run `python -m tests.release.frozen`, which adds its figures and leaves the others.
"""

import json
import tempfile
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import bayesmort as bm

FOLDER = Path(__file__).parent
FITS, FIGURES = FOLDER / "fits.zip", FOLDER / "figures.json"


def opened(name):
    loose = FOLDER / "fits" / f"{name}.nc"
    if loose.exists():
        return bm.load(loose)
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(FITS) as archive:
        return bm.load(archive.extract(f"{name}.nc", folder))


def facts(fit):
    return {"name": fit.name, "method": fit.method, "likelihood": fit.likelihood, "seed": fit.seed, **fit.priors}


def saved(fit):
    """A digest of each array that was saved, and of the fitted rates."""
    arrays = {"deaths": fit.data.deaths, "exposure": fit.data.exposure, "weights": fit.data.weights}
    arrays |= {f"parameter {name}": draws for name, draws in fit.parameters.items()} | {"rates": fit.rates}
    return {label: digest(array) for label, array in arrays.items()}


def digest(array):
    """Its dims and shape, and a weighted sum that moves if any number moves or changes place."""
    flat = np.nan_to_num(np.asarray(array, dtype=float).ravel(), nan=-1.0, posinf=-2.0)
    weighted = np.abs(flat) @ (1.5 + np.sin(np.arange(flat.size))) / flat.size
    return [" ".join(f"{dim}={size}" for dim, size in array.sizes.items()), float(f"{weighted:.10g}")]


def future(fit, paths):
    """The mean and the mean absolute deviation of some future log rates, with each draw carried on many times.

    They are those of the first and last series, at the first and last age, one and eight years on; and the gaps
    between the two series, which show how they move together.
    """
    posterior = fit._estimate.posterior
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    if count > 1:
        again = np.tile(np.arange(posterior.sizes["draw"]), -(-paths // count))
        drawn = {name: getattr(fit._estimate, name) for name in ("posterior", "ratios") if hasattr(fit._estimate, name)}
        drawn = {name: own.isel(draw=again).assign_coords(draw=np.arange(len(again))) for name, own in drawn.items()}
        flat = (np.arange(posterior.sizes["chain"])[:, None] * posterior.sizes["draw"] + again).ravel()
        drawn["departures"] = {name: own.taken(flat) for name, own in fit._estimate.departures.items()}
        fit = type(fit)(replace(fit._estimate, **drawn))
    closure = {"closure": bm.Kannisto()} if fit.name == "linear_link" else {}
    rates = fit.forecast(8, paths=paths if count == 1 else 1000, force=True, **closure).rates
    first, last = (
        np.log(rates[:, :, end, end].values[..., [0, -1], :][..., [0, -1]]).reshape(-1, 4) for end in (0, -1)
    )
    values = np.hstack([first, last, first - last])
    mean = values.mean(axis=0)
    return {"mean": mean.round(6).tolist(), "spread": np.abs(values - mean).mean(axis=0).round(6).tolist()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    figures = json.loads(FIGURES.read_text())
    for name in sorted({path.stem for path in FOLDER.glob("fits/*.nc")} - set(figures)):
        fit = opened(name)
        figures[name] = {"facts": facts(fit), "saved": saved(fit), "future": future(fit, 8000)}
    FIGURES.write_text("{\n" + ",\n".join(f'"{name}": {json.dumps(each)}' for name, each in figures.items()) + "\n}\n")
