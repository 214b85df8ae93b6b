"""From arguments to data, models and a cluster."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import bayesmort as bm
from bayesmort._errors import BayesmortError
from bayesmort.cli.options import of
from bayesmort.cli.parser import BUILT_IN_DATA

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_TO_CONNECT = 10


def read_data(args: Namespace) -> "bm.MortalityData":
    labelled = {label: paths for label, paths in args.data.items() if label is not None}
    built_in = args.data == {None: [Path(BUILT_IN_DATA)]} and not Path(BUILT_IN_DATA).exists()
    sources = bm.datasets.denmark() if built_in else args.data.get(None, []) + ([labelled] if labelled else [])
    # The reader is told of a selection too: it labels a table that has no such labels, and spares reading the rest.
    options = of(args, "read", population=args.population)
    for dim in ("population", "sex", "year"):
        if isinstance(labels := getattr(args, dim), list) and len(labels) == 1:
            options[dim] = labels[0]
    data = bm.read(sources, **options).sel(**of(args, "sel"))
    if args.clip_cohorts is not None:
        data = data.clip_cohorts(args.clip_cohorts)
    for name, file in args.covariate.items():
        data = data.with_covariate(name, file)
    return data if args.balance is None else data.balance(args.balance or None)


def make_model(name: str, args: Namespace) -> "bm.Model":
    options = of(args, "model", name=name)
    if twice := options.keys() & args.option.keys():
        raise BayesmortError(f"The model option {min(twice)} is given twice. Give it once.")
    return bm.model(**options, **args.option)


def dask_client(address: str) -> "Client":
    try:
        from distributed import Client

        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except ImportError:
        raise BayesmortError("--scheduler needs Dask's distributed: pip install 'bayesmort[distributed]'.") from None
    except (OSError, ValueError) as error:
        raise BayesmortError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Give the address that 'dask scheduler' prints."
        ) from error
