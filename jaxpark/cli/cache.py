"""The disk cache of compiled code, kept private, bounded and free of damaged entries."""

import contextlib
import os
import re
import stat
import warnings
from collections.abc import Iterable
from pathlib import Path

import jax
import platformdirs

from jaxpark.numerics import program_store

MAX_BYTES = 2**30

_SHARED = stat.S_IWGRP | stat.S_IWOTH
_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '([\w.-]*)"


def enable() -> None:
    """Cache every compilation, in the user's own JAX cache if they have chosen one."""
    if chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        program_store.folder = _if_private(Path(chosen))
    elif chosen is None and (folder := private_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        program_store.folder = folder
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    warnings.filterwarnings("always", _TROUBLE)


def mend(warning: str) -> bool:
    """Whether `warning` is JAX's about its cache; if so, drop the entries that may be damaged.

    JAX never replaces an entry that exists. It warns before it compiles, so an entry dropped now
    is written again in the same run. The warning names only the function, not the entry.
    """
    trouble = re.match(_TROUBLE, warning)
    folder = jax.config.values["jax_compilation_cache_dir"]
    if trouble and trouble[1] == "reading" and folder:
        _remove(Path(folder).glob(f"{trouble[2]}-*-cache"))
    return trouble is not None


def private_folder() -> Path | None:
    """A folder that only this user can write, since JAX runs whatever it finds there."""
    try:
        folder = platformdirs.user_cache_path("jaxpark", appauthor=False)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.name == "posix":
            status = folder.stat()
            if status.st_uid != os.getuid():
                return None
            if status.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
                folder.chmod(0o700)
            if status.st_mode & _SHARED:
                _remove(_entries(folder))
    except (OSError, RuntimeError):
        return None
    _trim(folder)
    return folder


def _if_private(folder: Path) -> Path | None:
    """A folder of the user's choosing, if it is on this machine and only they can write to it."""
    try:
        if not folder.is_absolute() and ":" in str(folder):  # JAX also takes the URL of a bucket.
            return None
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    shared = os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & _SHARED)
    return None if shared else folder.absolute()


def _entries(folder: Path) -> list[Path]:
    return [*folder.glob("*-cache"), *folder.glob(f"*{program_store.SUFFIX}")]


def _trim(folder: Path) -> None:
    """Keep the newest entries that fit. JAX's own limit would need one more dependency."""
    with contextlib.suppress(OSError):  # Another run may be trimming too.
        entries = {entry: entry.stat() for entry in _entries(folder)}
        size = 0
        for entry in sorted(entries, key=lambda entry: -entries[entry].st_mtime):
            size += entries[entry].st_size
            if size > MAX_BYTES:
                entry.unlink()


def _remove(entries: Iterable[Path]) -> None:
    with contextlib.suppress(OSError):
        for entry in list(entries):
            entry.unlink(missing_ok=True)
