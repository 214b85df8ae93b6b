"""The shipped model files, and reading a user's own."""

import copy
import os
import tomllib
from functools import cache
from operator import attrgetter
from pathlib import Path

import pandas as pd

from bayesmort._errors import BayesmortError, unknown
from bayesmort._tables import Document
from bayesmort.modelling.spec.parsing import parse

_MAX_BYTES = 1_000_000


class _Catalogue(pd.DataFrame):
    """In a notebook, all its columns side by side would cut every sentence short."""

    def _repr_html_(self) -> str:
        table = self.filter(["title", "use"]).to_html(justify="left", index_names=False)
        return table.replace("<td>", '<td style="text-align:left">') + f"Its columns: {', '.join(self.columns)}."


def models() -> pd.DataFrame:
    """The catalogue of models.

    Returns
    -------
    pandas.DataFrame
        Indexed by name, with each model's title, formula, default likelihood and link, whether it fits its series
        jointly, the fewest series it needs, its methods, when to use it, and its source.
    """
    columns = ("name", "title", "formula", "likelihood", "link", "joint", "min_series", "methods", "use", "source")
    table = pd.DataFrame(map(attrgetter(*columns), map(parse, _shipped().values())), columns=columns).set_index("name")
    table = table.assign(link=table["link"].map(attrgetter("name")), methods=table["methods"].map(", ".join))
    return _Catalogue(table)


def find(name: str | os.PathLike[str]) -> Document:
    """The tables of a shipped model, or of the file at a path."""
    if not isinstance(name, str | os.PathLike):
        raise BayesmortError(f"Give a model's name or the path of a .toml file, not {name!r}.")
    if isinstance(name, os.PathLike) or name.lower().endswith(".toml"):
        return _read(Path(name).expanduser())
    for document in _shipped().values():
        if name == document["name"] or name in document.get("aliases", ()):
            return copy.deepcopy(document)
    raise unknown("model", name, _shipped())


def shipped_priors(name: str) -> Document:
    """The priors that the catalogue's model of this name replaces, if there is one."""
    return _shipped().get(name, {}).get("priors", {})


@cache
def _shipped() -> dict[str, Document]:
    return {path.stem: _read(path) for path in sorted(_folder().glob("*.toml"))}


def _folder() -> Path:
    package = Path(__file__).parents[2]
    # A wheel carries the folder inside the package; a checkout has it beside the package.
    return package / "models_spec" if (package / "models_spec").is_dir() else package.parent / "models_spec"


def _read(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise BayesmortError(f"{path} is over {_MAX_BYTES:,} bytes, which no model file needs.")
        encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        document = tomllib.loads(content.decode(encoding))
    except OSError as error:
        raise BayesmortError(f"Cannot read the model file {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise BayesmortError(f"{path} is not UTF-8 text: save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BayesmortError(f"{path} is not valid TOML: {error}.") from error
    base = document.pop("based_on", None)
    if base is not None and base not in (names := [one.stem for one in _folder().glob("*.toml")]):
        raise unknown("model in based_on:", base, sorted(names))
    inherited = {} if base is None else _read(_folder() / f"{base}.toml")
    return {**inherited, "name": path.stem, "title": path.stem, **document}
