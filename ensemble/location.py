"""Where a store is: a folder or an fsspec URL, with the few file operations that Zarr does not offer."""

import contextlib
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlparse
from urllib.request import url2pathname

import fsspec
import zarr.storage
from zarr.abc.store import Store as ZarrStore

from smeltsim.errors import InputError, missing_extra
from smeltsim.paths import PathName

Result = TypeVar("Result")

# Windows refuses to replace a file while another process reads it, and to read one while it is replaced.
BUSY_SECONDS = 5.0 if os.name == "nt" else 0.0


def _when_free(operation: Callable[[], Result]) -> Result:
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            return operation()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.02)


@dataclass(frozen=True)
class Location:
    address: str  # an absolute path, or a URL
    name: str  # as the user wrote it

    @classmethod
    def of(cls, given: PathName) -> "Location":
        name = os.fspath(given)
        if not name.strip():
            raise InputError("the store's path is empty")
        if name.startswith(("file://", "local://")):  # as a plain path, Zarr's writes are atomic
            parts = urlparse(name)
            path = url2pathname(("" if parts.netloc == "localhost" else parts.netloc) + parts.path)
            return cls(str(Path(path).absolute()), name)
        if not re.match(r"[a-z][a-z0-9+.-]+://", name):
            return cls(str(Path(name).expanduser().absolute()), name)
        protocol = name.partition("://")[0]
        try:
            fsspec.get_filesystem_class(protocol)
        except ImportError as error:
            if protocol in ("s3", "s3a"):
                raise missing_extra(f"the store {name}", "s3") from None
            raise InputError(f"{name}: {error}") from None
        except ValueError:
            raise InputError(f"{name}: fsspec knows no protocol {protocol!r}") from None
        return cls(name.rstrip("/"), name)

    def __str__(self) -> str:
        return self.name

    @property
    def folder(self) -> Path | None:
        return None if "://" in self.address else Path(self.address)

    def zarr_store(self, *, read_only: bool) -> ZarrStore:
        if self.folder:
            return zarr.storage.LocalStore(self.folder, read_only=read_only)
        return zarr.storage.FsspecStore.from_url(self.address, read_only=read_only)

    @contextlib.contextmanager
    def _remote(self, key: str) -> Iterator[tuple[Any, str]]:
        """The file system and the path of `key`. Its client's own errors become OSErrors."""
        try:
            filesystem, root = fsspec.url_to_fs(self.address, use_listings_cache=False)
            yield filesystem, f"{root}/{key}".rstrip("/")
        except OSError:
            raise
        except Exception as error:
            raise OSError(f"{type(error).__name__}: {error}") from error

    def read(self, key: str) -> bytes | None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if self.folder:
                return _when_free((self.folder / key).read_bytes)
            with self._remote(key) as (filesystem, path):
                return bytes(filesystem.cat_file(path))
        return None

    def write(self, key: str, content: bytes) -> None:
        """Readers see the old content or the new, never a part."""
        if not self.folder:
            with self._remote(key) as (filesystem, path):
                filesystem.pipe_file(path, content)
            return
        target = self.folder / key
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_suffix(f".{uuid.uuid4().hex}.partial")
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _when_free(lambda: partial.replace(target))

    def remove(self, key: str) -> None:
        """Remove a file, or a folder with all in it, if it is there."""
        with contextlib.suppress(FileNotFoundError):
            if not self.folder:
                with self._remote(key) as (filesystem, path):
                    filesystem.rm(path, recursive=True)
            elif (self.folder / key).is_dir():
                shutil.rmtree(self.folder / key)
            else:
                _when_free((self.folder / key).unlink)

    def entries(self, key: str = "") -> list[str]:
        """The names in a folder. A file in its place is a NotADirectoryError."""
        with contextlib.suppress(FileNotFoundError):
            if self.folder:
                return sorted(entry.name for entry in (self.folder / key).iterdir())
            with self._remote(key) as (filesystem, path):
                if filesystem.isfile(path):
                    raise NotADirectoryError(path)
                try:
                    found = [entry.rstrip("/") for entry in filesystem.ls(path, detail=False)]
                except FileNotFoundError as error:
                    if "bucket does not exist" in str(error):  # unlike a folder, it is not made when it is needed
                        raise OSError(str(error)) from None
                    raise
                return sorted(entry.rpartition("/")[2] for entry in found if entry != path)
        return []

    def free_bytes(self) -> int | None:
        if not self.folder:
            return None
        return shutil.disk_usage(next(p for p in (self.folder, *self.folder.parents) if p.exists())).free
