"""The errors and warnings that smeltsim raises on purpose."""

import contextlib
import difflib
import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """The user's input is wrong. The message names the file, the place and the cause (exit status 2)."""


class RunError(RuntimeError):
    """Work could not be finished, though the input is sound (exit status 1)."""


class SmeltsimWarning(UserWarning):
    """Something that the reader of a result has to know."""


def warn(message: str) -> None:
    """Warn at the line of the user's own code that led here."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("smeltsim."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SmeltsimWarning, stacklevel=level)


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """Words for a name that is not among `known`: the nearest one, else what there is to choose from."""
    names = {str(item).lower(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {names[nearest[0]]!r}?"
    return f"unknown {kind} {name!r}; known: {listed(names.values(), most=15) or 'none'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first `most` items with commas between them, and the number left out."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def missing_extra(purpose: str, extra: str) -> InputError:
    """The command names the extra's packages, as an installation from a wheel or a git URL has no source folder."""
    from importlib import metadata

    entries = (entry.partition(";") for entry in metadata.requires("smeltsim") or ())
    packages = " ".join(f'"{package.strip()}"' for package, _, marker in entries if f'"{extra}"' in marker)
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return InputError(
        f"{purpose} needs the optional extra '{extra}' (pip install \".[{extra}]\" in smeltsim's source folder). "
        f"From anywhere, run: {python} -m pip install {packages}"
    )


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of the message of an InputError from this block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
