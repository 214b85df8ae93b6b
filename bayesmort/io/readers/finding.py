"""From whatever was passed to `read` to the files in it: folders, archives and compressed files, within the limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.io import limits
from bayesmort.io.readers import labels, vocabulary
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.registry import FORMATS, reporting
from bayesmort.io.readers.sheet import Source

type Opener = Callable[[], IO[bytes]]

_NOT_DATA = re.compile(r"(?i)[.~]|__macosx|inputdb$|read_?me|licen[cs]e|notes?\b")
_PACKAGED = re.compile(r"(?i)\.(rds|rda|rdata|dta|px)$")
_ENDINGS = ("txt", "csv", "tsv", "tab", "dat", *(ending for kind in FORMATS.values() for ending in kind.endings))
_COMPRESSIONS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def expand(source: object, options: Options) -> list[Source]:
    """Every table that `source` stands for."""
    if isinstance(source, pd.DataFrame):
        return [Source("the DataFrame", options, frame=source)]
    if isinstance(source, xr.Dataset | xr.DataArray):
        return [Source(f"the {type(source).__name__}", options, frame=_flattened(source))]
    if isinstance(source, str | os.PathLike):
        return _path(os.fsdecode(source), options)
    if isinstance(source, Mapping):
        by_sex = {str(label).lower() for label in source} <= {"f", "m"}
        return [part for key, own in source.items() for part in _labelled(str(key), expand(own, options), by_sex)]
    if hasattr(source, "read"):
        with reporting(where := str(getattr(source, "name", "the open file"))):
            content = source.read(limits.MAX_FILE_BYTES + 1)
            data = content.encode() if isinstance(content, str) else content
        stem = _stem(Path(getattr(source, "name", "") and where).name)
        return _file(Source(where, options, stem), partial(io.BytesIO, data))
    if isinstance(source, Iterable) and not isinstance(source, bytes | pd.Series):
        parts = ((at, part) for at, inner in enumerate(source) for part in expand(inner, options))
        return [part if part.content else replace(part, where=f"{part.where} at position {at}") for at, part in parts]
    raise BayesmortError(f"Cannot read a {type(source).__name__}. Pass paths, DataFrames or xarray Datasets.")


def _flattened(source: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    limits.check_cells({str(dim): size for dim, size in source.sizes.items()})
    for dim in (dim for dim in source.dims or ["age"] if dim not in source.coords or not source.dims):
        raise BayesmortError(f"The {type(source).__name__} has no labels for {dim}. Add them.")
    return source.to_dataframe() if isinstance(source, xr.Dataset) else source.to_dataframe(source.name or "value")


def _labelled(text: str, parts: list[Source], by_sex: bool) -> list[Source]:
    """A key of a dict says what its files hold: a measure, a sex, a year, or else a population."""
    facts = {k: v for k, v in vocabulary.heading(text).items() if k in ("measure", "sex", "year", "day", "scale")}
    if not by_sex and (not facts or len(text) == 1 or (len(text) <= 3 and text.isupper())):
        facts = {"population": labels.population(text)}
    if len(parts) == 1:
        facts["alone"] = True
    named = (part if part.content else replace(part, where=f"{part.where} {text!r}") for part in parts)
    return [replace(part, given={**facts, **part.given}) for part in named]


def _path(name: str, options: Options) -> list[Source]:
    if re.match(r"\w{2,}://", name):
        raise BayesmortError(f"Cannot read {name}: bayesmort does not download. Save the file and pass its path.")
    path = Path(name).expanduser()
    with reporting(name[:200]):
        if not (name and (path.is_dir() or path.is_file())):
            raise BayesmortError(f"Cannot read {name!r}: there is no such file or folder in {path.absolute().parent}.")
        named = Source(str(path), options, _stem(path.absolute().name), parents=path.absolute().parent.parts[::-1])
        found = [*_folder(named, path, set())] if path.is_dir() else _file(named, partial(io.FileIO, path))
    if not found:
        raise BayesmortError(f"{name} holds no data file (.{', .'.join(_ENDINGS)}).")
    return found


def _stem(name: str) -> str:
    return re.sub(rf"(?i)(\.({'|'.join(_ENDINGS)}|gz|bz2|xz|zip))+$", "", name)


def _data_files(names: Iterable[str]) -> list[str]:
    """The files that may hold data: those with a known ending, and those with none if no other is there."""
    names = sorted(name for name in names if not any(_NOT_DATA.match(part) for part in PurePosixPath(name).parts))
    known = [name for name in names if _stem(name) != name]
    bare = [name for name in names if not PurePosixPath(name).suffix]
    measured = [name for name in bare if "measure" in vocabulary.from_name(PurePosixPath(name).name)]
    # A statistical package's copy of a table that is also there in another form would repeat it.
    others = {_stem(name) for name in known if not _PACKAGED.search(name)}
    known = [name for name in known if not (_PACKAGED.search(name) and _stem(name) in others)]
    return sorted(known + measured) if known else bare


def _inside(outer: Source, name: str) -> Source:
    """A file or folder found in a folder or archive."""
    (last, *inner), where = PurePosixPath(name).parts[::-1], f"{outer.where}/{name}"
    folders, parents = (*inner, *(outer.stem, *outer.folders) * outer.found), (*inner, outer.stem, *outer.parents)
    return Source(where, outer.options, _stem(last), folders=folders, parents=parents, found=True)


def _folder(source: Source, folder: Path, seen: set[Path]) -> Iterator[Source]:
    """The files in and under a folder. One that links lead to twice is `seen` once."""
    with reporting(source.where):
        paths = sorted(path for path in folder.iterdir() if path.is_file() or path.resolve() not in seen)
    seen |= {path.resolve() for path in (folder, *paths)}
    limits.check_count(len(seen), limits.MAX_FILES, "files")
    for name in _data_files(path.name for path in paths if path.is_file()):
        yield from _file(_inside(source, name), partial(io.FileIO, folder / name))
    for inner in (path for path in paths if path.is_dir() and not _NOT_DATA.match(path.name)):
        yield from _folder(_inside(source, inner.name), inner, seen)


def _file(source: Source, opener: Opener) -> list[Source]:
    """The file itself or, if it is an archive and no workbook, the files in it."""
    with reporting(source.where), opener() as stream:
        members = zipfile.ZipFile(stream).infolist() if stream.read(4) in (b"PK\3\4", b"PK\5\6") else None
        source = replace(source, size=stream.seek(0, io.SEEK_END))
    files = {member.filename.replace("\\", "/"): member for member in members or () if not member.is_dir()}
    if members is None or "xl/workbook.xml" in files:
        return [replace(source, content=partial(_content, source, opener))]
    if "content.xml" in files or "xl/workbook.bin" in files:
        raise BayesmortError(f"Cannot read {source.where}: save this kind of spreadsheet as .xlsx or .csv.")
    limits.check_bytes(source.size, limits.MAX_ARCHIVE_BYTES, source.where)
    limits.check_count(len(members), limits.MAX_FILES, "files")
    for name in (name for name in _data_files(files) if name.lower().endswith(".zip")):
        raise source.fault(f"{name} is an archive inside an archive. Unpack the outer one.")
    inner = {name: replace(_inside(source, name), size=files[name].file_size) for name in _data_files(files)}
    return [replace(own, content=partial(_content, own, opener, files[name])) for name, own in inner.items()]


def _content(source: Source, opener: Opener, member: zipfile.ZipInfo | None = None) -> bytes:
    limits.check_bytes(source.size, limits.MAX_FILE_BYTES, source.where)
    with reporting(source.where), opener() as stream:
        data = zipfile.ZipFile(stream).read(member) if member else stream.read()
        # These formats do not state their size reliably, so no more is unpacked than would pass the limit.
        for module in [module for magic, module in _COMPRESSIONS.items() if data.startswith(magic)]:
            data = module.open(io.BytesIO(data)).read(limits.MAX_FILE_BYTES + 1)
    limits.check_bytes(len(data), limits.MAX_FILE_BYTES, f"{source.where}, unpacked,")
    return data
