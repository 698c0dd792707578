"""Fixtures for all tests. SMELTSIM_DATA names the agency's files; `published` lies beside that folder."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from smeltsim.data import load_forcing

# Set on import, so that the processes that tests start inherit them.
if not os.environ.get("SMELTSIM_CACHE"):
    os.environ["SMELTSIM_CACHE"] = tempfile.mkdtemp(prefix="smeltsim-cache-")
    atexit.register(shutil.rmtree, os.environ["SMELTSIM_CACHE"], ignore_errors=True)
if os.environ.get("SMELTSIM_DATA"):
    os.environ["SMELTSIM_DATA"] = str(Path(os.environ["SMELTSIM_DATA"]).expanduser().resolve())


@pytest.fixture(scope="session")
def agency():
    folder = os.environ.get("SMELTSIM_DATA")
    if not folder:
        pytest.skip("needs the agency's files: set SMELTSIM_DATA to their folder")
    if not Path(folder).is_dir():
        pytest.skip(f"needs the agency's files: SMELTSIM_DATA is {folder}, which is no folder")
    return Path(folder)


@pytest.fixture(scope="session")
def published(agency):
    folder = agency.parent / "published"
    if not folder.is_dir():
        pytest.skip(f"needs the published results in {folder}")
    return folder


@pytest.fixture(scope="session")
def historical(agency):
    return load_forcing("historical", data=agency)


@pytest.fixture(scope="session")
def synthetic():
    return load_forcing("synthetic")
