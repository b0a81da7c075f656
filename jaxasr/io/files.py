"""Opening files with clear errors, writing them atomically, and finding jaxasr's folders."""

import contextvars
import errno
import io
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import platformdirs

from jaxasr.core._errors import InputError

__all__ = [
    "cache_folder",
    "data_folder",
    "write_atomically",
]

PathLike = str | os.PathLike[str]

_READ = contextvars.ContextVar[set[tuple[int, int]] | None]("read", default=None)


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
            if (read := _READ.get()) is not None:
                read.update(_identities([path]))
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}; check the path") from None


def write_atomically(path: PathLike, content: bytes | str | Iterable[bytes]) -> None:
    """Write a file as `replacing` does, so that an interruption leaves either the old file or the new one.

    Args:
        path: The file to write. Its folder is created if need be.
        content: Bytes, text to encode as UTF-8, or an iterable of blocks of bytes.
    """
    content = content.encode() if isinstance(content, str) else content
    with replacing(path) as file:
        file.writelines([content] if isinstance(content, bytes) else content)


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Give a file to write, whose content takes the place of `path` only when the block ends without an error.

    As with `open`, a link is followed, a file keeps its permissions, and a device or a pipe is written to. The content
    has no name until it is whole, so even a process that is killed leaves no part of it.

    Args:
        path: The file to write. Its folder is created if need be.
    """
    try:
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        with scratch_file(path) as content:
            yield content
            require_not_input([path], [])
            content.seek(0)
            if _is_device(path):
                with open(path, "wb") as device:
                    shutil.copyfileobj(content, device)
            else:
                _replace(Path(os.path.realpath(path)), content)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose a writable place with free space") from None


def scratch_file(beside: PathLike) -> BinaryIO:
    """Open a temporary file with no name, on the disk that has room for a file.

    Args:
        beside: That file. Neither it nor its folder need exist.
    """
    folder = next(filter(Path.exists, Path(os.path.realpath(beside)).parents))
    return tempfile.TemporaryFile(dir=None if _is_device(beside) else folder)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within this block, every file that jaxasr has opened to read counts as an input, and cannot be replaced."""
    token = _READ.set(set())
    try:
        yield
    finally:
        _READ.reset(token)


def require_not_input(outputs: Iterable[PathLike], inputs: Iterable[PathLike | None]) -> None:
    """Refuse to overwrite an input file, even through another name or a link.

    Args:
        outputs: The paths that are about to be written.
        inputs: The paths that are read, beside those that `protecting_inputs` has noted. None is ignored.
    """
    written = _identities(outputs)
    if written and (both := written.keys() & _identities(inputs).keys() or written.keys() & (_READ.get() or ())):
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


def _identities(paths: Iterable[PathLike | None]) -> dict[tuple[int, int], PathLike]:
    present = [(os.stat(path), path) for path in paths if path is not None and os.path.isfile(path)]
    return {(status.st_dev, status.st_ino): path for status, path in present}


def _is_device(path: PathLike) -> bool:
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _replace(path: Path, content: BinaryIO) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary, old = path.parent / f".{uuid.uuid4().hex}.tmp", path.stat() if path.is_file() else None
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666)) as file:
            shutil.copyfileobj(content, file, 1 << 20)
        if old:
            for owner in (-1, old.st_gid), (old.st_uid, -1):
                with suppress(AttributeError, OSError):  # Windows has no owners, and only root may give a file away.
                    os.chown(temporary, *owner)
            os.chmod(temporary, stat.S_IMODE(old.st_mode))
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
