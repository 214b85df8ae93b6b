"""A folder of finished results, each under a key made from everything that decided it."""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from bayesmort._errors import BayesmortError, warn
from bayesmort._files import atomic_path
from bayesmort._sources import source_digest
from bayesmort.data.panel import MortalityData
from bayesmort.modelling.parameters.variables import ScaleMode

# Another version of these gives other draws from the same seed.
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "nutpie", "pymc", "pytensor", "statsmodels")
_CODE = source_digest(Path(__file__).parents[1])
_RECORDED = ("warnings", "seconds", "mode")


@dataclass
class Outcome:
    """What became of one job: a value, or the reason why there is none."""

    value: Any = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    reused: bool = False
    # Where other jobs may start from.
    mode: ScaleMode | None = None


def key_of(**settings: Any) -> str:
    """A file name that changes with any of the settings, and with the software."""
    versions = [_CODE, *map(metadata.version, _LIBRARIES)]
    return hashlib.sha256(json.dumps([settings, versions], sort_keys=True).encode()).hexdigest()[:32]


def data_key(data: MortalityData) -> str:
    """A digest of all that a model can see: the counts, the balance weights, the covariates and the map."""
    digest = hashlib.sha256(data.fingerprint().encode() + data.weights.values.tobytes())
    places = {name: labels.values.tolist() for name, labels in data.groups.items()}, data.neighbours.values.tolist()
    digest.update(json.dumps(places).encode() if any(places) else b"")
    for name, values in sorted(data.covariates.items()):
        digest.update(json.dumps([name, values["year"].values.tolist()]).encode())
        digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
    return digest.hexdigest()


class Store:
    """`KEY.nc` holds a result. `KEY.json`, written after it, says what it is and that it is whole."""

    def __init__(
        self, folder: str | os.PathLike[str], write: Callable[[Any, Path], Any], read: Callable[[Path], Any]
    ) -> None:
        if not isinstance(folder, str | os.PathLike) or not str(folder):
            raise BayesmortError(f"folder must be a path, not {folder!r}.")
        self._folder, self._write, self._read = Path(folder).expanduser(), write, read
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._folder).close()
        except OSError as error:
            raise BayesmortError(
                f"Cannot keep results in {folder}: {error.strerror}. Give a folder that you can write to."
            ) from error

    def fetch(self, key: str) -> Outcome | None:
        result, record = self._paths(key)
        if not record.exists():
            return None
        try:
            kept = json.loads(record.read_text(encoding="utf-8"))
            if (kept["key"], kept["sha256"]) == (key, _sha256(result)):
                return Outcome(self._read(result), reused=True, **{name: kept[name] for name in _RECORDED})
        except (OSError, ValueError, KeyError, TypeError):
            pass
        warn(f"The kept result {result} is missing or damaged, so it is made again.")
        return None

    def keep(self, key: str, label: str, outcome: Outcome) -> None:
        """A full disk costs only the chance to resume, not the result."""
        result, record = self._paths(key)
        try:
            with atomic_path(result) as scratch:
                self._write(outcome.value, scratch)
                kept = {"label": label, "key": key, "sha256": _sha256(scratch)}
            kept |= {name: getattr(outcome, name) for name in _RECORDED}
            with atomic_path(record) as scratch:
                scratch.write_text(json.dumps(kept, indent=1), encoding="utf-8")
        except BayesmortError as error:
            warn(f"{label} finished but was not kept, so a new run would repeat it. {error}")

    def _paths(self, key: str) -> tuple[Path, Path]:
        return self._folder / f"{key}.nc", self._folder / f"{key}.json"


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
