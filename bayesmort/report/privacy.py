"""What keeps one member's record off the page."""

import re
import shlex
from collections.abc import Collection

import pandas as pd

from bayesmort.data.pooling import FEWEST_PEOPLE

# A total of which one person has more than this share is much the same as that person's own figure.
_LARGEST_SHARE = 2 / 3
_QUOTED = re.compile(r"""(?<![\w=])('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_ROWS = re.compile(r", rows? \d+(, \d+)*( and [\d,]+ more)?")


def is_safe(amounts: pd.Series) -> bool:
    """Whether the total of these amounts, indexed by person, may be shown."""
    own = amounts.groupby(level=0).sum().abs()
    return bool((own > 0).sum() >= FEWEST_PEOPLE and own.max() <= _LARGEST_SHARE * own.sum())


def to_pool(groups: pd.Series, amounts: pd.Series) -> list[object]:
    """The groups to show as one: those that are not safe, and the next smallest until together they are.

    To leave them out would not do, since the total less the others would give them back.
    """
    parts = sorted(amounts.groupby(groups.to_numpy()), key=lambda part: (is_safe(part[1]), part[1].index.nunique()))
    unsafe = sum(not is_safe(own) for _, own in parts)
    for count in range(unsafe, len(parts)) if unsafe else ():
        if is_safe(pd.concat(own for _, own in parts[:count])):
            return [name for name, _ in parts[:count]]
    return [name for name, _ in parts] if unsafe else []


def without_cells(message: str, allowed: Collection[str]) -> str:
    """A warning without its row numbers, or anything in quotes but the `allowed` headings and labels."""
    kept = set(map(repr, allowed))
    return _QUOTED.sub(lambda quoted: quoted[0] if quoted[0] in kept else "…", _ROWS.sub("", message))


def without_statuses(command: str) -> str:
    """The values of --statuses are the members' own texts."""
    try:
        words = shlex.split(command)
    except ValueError:
        return command.partition("--statuses")[0]
    options = pd.Series([word if word.startswith("-") else None for word in words], dtype=object).ffill().fillna("")
    if not any(option.startswith("--stat") for option in options):
        return command
    hidden = ("..." if option.startswith("--stat") else word for word, option in zip(words, options, strict=True))
    return re.sub(r"(\.\.\. ?)+", "--statuses ... ", shlex.join(hidden)).strip()
