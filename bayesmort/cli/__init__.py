"""The `bayesmort` command: a thin shell over the Python interface."""

import io
import os
import re
import shlex
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort.cli.options import flag_of, settle
from bayesmort.cli.parser import build_parser

_FAILED, _WARNED, _INTERRUPTED, _PIPE_CLOSED = 1, 3, 130, 141
_POSITIONAL = ("command", "data", "fit", "fits", "members", "model", "name")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Whatever the locale, so that redirected output is the same file everywhere.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    try:
        args = build_parser().parse_args(words or ["--help"])
    except SystemExit as stop:
        return int(stop.code or 0)
    args.typed = shlex.join(["bayesmort", *words])

    try:
        warned = _run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted", "no file was left half written.")
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader of the output, such as `head`, has had enough. Python would complain as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except Exception as error:
        if args.traceback:
            raise
        _say("error", _with_flags(_explain(error), args))
        return _FAILED
    return _WARNED if warned and args.strict else 0


def _run(args: Namespace) -> list[str]:
    """Run the command with each warning as one plain line, and return the package's own."""
    warned: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        line = _with_flags(" ".join(str(message).split()), args)
        if line not in warned:
            _say("warning", line)
            if issubclass(category, BayesmortWarning):
                warned.append(line)

    with warnings.catch_warnings(action="always", category=BayesmortWarning):
        warnings.showwarning = show
        # Only now, so that `--help` answers at once.
        from bayesmort import _progress
        from bayesmort.cli import commands, outputs

        outputs.check_arguments(settle(args))
        with _progress.hidden(args.quiet):
            getattr(commands, args.command)(args)
    return warned


def _explain(error: Exception) -> str:
    if isinstance(error, BayesmortError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Select fewer series, ages or years, or ask for fewer --draws."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}."
    return f"Unexpected {type(error).__name__}: {error}. Run again with --traceback, and report what it prints."


def _with_flags(message: str, args: Namespace) -> str:
    """Messages advise in Python's terms, as in open_age=100: add what this command calls those arguments."""
    arguments = re.findall(r"\b([a-z_]+)=(False|\[\])?", message)
    named = [f"no_{name}" if off and f"no_{name}" in vars(args) else name for name, off in arguments]
    for prefix, file, words in (("table_", "base_table", "base table"), ("interest_", "interest", "curve")):
        if isinstance(path := vars(args).get(file), os.PathLike) and (words in message or str(path) in message):
            named = [prefix + name if prefix + name in vars(args) else name for name in named]
    named = [name for name in dict.fromkeys(named) if name in vars(args)]
    if vars(args).get("records") and vars(args).get("members"):
        named += [f"member_{name}" for name in named if f"member_{name}" in vars(args)]
    flags = ", ".join(flag_of(name) for name in named if name not in _POSITIONAL)
    return f"{message} (On the command line: {flags}.)" if flags else message


def _say(kind: str, message: str) -> None:
    print(f"bayesmort: {kind}: {message}", file=sys.stderr, flush=True)
