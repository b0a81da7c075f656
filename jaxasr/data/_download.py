"""Downloading the recordings. Nothing else in jaxasr uses the network."""

import contextlib
import os
import tempfile
import threading
import urllib.parse
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import BinaryIO

from jaxasr.core._errors import InputError, require_known
from jaxasr.data._an4 import AN4_FILES
from jaxasr.data._archive import MOST_ARCHIVE_BYTES, read_members
from jaxasr.data._digits import DIGITS_FILES
from jaxasr.data._http import BrokenTransfer, Client, TransferError
from jaxasr.data._libri import LIBRI_FILES
from jaxasr.data._librispeech import download_speech
from jaxasr.data._manifest import CREDITS, MOST_FILE_BYTES, REPOSITORIES, listed, matches
from jaxasr.io import Progress
from jaxasr.io.files import PathLike, data_folder, require_writable, write_atomically

_FILE_HOST, _ARCHIVE_HOST = "https://raw.githubusercontent.com", "https://github.com"
_TASK_FILES = {"digits": DIGITS_FILES, "an4": AN4_FILES, "libri": LIBRI_FILES}
_FEW_FILES = 32  # Up to this many cost less one by one than the archive of their whole repository.
_CONNECTIONS = 8
_MOST_FAILURES = 8  # After this many files, the fault lies with the server or the connection.


def download(
    root: PathLike | None = None, *, task: str | None = None, mirror: str | None = None, progress: bool = True
) -> Path:
    """Download the recordings that are missing from a folder or differ from their SHA-256 checksums.

    A repository from which more than 32 files are needed comes as one archive. The other files come one by one, as do
    any that an archive fails to supply. A file is put in place only when its checksum is right, and one that was there
    and differs is kept as `NAME.replaced`. An interrupted download resumes: a single file from the byte where it
    stopped, and an archive from its start.

    After a 429 or a 5xx the download backs off exponentially, for about four minutes in all. It honours `Retry-After`
    for up to 15 minutes for each URL.

    Args:
        root: The data folder. By default it is `JAXASR_DATA`, or else `data` in jaxasr's cache folder.
        task: "digits", "an4" or "libri", for only the files that this task reads, with their licences and credits. By
            default those of digits and an4 are downloaded. libri's speech is 333 MB from OpenSLR.
        mirror: A server to use in place of GitHub, by default `JAXASR_MIRROR`. It has GitHub's layout,
            `/{owner}/{repository}/{commit}/{path}`, and may also offer `/{owner}/{repository}/archive/{commit}.tar.gz`.
            For libri it has OpenSLR's `/resources/31/train-clean-5.tar.gz` too.
        progress: Whether to report progress, and each wait, on standard error.

    Returns:
        The data folder, to pass to `digits`, `an4` or `libri`.
    """
    folder, mirror = data_folder(root), (mirror or os.environ.get("JAXASR_MIRROR") or "").rstrip("/")
    if mirror and not mirror.startswith(("http://", "https://")):
        raise InputError(f"the mirror {mirror!r} is not a web address; start it with http:// or https://")
    try:
        if missing := {path for path in _needed(task) if not _is_intact(folder, path)}:
            require_writable(folder, "set JAXASR_DATA to a writable folder")
            _Download(folder, missing, mirror, Progress(progress)).run()
        if task == "libri":
            download_speech(folder, mirror, Progress(progress))
    except OSError as error:
        raise InputError(
            f"cannot use {error.filename or folder}: {error.strerror}; set JAXASR_DATA to a writable folder with space"
        ) from None
    return folder


def _needed(task: str | None) -> list[str]:
    if task is None:
        return [path for path in listed("*") if not path.startswith("cmudict/")]
    require_known("task to download", task, _TASK_FILES)
    paths = listed(*_TASK_FILES[task])
    subfolders = {path.split("/")[0] for path in paths}
    return paths + [path for path in listed(*CREDITS) if path.split("/")[0] in subfolders]


def _is_intact(folder: Path, path: str) -> bool:
    return (folder / path).is_file() and matches(path, (folder / path).read_bytes())


class _Download:
    """One run: first the archives, and then single files for whatever is still missing."""

    def __init__(self, folder: Path, missing: set[str], mirror: str, progress: Progress) -> None:
        self._folder, self._progress, self._client = folder, progress, Client(progress)
        self._file_host, self._archive_host = mirror or _FILE_HOST, mirror or _ARCHIVE_HOST
        self._missing = {name: {path for path in missing if path.startswith(f"{name}/")} for name in REPOSITORIES}

    def run(self) -> None:
        if subfolders := [name for name, paths in self._missing.items() if len(paths) > _FEW_FILES]:
            self._in_parallel(self._fetch_archive, subfolders, f"the archives of {', '.join(subfolders)}")
        if paths := sorted(set().union(*self._missing.values())):
            self._in_parallel(self._fetch_file, paths, f"{len(paths)} file(s)")

    def _in_parallel(self, fetch: Callable[[str], None], names: Sequence[str], label: str) -> None:
        """A file that fails does not stop the others, unless many fail."""
        # The pool does not wait for a thread whose start Ctrl-C interrupts, so none works until all have started.
        started = threading.Event()
        pool, failures = ThreadPoolExecutor(_CONNECTIONS, initializer=started.wait), []
        try:
            futures = as_completed([pool.submit(fetch, name) for name in names])
            started.set()
            with self._progress.over(futures, f"downloading {label} to {self._folder}", len(names)) as finished:
                for future in finished:
                    try:
                        future.result()
                    except TransferError as error:
                        failures.append(str(error))
                    if len(failures) == _MOST_FAILURES:
                        break
                if failures:
                    others = f" ({len(failures) - 1} other files failed too)" if failures[1:] else ""
                    raise InputError(
                        f"could not download {min(failures)}{others}; check the connection and any mirror, "
                        "and run again, which resumes"
                    )
        except BaseException:
            self._client.cancel()
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            started.set()
            pool.shutdown()

    def _fetch_archive(self, subfolder: str) -> None:
        repository, commit = REPOSITORIES[subfolder].rsplit("/", 1)
        url, missing = f"{self._archive_host}/{repository}/archive/{commit}.tar.gz", self._missing[subfolder]

        def attempt() -> None:
            # Always from the start, because GitHub does not promise the same bytes twice.
            with tempfile.TemporaryFile(dir=self._folder) as archive:
                try:
                    self._receive_archive(url, archive, subfolder)
                except BrokenTransfer:
                    if len(missing) > _FEW_FILES:
                        raise

        try:
            self._client.retry(url, attempt)
            reason = "it lacks some files, or holds other bytes for them"
        except TransferError as error:
            reason = str(error)
        if len(missing) > _FEW_FILES:
            self._progress.say(f"{url}: {reason}; fetching {len(missing)} files one by one instead")

    def _receive_archive(self, url: str, archive: BinaryIO, subfolder: str) -> None:
        try:
            self._client.append_rest(url, archive, MOST_ARCHIVE_BYTES)
        except BrokenTransfer:
            # The files before the cut are whole.
            with contextlib.suppress(BrokenTransfer):
                self._unpack(archive, subfolder)
            raise
        self._unpack(archive, subfolder)

    def _unpack(self, archive: BinaryIO, subfolder: str) -> None:
        """Git LFS and export attributes can alter or omit a file in an archive. Such a file stays missing."""
        for path, content in read_members(archive, subfolder, self._missing[subfolder]):
            if matches(path, content):
                self._install(path, content)

    def _fetch_file(self, path: str) -> None:
        subfolder, inner = path.split("/", 1)
        url = f"{self._file_host}/{REPOSITORIES[subfolder]}/{urllib.parse.quote(inner)}"
        partial = self._folder / f"{path}.part"

        def attempt() -> None:
            with partial.open("a+b") as file:
                if not matches(path, _content(file)):
                    self._client.append_rest(url, file, MOST_FILE_BYTES)
                if not matches(path, content := _content(file)):
                    file.truncate(0)
                    raise BrokenTransfer("its checksum is wrong")
            self._install(path, content)

        partial.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._client.retry(url, attempt)
        except TransferError as error:
            raise TransferError(f"{url}: {error}") from None
        finally:
            if partial.is_file() and not partial.stat().st_size:
                partial.unlink()

    def _install(self, path: str, content: bytes) -> None:
        target = self._folder / path
        # Another process may have downloaded it meanwhile.
        if not _is_intact(self._folder, path):
            if target.exists():
                target.replace(self._folder / f"{path}.replaced")
            write_atomically(target, content)
        (self._folder / f"{path}.part").unlink(missing_ok=True)
        self._missing[path.split("/")[0]].discard(path)


def _content(file: BinaryIO) -> bytes:
    file.seek(0)
    return file.read()
