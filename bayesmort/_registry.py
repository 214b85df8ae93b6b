"""Components by name: the package's own, found in their folder, and those that a user registers."""

import pkgutil
from collections.abc import Iterator, Mapping
from importlib import import_module

from bayesmort._errors import BayesmortError, unknown


class Registry[T](Mapping[str, T]):
    """Every module of `package` is imported on first use, so a new component is one new file there."""

    def __init__(self, what: str, package: str) -> None:
        self._what, self._package, self._scanned = what, package, False
        self._components: dict[str, T] = {}

    def add(self, name: str, component: T) -> None:
        self._components[name] = component

    def add_foreign(self, name: object, component: T, attribute: str = "name") -> None:
        """A user's may replace an earlier one of theirs, as when a notebook's cell is run again."""
        if not isinstance(name, str) or not name.isidentifier():
            raise BayesmortError(
                f"A {self._what} needs a `{attribute}` of letters, digits and underscores, not {name!r}."
            )
        self._scan()
        if name in self._own:
            raise BayesmortError(f"{name!r} is one of the package's own. Give your {self._what} another name.")
        self.add(name, component)

    def find(self, name: object, where: str = "") -> T:
        if isinstance(name, str) and name in self:
            return self[name]
        error = unknown(f"{self._what}{where and f' in {where}:'}", name, self)
        raise UnregisteredError(f"{error} If it is your own, import the file that gives it to bm.register first.")

    def __getitem__(self, name: str) -> T:
        return self._scan()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._scan()))

    def __len__(self) -> int:
        return len(self._scan())

    def _scan(self) -> dict[str, T]:
        if not self._scanned:
            for module in pkgutil.iter_modules(import_module(self._package).__path__):
                import_module(f"{self._package}.{module.name}")
            self._own, self._scanned = set(self._components), True
        return self._components


class UnregisteredError(BayesmortError):
    """No component has the name; in a saved fit, that is no sign of damage."""
