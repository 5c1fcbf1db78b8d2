"""Registries of named classes, and loading the users' files and packages that add to them."""

import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable, Collection, Iterable
from functools import cache
from pathlib import Path
from typing import Generic, TypeVar, cast

ENTRY_POINTS = "forecache.plugins"
_OURS = ("forecache.", "forecache_agent.")

T = TypeVar("T")
C = TypeVar("C", bound=type)


class PluginError(ValueError):
    """A plug-in does not load. The message is one line."""


class Registry(Generic[T]):
    def __init__(self, base: type, reserved: Collection[str] | None = None) -> None:
        """Only the `reserved` names, by default all built-in ones, are closed to plug-ins.

        A name that is built in later must yield to a plug-in that has had it all along.
        """
        self._base, self._reserved = base, reserved
        self._classes: dict[str, type[T]] = {}

    def register(self, name: str) -> Callable[[C], C]:
        if not isinstance(name, str):
            raise PluginError('give it a name: @register("my-name")')

        def add(found: C) -> C:
            if not issubclass(found, self._base):
                raise PluginError(f"{found.__name__} is no subclass of {self._base.__name__}")
            if self._is_reserved(name):
                raise PluginError(f"the name {name!r} is taken")
            self._classes[name] = cast(type[T], found)
            found.name = name  # type: ignore[attr-defined]
            return found

        return add

    def is_built_in(self, name: str) -> bool:
        return name in self._classes and self._classes[name].__module__.startswith(_OURS)

    def yields(self, name: str) -> bool:
        """Whether the name is built in, and open to plug-ins all the same."""
        return self.is_built_in(name) and not self._is_reserved(name)

    def _is_reserved(self, name: str) -> bool:
        return self.is_built_in(name) and (self._reserved is None or name in self._reserved)

    def get(self, name: str) -> type[T] | None:
        if not self._is_reserved(name):
            _load_installed()
        return self._classes.get(name)

    def names(self) -> list[str]:
        _load_installed()
        return sorted(self._classes)


def load(sources: Iterable[str]) -> None:
    """Import Python files, or modules by name."""
    for source in sources:
        is_file = source.endswith(".py") or os.sep in source
        _import(source, Path(source).resolve() if is_file else None)


@cache
def _load_installed() -> None:
    from importlib.metadata import entry_points  # It is slow, and seldom needed.

    for point in entry_points(group=ENTRY_POINTS):
        _import(point.module, None)


def _import(source: str, path: Path | None) -> None:
    if path and not path.is_file():
        raise PluginError(f"{source}: no such file")
    try:
        if path is None:
            importlib.import_module(source)
        elif spec := importlib.util.spec_from_file_location(f"plugin_{path.stem}", path):
            assert spec.loader
            sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            raise ImportError("its name does not end in .py")
    except Exception as error:
        raise PluginError(f"the plug-in {source} does not load: {describe(error)}") from None


def describe(error: BaseException) -> str:
    """An error in one line, with the last place in users' code that it passed."""
    frames = traceback.walk_tb(error.__traceback__)
    places = [
        f" ({Path(frame.f_code.co_filename).name}:{line})"
        for frame, line in frames
        if frame.f_globals.get("__name__", "").startswith("plugin_")
    ]
    return f"{type(error).__name__}: {' '.join(str(error).split())}{''.join(places[-1:])}"
