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
    """A plug-in could not be loaded or registered. The message is one line."""


class Registry(Generic[T]):
    """The subclasses of one base class, by the names under which users select them."""

    def __init__(self, base: type, reserved: Collection[str] | None = None) -> None:
        """Create a registry in which plug-ins may not take the `reserved` names.

        If `reserved` is None, every built-in name is reserved. Otherwise a plug-in may replace a
        built-in class whose name is not listed. A later release can then add a class without
        breaking a plug-in that already uses its name.
        """
        self._base = base
        self._reserved = reserved
        self._classes: dict[str, type[T]] = {}

    def register(self, name: str) -> Callable[[C], C]:
        """Return a class decorator that registers a class under a name, and sets its `name`."""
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

    def built_in_names(self) -> list[str]:
        """Return the built-in names in alphabetical order, without loading any plug-in."""
        return sorted(filter(self.is_built_in, self._classes))

    def yields(self, name: str) -> bool:
        """Return whether a name is built in, but gives way to a plug-in of the same name."""
        return self.is_built_in(name) and not self._is_reserved(name)

    def _is_reserved(self, name: str) -> bool:
        return self.is_built_in(name) and (self._reserved is None or name in self._reserved)

    def get(self, name: str) -> type[T] | None:
        """Return the class that has a name, or None. This loads installed plug-ins if needed."""
        if not self._is_reserved(name):
            _load_installed()
        return self._classes.get(name)

    def names(self) -> list[str]:
        """Return all the names in alphabetical order, including those of installed plug-ins."""
        _load_installed()
        return sorted(self._classes)


def load(sources: Iterable[str]) -> None:
    """Import plug-ins, each given as a path or a module's name. Raises PluginError."""
    for source in sources:
        is_file = source.endswith(".py") or os.sep in source
        _import(source, Path(source).resolve() if is_file else None)


@cache
def _load_installed() -> None:
    """Import the plug-ins that installed packages declare as entry points."""
    from importlib.metadata import entry_points  # This import is slow, and seldom needed.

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
            module = importlib.util.module_from_spec(spec)
            sys.modules[spec.name] = module
            spec.loader.exec_module(module)
        else:
            raise ImportError("its name does not end in .py")
    except Exception as error:
        raise PluginError(f"the plug-in {source} does not load: {describe(error)}") from None


def describe(error: BaseException) -> str:
    """Return an error as one line, with the file and line of the plug-in that raised it."""
    frames = traceback.walk_tb(error.__traceback__)
    places = [
        f" ({Path(frame.f_code.co_filename).name}:{line})"
        for frame, line in frames
        if frame.f_globals.get("__name__", "").startswith("plugin_")
    ]
    return f"{type(error).__name__}: {' '.join(str(error).split())}{''.join(places[-1:])}"
