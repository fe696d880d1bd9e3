"""Where heyoka keeps the code that it compiles."""

import os
import tempfile
from functools import cache
from pathlib import Path

import heyoka


@cache
def prepare_compiler() -> None:
    """Cache on the node's own disk: a home folder may be read-only, or on NFS, where it is unsafe.

    The cache holds machine code, so a folder that anyone else could write to is not used.
    """
    default = Path(tempfile.gettempdir()) / f"halostudy-compiled-{os.getuid()}"
    folder = Path(os.environ.get("HALOSTUDY_CACHE_DIR", default))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
        is_private = status.st_uid == os.getuid() and not status.st_mode & 0o022
    except OSError:
        is_private = False
    heyoka.llvm_state.set_diskcache_enabled(is_private and os.access(folder, os.W_OK))
    if is_private:
        heyoka.llvm_state.set_diskcache_path(folder)
    heyoka.set_logger_level_error()
