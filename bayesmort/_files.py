"""Writing a file so that a failure leaves the old one whole."""

import glob
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayesmort._errors import BayesmortError

# No write pauses for so long, so a partial file that is older is that of a process that was killed.
_ABANDONED_SECONDS = 60


def writable(path: str | os.PathLike[str]) -> Path:
    """The file that `path` names, unless it is a folder or has none."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise BayesmortError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise BayesmortError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    return target


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which replaces `path` only once the block has ended well.

    A killed process leaves it in plain sight, named for its file, until that file is next written.
    """
    target = writable(path)
    # Cut short, so that the longest name that a disk allows can still be written.
    stem = f"{target.name[:50]}.bayesmort-"
    for left in target.parent.glob(f"{glob.escape(stem)}*.partial"):
        with suppress(OSError):
            if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
                left.unlink()
    scratch = target.with_name(f"{stem}{uuid.uuid4().hex[:12]}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise BayesmortError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file of that name is unchanged."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)
