"""The Lua scripts that nginx runs if it has the module, and the directives that call them."""

import hashlib
import os
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path

from forecache_agent.nginx.site import Site

PACKAGE = "libnginx-mod-http-lua"
MISSING_WITHOUT_LUA = (
    f"nginx has no Lua module (Debian's package is {PACKAGE}). Without it: each cache starts a "
    "reply's freshness anew and sends no Age; CDN-Cache-Control can only forbid storing; a reply "
    "with two Vary lines is removed only after it was stored; nothing stale is served while an "
    "origin is down; a request to a frozen peer waits two minutes; a new address of an origin "
    "reloads nginx; and the log grows while this agent is stopped"
)


@cache
def sources() -> Mapping[str, bytes]:
    """Return the text of each script, by its file's name."""
    found = files("forecache_agent.nginx").joinpath("lua").iterdir()
    return {file.name: file.read_bytes() for file in sorted(found, key=lambda file: file.name)}


def folder_of(site: Site) -> Path:
    """Return the folder from which nginx reads the scripts.

    Its name has a hash of the scripts, so a new version changes the configuration and reloads
    nginx.
    """
    digest = hashlib.blake2b(b"".join(sources().values()), digest_size=4).hexdigest()
    return site.folder / f"lua-{digest}"


def call(site: Site, secret: str, hook: str, argument: str = "") -> str:
    """Return a block of Lua that calls one of the hooks in main.lua, loading it if needed."""
    settings = {
        "scripts": _string(folder_of(site)),
        "objects": _string(site.objects),
        "addresses": _string(site.addresses),
        "void_fetches": _string(site.void_fetches),
        "agent": _string(f"unix:{site.socket}"),
        "secret": _string(secret),
        "fixed_s": "nil" if site.fresh_s is None else str(site.fresh_s),
    }
    table = ", ".join(f"{name} = {value}" for name, value in settings.items())
    load = f"dofile({_string(folder_of(site) / 'main.lua')})({{ {table} }})"
    return f"{{ return (package.loaded.forecache or {load}).{hook}({_string(argument)}) }}"


def _string(text: str | Path) -> str:
    """Return a Lua string literal, escaped so that neither Lua nor nginx interprets its text."""
    characters = (
        chr(byte) if bytes([byte]).isalnum() or byte in b"/._:-" else f"\\{byte:03d}"
        for byte in os.fsencode(text)
    )
    return f'"{"".join(characters)}"'
