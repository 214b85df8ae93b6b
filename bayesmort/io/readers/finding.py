"""From whatever was passed to `read` to the files in it: folders, archives and compressed files, within the limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.io import limits
from bayesmort.io.readers import labels, registry, vocabulary
from bayesmort.io.readers.sources import Source, reporting

_NOT_DATA = re.compile(r"(?i)[.~]|__macosx|inputdb$|read_?me|licen[cs]e|notes?\b")
_PACKAGED = re.compile(r"(?i)\.(rds|rda|rdata|dta|px)$")
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def expand(source: Any, stack: ExitStack) -> list[Source]:
    """Every table that `source` stands for. Archives stay open until `stack` closes."""
    if isinstance(source, pd.DataFrame):
        return [Source("the DataFrame", frame=source)]
    if isinstance(source, xr.Dataset | xr.DataArray):
        return [Source(f"the {type(source).__name__}", frame=_flattened(source))]
    if isinstance(source, str | os.PathLike):
        return _path(os.fsdecode(source), stack)
    if isinstance(source, Mapping):
        by_sex = {str(label).lower() for label in source} <= {"f", "m"}
        keys = [labels.sex(str(label)) if by_sex else label for label in source]
        groups = zip(keys, source.values(), strict=True)
        return [part for key, inner in groups for part in _labelled(key, expand(inner, stack))]
    if hasattr(source, "read"):
        return _stream(source, stack)
    if isinstance(source, Iterable) and not isinstance(source, bytes | pd.Series):
        parts = ((at, part) for at, inner in enumerate(source) for part in expand(inner, stack))
        return [part if part.content else replace(part, where=f"{part.where} at position {at}") for at, part in parts]
    raise BayesmortError(f"Cannot read a {type(source).__name__}. Pass paths, DataFrames or xarray Datasets.")


def _flattened(source: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    limits.check_cells({str(dim): size for dim, size in source.sizes.items()})
    for dim in (dim for dim in source.dims or ["age"] if dim not in source.coords or not source.dims):
        raise BayesmortError(f"The {type(source).__name__} has no labels for {dim}. Add them.")
    return source.to_dataframe() if isinstance(source, xr.Dataset) else source.to_dataframe(source.name or "value")


def _labelled(label: object, parts: list[Source]) -> list[Source]:
    """A key of a dict says what its files hold: a measure, a sex, a year, or else a population."""
    text = str(label)
    facts = {k: v for k, v in vocabulary.heading(text).items() if k in ("measure", "sex", "year", "day")}
    if not facts or len(text) == 1 or (len(text) <= 3 and text.isupper()):
        facts = {"population": labels.population(text)}
    if len(parts) == 1:
        facts["alone"] = True
    return [
        replace(part, given={**facts, **part.given}, where=part.where if part.content else f"{part.where} {text!r}")
        for part in parts
    ]


def _stream(stream: Any, stack: ExitStack) -> list[Source]:
    where = str(getattr(stream, "name", "the open file"))
    with reporting(where):
        content = stream.read(limits.MAX_FILE_BYTES + 1)
    data = content.encode() if isinstance(content, str) else content
    limits.check_bytes(len(data), limits.MAX_FILE_BYTES, where)
    stem = _stem(Path(where).name) if hasattr(stream, "name") else ""
    return _file(Source(where, stem, size=len(data)), partial(io.BytesIO, data), stack)


def _path(name: str, stack: ExitStack) -> list[Source]:
    if re.match(r"\w{2,}://", name):
        raise BayesmortError(f"Cannot read {name}: bayesmort does not download. Save the file and pass its path.")
    if not name or "\0" in name:
        raise BayesmortError(f"{name!r} is not a path. Name a file or a folder.")
    path = Path(name).expanduser()
    with reporting(name[:200]):
        if not (path.is_dir() or path.is_file()):
            raise BayesmortError(f"Cannot read {name}: there is no such file or folder in {path.absolute().parent}.")
        found = _folder(path, stack) if path.is_dir() else _file(_on_disk(path), partial(io.FileIO, path), stack)
    if not found:
        raise BayesmortError(f"{name} holds no data file (.{', .'.join(registry.endings())}).")
    return found


def _stem(name: str) -> str:
    return re.sub(rf"(?i)(\.({'|'.join(registry.endings())}|gz|bz2|xz|zip))+$", "", name)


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


def _on_disk(path: Path) -> Source:
    parents = tuple(reversed(path.absolute().parent.parts))
    return Source(str(path), _stem(path.name), size=path.stat().st_size, parents=parents)


def _folder(root: Path, stack: ExitStack) -> list[Source]:
    def refuse(error: OSError) -> None:
        raise BayesmortError(f"Cannot read {error.filename}: {error.strerror}.")

    sources, seen, visited = [], 0, set()
    for folder, inner, names in root.walk(on_error=refuse, follow_symlinks=True):
        visited.add(folder.resolve())
        seen += len(names) + len(inner)
        limits.check_count(seen, limits.MAX_FILES, "files")
        inner[:] = sorted(
            name for name in inner if not _NOT_DATA.match(name) and (folder / name).resolve() not in visited
        )
        for path in (folder / name for name in _data_files(names)):
            with reporting(str(path)):
                source = replace(_on_disk(path), folders=folder.relative_to(root).parts[::-1], found=True)
                sources += _file(source, partial(io.FileIO, path), stack) if path.is_file() else []
    return sources


def _file(source: Source, opener: Callable[[], IO[bytes]], stack: ExitStack) -> list[Source]:
    with reporting(source.where):
        with opener() as stream:
            zipped = stream.read(2) == b"PK" and stream.read(2) in (b"\3\4", b"\5\6")
        if zipped:
            limits.check_bytes(source.size, limits.MAX_ARCHIVE_BYTES, source.where)
            with opener() as stream, zipfile.ZipFile(stream) as archive:
                names = archive.namelist()
            if "content.xml" in names or "xl/workbook.bin" in names:
                raise BayesmortError(f"Cannot read {source.where}: save this kind of spreadsheet as .xlsx or .csv.")
            if "xl/workbook.xml" not in names:
                return _archive(source, stack.enter_context(zipfile.ZipFile(stack.enter_context(opener()))))
    return [replace(source, content=partial(_content, source, opener))]


def _archive(outer: Source, archive: zipfile.ZipFile) -> list[Source]:
    limits.check_count(len(archive.infolist()), limits.MAX_FILES, "files")
    sources = []
    members = {member.filename.replace("\\", "/"): member for member in archive.infolist() if not member.is_dir()}
    for name in _data_files(members):
        path, member = PurePosixPath(name), members[name]
        where = f"{outer.where}/{path}"
        if path.suffix.lower() == ".zip":
            raise BayesmortError(f"Cannot read {where}: it is an archive inside an archive. Unpack the outer one.")
        inner = path.parent.parts[::-1]
        folders = (*inner, outer.stem, *outer.folders) if outer.found else inner
        parents = (*inner, outer.stem, *outer.parents)
        source = Source(where, _stem(path.name), None, None, member.file_size, folders, parents, True)
        sources.append(replace(source, content=partial(_content, source, partial(archive.open, member))))
    return sources


def _content(source: Source, opener: Callable[[], IO[bytes]]) -> bytes:
    limits.check_bytes(source.size, limits.MAX_FILE_BYTES, source.where)
    with reporting(source.where):
        with opener() as stream:
            data = stream.read()
        decompress = next((opens for magic, opens in _DECOMPRESSORS.items() if data.startswith(magic)), None)
        if decompress is None:
            return data
        # These formats do not state their size reliably, so it is measured first, a piece at a time.
        with decompress(io.BytesIO(data)) as stream:
            while stream.read(limits.MEGABYTE):
                limits.check_bytes(stream.tell(), limits.MAX_FILE_BYTES, f"{source.where}, unpacked,")
        with decompress(io.BytesIO(data)) as stream:
            return bytes(stream.read())
