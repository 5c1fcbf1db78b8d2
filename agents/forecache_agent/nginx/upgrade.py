"""Adopting a cache folder from release 44f3778, which kept pins and other objects in two zones."""

import contextlib
import os
import shutil
from pathlib import Path

from forecache_agent.nginx.site import Site

_OLD_ZONES = ("pinned", "reactive")
_WHOLE_FILES = "??/" + "?" * 32


def link_old_files(site: Site) -> None:
    """Hard-link each old file into the new zone. nginx uses the old zones until it is reloaded."""
    for zone in _OLD_ZONES:
        for old in (site.folder / zone).glob(_WHOLE_FILES):
            new = site.objects / old.parent.name / old.name
            if not new.parent.exists():
                _copy_folder(old.parent.parent, site.objects)
                _copy_folder(old.parent, new.parent)
            with contextlib.suppress(FileExistsError, FileNotFoundError):
                new.hardlink_to(old)


def _copy_folder(old: Path, new: Path) -> None:
    """Create an empty folder with the old one's owner, who is the user of nginx's workers."""
    found = old.stat()
    new.mkdir(0o700, exist_ok=True)
    if found.st_uid != new.stat().st_uid:
        os.chown(new, found.st_uid, found.st_gid)


def remove_old_zones(site: Site) -> None:
    """Delete the old zones. Call this only once nginx has loaded the new configuration."""
    for zone in _OLD_ZONES:
        shutil.rmtree(site.folder / zone, ignore_errors=True)
