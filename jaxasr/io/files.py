"""Opening files, and writing them whole or not at all."""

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
    try:
        if "\0" in str(path):
            raise OSError(0, "its name holds a null character")
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}; check the path") from None


def write_atomically(path: PathLike, content: bytes | str | Iterable[bytes]) -> None:
    """Write beside `path` and rename, so that an interruption leaves the old file or the new one."""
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
    """By any name or link."""

    def identities(paths: Iterable[PathLike | None]) -> dict[tuple[int, int], PathLike]:
        present = [(os.stat(path), path) for path in paths if path is not None and os.path.exists(path)]
        return {(status.st_dev, status.st_ino): path for status, path in present}

    written = identities(outputs)
    if written and (both := written.keys() & identities(inputs).keys()):
        raise InputError(f"{written[both.pop()]} is also an input; choose another place for the output")


def require_writable(folder: PathLike, cure: str) -> Path:
    """Make the folder, and prove that it takes a file."""
    folder = Path(folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to the folder {folder}: {reason}; {cure}") from None


def cache_folder() -> Path:
    return Path(os.environ.get("JAXASR_CACHE") or platformdirs.user_cache_dir("jaxasr")).expanduser()


def data_folder(given: PathLike | None = None) -> Path:
    return Path(given or os.environ.get("JAXASR_DATA") or cache_folder() / "data").expanduser()
