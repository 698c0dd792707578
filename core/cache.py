"""Where smeltsim keeps what it can make again."""

import contextlib
import os
import uuid
from pathlib import Path

import platformdirs


def cache_dir() -> Path:
    """SMELTSIM_CACHE, else the user's cache folder. It may not exist yet, and may not be writable."""
    chosen = os.environ.get("SMELTSIM_CACHE", "").strip()
    if chosen:
        return Path(chosen).expanduser().absolute()
    return platformdirs.user_cache_path("smeltsim", appauthor=False)


def keep(path: Path, content: bytes) -> bool:
    """Write a file whole or not at all, also while others write it. False if the place cannot be written."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError:
        return False
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    return True
