"""Where smeltsim keeps what it can make again."""

import os
from pathlib import Path

import platformdirs


def cache_dir() -> Path:
    """SMELTSIM_CACHE, else the user's cache folder. It may not exist yet, and may not be writable."""
    chosen = os.environ.get("SMELTSIM_CACHE", "").strip()
    if chosen:
        return Path(chosen).expanduser().absolute()
    return platformdirs.user_cache_path("smeltsim", appauthor=False)
