"""The one-time download of the agency's files."""

import io
import sys
from pathlib import Path

from smeltsim.cache import cache_dir, keep
from smeltsim.data import release
from smeltsim.errors import InputError, RunError
from smeltsim.text import read_bytes

TIMEOUT_SECONDS = 30


class UnwritableFolderError(RunError):
    """The downloads cannot be kept where they were meant to go."""


def download_folder() -> Path:
    return cache_dir() / "agency" / release.COMMIT[:12]


def fetch(folder: Path) -> None:
    """Download into `folder` each file that is not there with the right checksum."""
    wanted = [name for name in release.CHECKSUMS if not _is_sound(folder / name)]
    for number, name in enumerate(wanted, 1):
        print(f"Downloading {name} ({number} of {len(wanted)})", file=sys.stderr)
        if not keep(folder / name, _download(name)):
            raise UnwritableFolderError(f"cannot write to {folder}; set SMELTSIM_CACHE to a writable folder")


def _is_sound(path: Path) -> bool:
    try:
        return release.checksum(path.name, read_bytes(path)) == release.CHECKSUMS[path.name]
    except InputError:
        return False


def _download(name: str) -> bytes:
    import pooch

    url = f"{release.BASE_URL}/{name}"
    received = io.BytesIO()
    try:
        pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS, chunk_size=1 << 16)(url, received, None)
    except OSError as error:
        raise _failure(url, str(error)) from None
    if release.checksum(name, received.getvalue()) != release.CHECKSUMS[name]:
        raise _failure(url, "what arrived has the wrong checksum")
    return received.getvalue()


def _failure(url: str, reason: str) -> RunError:
    return RunError(
        f"could not download {url}: {reason}\n"
        f"To work from local files, copy the folder {release.FOLDER} of github.com/{release.REPOSITORY} "
        f"(commit {release.COMMIT[:12]}) to this machine, and name it with --data DIR or SMELTSIM_DATA."
    )
