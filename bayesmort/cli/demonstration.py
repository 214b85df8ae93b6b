"""`bayesmort demo`: the main job from end to end, on the built-in data."""

import itertools
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

import bayesmort as bm
from bayesmort._errors import BayesmortError
from bayesmort.cli import outputs
from bayesmort.cli.options import of

_MODELS = ("frontier", "lee_carter")
_AGES = slice(50, 89)
_HORIZON = 30
_FOLDER = "bayesmort-demo"
_CREDIT = "Data: Statistics Denmark, as compiled in the R package Epi."


def demo(args: Namespace) -> None:
    folder = _new_folder(args.out)
    data = bm.datasets.denmark().sel(age=_AGES)
    first, last = data.deaths["year"].values[[0, -1]].tolist()
    heading = f"Denmark, females and males aged {_AGES.start}-{_AGES.stop}, {first}-{last}. {_CREDIT}"
    print(heading, flush=True)
    fits = {}
    for name in _MODELS:
        fits[name] = bm.model(name).fit(data, progressbar=not args.quiet, **of(args, "fit", seed=1))
        print(f"{name}: {fits[name].diagnostics()}", flush=True)

    if not args.quiet:
        print("Forecasting, comparing and drawing...", file=sys.stderr, flush=True)
    forecasts = {name: fit.forecast(_HORIZON) for name, fit in fits.items()}
    ranking = bm.compare(fits)
    intervals = pd.concat({name: future.interval() for name, future in forecasts.items()}, names=["model"])
    lead, end = _MODELS[0], last + _HORIZON
    # By name, what each holds and what that is.
    files = {
        f"fan_{name}.png": (future.plot(age=[65, 85]), f"death rates at 65 and 85 to {end}, by {name}")
        for name, future in forecasts.items()
    }
    files["life_expectancy.png"] = forecasts[lead].plot_life_expectancy(65), f"life expectancy at 65, by {lead}"
    files["age_profile.png"] = bm.plot_age_profile(forecasts, end), f"both models' death rates by age in {end}"
    for figure, _ in files.values():
        figure.text(0.99, 0.975, _CREDIT, ha="right", va="top", size=7, color="grey")
    files["intervals.csv"] = intervals.reset_index("model"), "medians and 95% intervals of the underlying death rates"
    files["ranking.csv"] = ranking.rename_axis("model").reset_index(), "the ranking by LOO"
    contents = "\n".join(f"  {name:<24}{purpose}" for name, (_, purpose) in files.items())
    folder.mkdir(parents=True, exist_ok=True)
    outputs.write({folder / name: content for name, (content, _) in files.items()})
    outputs.write({folder / "README.txt": f"{heading}\n\n{contents}\n"})

    print("\nRanking by leave-one-out cross-validation, best first:")
    outputs.print_ranking(ranking)
    print("LOO measures fit to the past. To rank forecasts, see 'bayesmort backtest --help'.")
    print(f"\nIn {folder.resolve()}\n{contents}")


def _new_folder(given: Path | None) -> Path:
    """A folder that holds nothing yet. It is only made once there is something to put in it."""
    if given is None:
        names = itertools.chain([_FOLDER], (f"{_FOLDER}-{number}" for number in itertools.count(2)))
        given = next(Path(name) for name in names if not Path(name).exists(follow_symlinks=False))
    elif given.exists() and (not given.is_dir() or any(given.iterdir())):
        raise BayesmortError(f"{given} exists and is not an empty folder. Give a new one, or leave --out out.")
    outputs.check_folder(given)
    return given
