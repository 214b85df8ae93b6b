"""The public interface as plain data: names, the members of what they return, signatures and command-line flags."""

import argparse
import inspect
from unittest import mock

import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.cli import main
from tests.release.frozen import panel

# These are public for isinstance and for their members; users get them from functions.
NOT_CONSTRUCTED = ("Backtest", "BayesmortError", "BayesmortWarning", "Fit", "Forecast", "Model")
REQUIRED = "<required>"


def returned(fuzzy_fit):
    """One of each kind of object that the public functions return."""
    data, quick = panel(2, 82), {"progressbar": False}
    forecast = fuzzy_fit.forecast(2, force=True)
    return {
        "datasets": bm.datasets,
        "MortalityData": data,
        "Kannisto": bm.Kannisto(),
        "Model": bm.model("lee_carter"),
        "Fit": fuzzy_fit,
        "Fit.diagnostics()": fuzzy_fit.diagnostics(),
        "Fit.statistics()": fuzzy_fit.statistics(),
        "Forecast": forecast,
        "stack()": bm.stack({"a": forecast, "b": forecast}, 2, weights={"a": 0.5, "b": 0.5}),
        "Backtest": bm.backtest("lee_carter", panel(1, 82), [2010], 2, method="svd", paths=20, **quick),
        "fit_many()": bm.fit_many("lee_carter", data, by="population", method="svd", **quick),
        "cluster_series()": bm.cluster_series(data, 2),
        "choose_clusters()": bm.choose_clusters("fuzzy_cae", data, (1, 2), seed=1, method="laplace", draws=20, **quick),
    }


def parameters(function):
    """Each one's name, kind and default."""
    return [
        [name, given.kind.name.lower(), REQUIRED if given.default is given.empty else repr(given.default)]
        for name, given in inspect.signature(function).parameters.items()
    ]


def labels(value):
    """What a program would index it by."""
    if isinstance(value, xr.DataArray):
        return list(value.dims)
    return [str(key) for key in value] if isinstance(value, pd.DataFrame | xr.Dataset) else []


def describe(member):
    if not callable(member):
        return {"labels": labels(member)}
    return {} if inspect.isbuiltin(member) else {"parameters": parameters(member)}


def members(objects):
    found = {f"bm.{name}": {} if name in NOT_CONSTRUCTED else describe(getattr(bm, name)) for name in bm.__all__}
    for label, value in objects.items():
        for name in dir(value):
            if not name.startswith("_") or name == "_repr_html_":
                found[f"{label}.{name}"] = describe(getattr(value, name))
    fit, data, forecast = objects["Fit"], objects["MortalityData"], objects["Forecast"]
    tables = {
        "bm.models()": bm.models(),
        "bm.compare()": bm.compare({"a": fit, "b": fit}),
        "MortalityData.summary()": data.summary(),
        "MortalityData.suspects()": data.suspects(),
        "MortalityData.to_frame()": data.to_frame(),
        "MortalityData.to_dataset()": data.to_dataset(),
        "MortalityData.life_table()": data.life_table(year=2012),
        "Fit.measures()": fit.measures(),
        "Fit.membership_summary()": fit.membership_summary(),
        "Forecast.interval()": forecast.interval(),
        "Forecast.life_table()": forecast.life_table(),
        "Backtest.summary()": objects["Backtest"].summary(),
    }
    found |= {label: describe(table) for label, table in tables.items()}
    return found | {f"bm.model({name!r}).priors": {"labels": list(bm.model(name).priors)} for name in bm.models().index}


def arguments(parser=None, command="bayesmort"):
    """Every flag of every command, and its positional arguments by their order."""
    if parser is None:
        with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:
            main([])
        parser = parse.call_args.args[0]
    found, place = {}, 0
    for action in parser._actions:
        place += not action.option_strings
        for flag in action.option_strings or [f"argument {place}"]:
            found[f"{command} {flag}"] = {
                "nargs": action.nargs,
                "default": repr(action.default),
                "required": action.required,
                "choices": None if action.choices is None else list(action.choices),
            }
        if isinstance(action.choices, dict):
            for name, child in action.choices.items():
                found |= arguments(child, f"{command} {name}")
    return found


def signature_breaks(released, current):
    """Why a call that suited the released parameters might now fail, or mean something else."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    kinds, breaks = [kind for _, kind, _ in current], []
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("var_"):
            # `**other` only serves to refuse a misspelt keyword by name.
            breaks += [f"*{name} is gone"] * (kind not in kinds and name != "other")
        elif name not in now:
            breaks.append(f"{name} is gone")
        else:
            new_place, new_kind, new_default = now[name]
            if new_kind not in (kind, "positional_or_keyword") or (kind != "keyword_only" and new_place != place):
                breaks.append(f"{name} has moved")
            if default not in (REQUIRED, new_default):
                breaks.append(f"{name} defaults to {new_default}, not {default}")
    known = {name for name, _, _ in released}
    added = [name for name, kind, default in current if default == REQUIRED and not kind.startswith("var_")]
    return breaks + [f"{name} is new and required" for name in added if name not in known]


def member_breaks(released, current):
    if "parameters" in released:
        if "parameters" not in current:
            return ["it cannot be called"]
        return signature_breaks(released["parameters"], current["parameters"])
    if "labels" in released and "labels" not in current:
        return ["it must now be called"]
    return [f"{label} is gone" for label in released.get("labels", ()) if label not in current["labels"]]


def argument_breaks(released, current):
    wider = {None: ("?", "+", "*"), "?": ("*",), "+": ("*",)}.get(released["nargs"], ())
    breaks = ["it takes another number of values"] * (current["nargs"] not in (released["nargs"], *wider))
    breaks += ["it is now required"] * (current["required"] > released["required"])
    if current["default"] != released["default"] and not released["required"]:
        breaks.append(f"it defaults to {current['default']}, not {released['default']}")
    if current["choices"] is not None:
        breaks += [f"{one} is refused" for one in released["choices"] or ["much"] if one not in current["choices"]]
    return breaks
