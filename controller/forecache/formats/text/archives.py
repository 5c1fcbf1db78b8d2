"""Choosing which files of a zip archive to read. Nothing is ever extracted to the disk."""

import re
import zipfile
from fnmatch import fnmatchcase
from pathlib import Path

from forecache.errors import InputError, quoted, unknown

MAX_FILES = 10_000
_BESIDE_THE_POINT = re.compile(r"(?i)(^|/)(__macosx/|\.[^/]|readme|licen[cs]e)")
_IS_ENCRYPTED = 0x61  # the flags for encrypted or patched data, which zipfile cannot open


def open_archive(file: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(file)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None


def chosen_files(archive: zipfile.ZipFile, path: Path, pattern: str) -> list[zipfile.ZipInfo]:
    """Return the archive's files that match a glob, in natural order.

    The pattern `.` matches every file except hidden files, READMEs and licences. Raises InputError
    if no file matches, or if one cannot be unpacked safely.
    """
    files = {info.filename: info for info in archive.infolist() if not info.is_dir()}
    if pattern == ".":
        names = [name for name in files if not _BESIDE_THE_POINT.search(name)]
    else:
        names = [pattern] if pattern in files else [n for n in files if fnmatchcase(n, pattern)]
    if not names:
        cause = "no files" if pattern == "." else unknown("file", pattern, files)
        raise InputError(f"{path}: the archive has {cause}")
    if len(names) > MAX_FILES:
        raise InputError(f"{path}: {len(names):,} files, and the limit is {MAX_FILES:,}")
    for name in names:
        # With bzip2 or LZMA, zipfile puts no bound on the memory that one read may take.
        is_plain = files[name].compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if files[name].flag_bits & _IS_ENCRYPTED or not is_plain or not name.isprintable():
            raise InputError(
                f"{path}: {quoted(name)} is encrypted, oddly named or not deflated; unpack it first"
            )
    return [files[name] for name in sorted(names, key=natural_order)]


def natural_order(name: str) -> list[str]:
    """Return a sort key under which `part2` comes before `part10`."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
