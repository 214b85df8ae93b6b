"""What an option knows of itself: the call that it is an argument of, the options that it needs, and what it writes."""

from argparse import Action, Namespace
from collections.abc import Callable, Sequence
from typing import Any

from bayesmort._errors import BayesmortError, warn_unused


def last(flag: str, values: list[Any]) -> Any:
    if any(value != values[-1] for value in values):
        warn_unused(f"An earlier {flag}", "it takes one value, and the last one counts")
    return values[-1]


def all_by_name(_flag: str, pairs: list[Any]) -> dict[Any, list[Any]]:
    return {name: [value for other, value in pairs if other == name] for name, _ in pairs}


def last_by_name(flag: str, pairs: list[Any]) -> dict[Any, Any]:
    return {name: last(f"{flag} for {name!r}", values) for name, values in all_by_name(flag, pairs).items()}


class CommandOption(Action):
    """An option or a positional argument. One with a `const` is a switch.

    Parameters
    ----------
    call, keyword
        It is this argument of that call. By default `--table-sheet` of "table" is `sheet`, and `--no-shocks` `shocks`.
    needs
        The options without which it means nothing, as in "records or experience, table_year".
    writes
        The endings that its file may have. Every other path among the arguments is read.
    gather
        Makes its value from all that it was given. By default that is the last, or with nargs="+" a list of all.
    """

    def __init__(
        self,
        call: str = "",
        keyword: str = "",
        needs: str = "",
        writes: Sequence[str] = (),
        gather: Callable[[str, list[Any]], Any] | None = None,
        **usual: Any,
    ) -> None:
        usual.setdefault("nargs", 0 if "const" in usual else None)
        super().__init__(**usual)
        self.call, self.keyword = call, keyword or self.dest.removeprefix(f"{call}_").removeprefix("no_")
        self.needs, self.writes, self.gather = needs, writes, gather

    def __call__(self, parser: object, namespace: Namespace, values: Any, option_string: str | None = None) -> None:
        # As the user spelt it.
        self.flag = option_string or self.dest
        given = vars(namespace).setdefault("given", {}).setdefault(self, [])
        if self.nargs == "+":
            given += [item for word in values for item in (word if isinstance(word, list) else [word])]
        else:
            given.append(self.const if self.nargs == 0 else values)


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def settle(args: Namespace) -> Namespace:
    """Give each option its value, and refuse one that lacks what it needs of those that this command has."""
    for option, values in vars(args).setdefault("given", {}).items():
        gather = option.gather or (None if option.nargs == "+" else last)
        setattr(args, option.dest, gather(option.flag, values) if gather else values)
    for option in args.given:
        for need in option.needs.split(", "):
            others = [other for other in need.split(" or ") if other in args]
            if others and all(getattr(args, other) is None for other in others):
                needed = " or ".join(map(flag_of, others))
                raise BayesmortError(f"{option.flag} applies only with {needed}. Add that, or leave it out.")
    return args


def of(args: Namespace, *calls: str, **otherwise: Any) -> dict[str, Any]:
    """The arguments that the user gave for these calls, so that the rest keep the Python interface's defaults."""
    found: dict[str, Any] = {}
    for option in (option for option in args.given if option.call in calls):
        if option.keyword in found:
            raise BayesmortError(f"Give {flag_of(option.keyword)} or {flag_of(f'no_{option.keyword}')}, not both.")
        found[option.keyword] = getattr(args, option.dest)
    return otherwise | found
