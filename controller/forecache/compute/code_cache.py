"""The cache of compiled kernels on disk, which takes the place of Numba's own.

Each compiled kernel is one file, named after its fingerprint, its argument types and the machine.
A new release or a second installation therefore compiles only the kernels that differ, and
processes can share the folder without a lock. A fault in the cache costs only the time to compile.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime.nrt import rtsys

from forecache.compute.fingerprint import fingerprint

_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """Return the folder that holds compiled kernels."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (it never raises)
    return Path(home, "forecache", "kernels")


class CodeCache(caching.NullCache):
    """Loads and saves the machine code of one kernel. Numba's dispatcher calls its methods.

    Damaged machine code could crash the process, so each file starts with a digest of the rest.
    """

    def __init__(self, kernel: Any) -> None:
        self._function = kernel.py_func
        self._options = sorted(kernel.targetoptions.items())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the kernel as compiled for these argument types, or None if it is not cached."""
        try:
            content = self._file(sig, target_context.codegen()).read_bytes()
            code = content[_DIGEST_BYTES:]
            if content[:_DIGEST_BYTES] != hashlib.sha256(code).digest():
                return None
            # Compiled code needs only Numba's runtime, which starts far sooner than its compiler.
            rtsys.initialize(target_context)
            result: Any = compiler.CompileResult
            return result._rebuild(target_context, *pickle.loads(code))
        except Exception:  # The file is missing, or names a class that no longer exists.
            return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Save a compiled kernel, unless the disk is full or cannot be written."""
        if cres.library.has_dynamic_globals:  # Its code holds addresses within this process.
            return
        file = self._file(sig, cres.codegen)
        code = serialize.dumps(cres._reduce())  # type: ignore[no-untyped-call]
        with contextlib.suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=file.parent) as folder:
                unfinished = Path(folder, file.name)
                unfinished.write_bytes(hashlib.sha256(code).digest() + code)
                unfinished.replace(file)

    def _file(self, signature: Any, code_generator: Any) -> Path:
        key = (
            fingerprint(self._function),
            self._options,
            [_describe_type(argument) for argument in signature],
            code_generator.magic_tuple(),
            sys.version,
            numba.__version__,
            np.__version__,
            os.environ.get("NUMBA_BOUNDSCHECK"),
        )
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return cache_folder() / f"{self._function.__name__}-{digest[:32]}"


def _describe_type(argument: Any) -> Any:
    """Describe an argument's type. Numba's name for a named tuple leaves out its field names."""
    if isinstance(argument, numba.types.BaseNamedTuple):
        kind: Any = argument
        members = [_describe_type(member) for member in kind.types]
        return kind.instance_class.__module__, kind.instance_class.__name__, kind.fields, members
    if isinstance(argument, numba.types.BaseTuple):
        return [_describe_type(member) for member in list(argument)]  # type: ignore[call-overload]
    return str(argument)
