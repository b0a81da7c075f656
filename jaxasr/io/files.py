"""Opening files with clear errors, writing them atomically, and finding jaxasr's folders."""

import io
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from jaxasr.core._errors import InputError

__all__ = [
    "PathLike",
    "cache_folder",
    "data_folder",
    "opened",
    "require_not_input",
    "require_writable",
    "write_atomically",
]

PathLike = str | os.PathLike[str]


@contextmanager
def opened(path: PathLike) -> Iterator[io.BufferedReader]:
    """Open a file to read bytes, as a context manager that turns any `OSError` into an `InputError`.

    Args:
        path: The file to read.
    """
    try:
        if "\0" in str(path):
            raise OSError(0, "its name holds a null character")
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}; check the path") from None


def write_atomically(path: PathLike, content: bytes | str | Iterable[bytes]) -> None:
    """Write a temporary file and rename it, so that an interruption leaves either the old file or the new one.

    Args:
        path: The file to write. Its folder is created if need be.
        content: Bytes, text to encode as UTF-8, or an iterable of blocks of bytes.
    """
    path = Path(path)
    temporary = path.parent / f".{uuid.uuid4().hex}.tmp"
    content = content.encode() if isinstance(content, str) else content
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                file.writelines([content] if isinstance(content, bytes) else content)
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose a writable place with free space") from None


def require_not_input(outputs: Iterable[PathLike], inputs: Iterable[PathLike | None]) -> None:
    """Refuse to overwrite an input file, even through another name or a link.

    Args:
        outputs: The paths that are about to be written.
        inputs: The paths that are read. None is ignored.
    """

    def identities(paths: Iterable[PathLike | None]) -> dict[tuple[int, int], PathLike]:
        present = [(os.stat(path), path) for path in paths if path is not None and os.path.exists(path)]
        return {(status.st_dev, status.st_ino): path for status, path in present}

    written = identities(outputs)
    if written and (both := written.keys() & identities(inputs).keys()):
        raise InputError(f"{written[both.pop()]} is also an input; choose another place for the output")


def require_writable(folder: PathLike, cure: str) -> Path:
    """Create a folder if need be, and check that a file can be written in it.

    Args:
        folder: The folder, which may start with `~`.
        cure: The advice that ends the error message.

    Returns:
        The folder, with `~` expanded.
    """
    folder = Path(folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to the folder {folder}: {reason}; {cure}") from None


def cache_folder() -> Path:
    """Return the cache folder: `JAXASR_CACHE`, or else the operating system's cache folder for jaxasr."""
    return Path(os.environ.get("JAXASR_CACHE") or platformdirs.user_cache_dir("jaxasr")).expanduser()


def data_folder(given: PathLike | None = None) -> Path:
    """Return the folder of the benchmark's recordings.

    Args:
        given: The user's choice. By default it is `JAXASR_DATA`, or else `data` in the cache folder.
    """
    return Path(given or os.environ.get("JAXASR_DATA") or cache_folder() / "data").expanduser()
