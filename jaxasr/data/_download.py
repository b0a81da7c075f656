"""Downloading the recordings. Nothing else in jaxasr uses the network."""

import contextlib
import hashlib
import os
import re
import tarfile
import urllib.parse
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from jaxasr.core._errors import InputError, require_known
from jaxasr.data._manifest import CREDITS, MOST_FILE_BYTES, REPOSITORIES, listed, matches
from jaxasr.data._tasks.an4 import AN4_FILES
from jaxasr.data._tasks.digits import DIGITS_FILES
from jaxasr.data._tasks.libri import LIBRI_FILES
from jaxasr.data._tasks.librispeech import SPEECH, UTTERANCES, speech_files
from jaxasr.io import Progress
from jaxasr.io.files import PathLike, data_folder, require_writable, scratch_file, write_atomically

_FILE_HOST, _ARCHIVE_HOST = "https://raw.githubusercontent.com", "https://github.com"
_SPEECH_HOST, _SPEECH_ARCHIVE = "https://www.openslr.org", "resources/31/train-clean-5.tar.gz"
_SPEECH_MD5 = "5df7d4e78065366204ca6845bb08f490"
_SPEECH_MEMBER = re.compile(r"LICENSE\.TXT|train-clean-5/\d+/\d+/[\d-]+\.(flac|trans\.txt)")
_TASK_FILES = {"digits": DIGITS_FILES, "an4": AN4_FILES, "libri": LIBRI_FILES}
_FEW_FILES = 32  # Up to this many cost less one by one than the archive of their whole repository.
_MOST_ARCHIVE_BYTES, _ATTEMPTS, _TIMEOUT = 1 << 30, 4, 30


class _Unavailable(InputError):
    """One URL cannot be had, though the server may serve others."""


def download(
    root: PathLike | None = None, *, task: str | None = None, mirror: str | None = None, progress: bool = True
) -> Path:
    """Download the recordings that are missing from a folder or differ from their SHA-256 checksums.

    A repository from which more than 32 files are needed comes as one archive. The other files come one by one, as do
    any that an archive fails to supply. A file is put in place only when its checksum is right, and one that was there
    and differs is kept as `NAME.replaced`. Finished files are kept if the download stops.

    After a 429 or a 5xx it waits as `Retry-After` asks, or backs off exponentially for about four minutes in all.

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
        missing = {path for path in _needed(task) if not _is_intact(folder, path)}
        lacks_speech = task == "libri" and len(speech_files(folder)) != UTTERANCES
        if missing or lacks_speech:
            job = _Download(
                require_writable(folder, "set JAXASR_DATA to a writable folder"), mirror, Progress(progress)
            )
            with job.session:
                for subfolder in REPOSITORIES:
                    job.repository(subfolder, {path for path in missing if path.startswith(f"{subfolder}/")})
                if lacks_speech:
                    job.librispeech()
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
    def __init__(self, folder: Path, mirror: str, progress: Progress) -> None:
        import requests  # Late, because it takes a while and few runs download.
        from urllib3.util import Retry

        class Announced(Retry):
            RETRY_AFTER_STATUS_CODES = frozenset([403, 429, 503])  # GitHub also signals a rate limit by a 403.

            def sleep(self, response: Any = None) -> None:
                seconds = (response and self.get_retry_after(response)) or self.get_backoff_time()
                progress.say(f"{response.status if response else 'no answer'}; trying again in {seconds:.0f} s")
                super().sleep(response)

        self._folder, self._mirror, self._progress, self.session = folder, mirror, progress, requests.Session()
        busy = [408, 429, 500, 502, 503, 504]
        retry = Announced(8, connect=3, read=3, backoff_factor=1, status_forcelist=busy, raise_on_status=False)
        for scheme in "http://", "https://":
            self.session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=retry))

    def repository(self, subfolder: str, missing: set[str]) -> None:
        """Git LFS and export attributes can alter or omit a file in an archive, and a mirror may have no archives."""
        if len(missing) > _FEW_FILES:
            url = "{}/{}/archive/{}.tar.gz".format(
                self._mirror or _ARCHIVE_HOST, *REPOSITORIES[subfolder].rsplit("/", 1)
            )
            self._progress.say(f"downloading {url} to {self._folder}")
            with contextlib.suppress(_Unavailable), self._fetched(url, _MOST_ARCHIVE_BYTES) as archive:
                for inner, content in _members(archive, lambda inner: f"{subfolder}/{inner}" in missing):
                    if matches(path := f"{subfolder}/{inner}", content):
                        self._install(path, content)
                        missing.remove(path)
        if missing:
            with self._progress.over(sorted(missing), f"downloading {len(missing)} file(s) of {subfolder}") as paths:
                for path in paths:
                    self._file(path)

    def librispeech(self) -> None:
        def is_right(file: Any) -> bool:
            return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest() == _SPEECH_MD5

        url, folder = f"{self._mirror or _SPEECH_HOST}/{_SPEECH_ARCHIVE}", (self._folder / SPEECH).parent
        self._progress.say(f"downloading {url} (333 MB) to {folder}")
        with self._fetched(url, _MOST_ARCHIVE_BYTES, is_right) as archive:
            for inner, content in _members(archive, _SPEECH_MEMBER.fullmatch):
                if not (folder / inner).exists():
                    write_atomically(folder / inner, content)

    def _file(self, path: str) -> None:
        subfolder, inner = path.split("/", 1)
        url = f"{self._mirror or _FILE_HOST}/{REPOSITORIES[subfolder]}/{urllib.parse.quote(inner)}"
        with self._fetched(url, MOST_FILE_BYTES, lambda file: matches(path, file.read())) as file:
            self._install(path, file.read())

    def _install(self, path: str, content: bytes) -> None:
        if (target := self._folder / path).exists() and not _is_intact(self._folder, path):
            target.replace(self._folder / f"{path}.replaced")
        write_atomically(target, content)

    @contextlib.contextmanager
    def _fetched(self, url: str, most_bytes: int, is_right: Callable[[BinaryIO], bool] = bool) -> Iterator[BinaryIO]:
        """The session retries until an answer starts. A body that is cut or wrong is asked for again here."""
        import requests

        failure: type[InputError] = _Unavailable
        for _ in range(_ATTEMPTS):
            with scratch_file(self._folder / "download") as file:
                try:
                    with self.session.get(url, stream=True, timeout=_TIMEOUT) as response:
                        if not response.ok:
                            reason = f"the server answered {response.status_code} {response.reason}"
                            failure = InputError if response.status_code == 429 else failure
                            break
                        for chunk in response.iter_content(1 << 16):
                            if file.write(chunk) and file.tell() > most_bytes:
                                raise _Unavailable(f"{url} has more than {most_bytes >> 20} MiB; check any mirror")
                except requests.exceptions.ChunkedEncodingError:
                    reason = "the connection closed early"
                    continue
                except requests.RequestException as error:
                    reason, failure = f"the server cannot be reached ({type(error).__name__})", InputError
                    break
                file.seek(0)
                if is_right(file):
                    file.seek(0)
                    yield file
                    return
                reason = "its checksum is wrong"
        raise failure(f"could not download {url}: {reason}; check the connection and any mirror, and run again")


def _members(archive: BinaryIO, is_wanted: Callable[[str], object]) -> Iterator[tuple[str, bytes]]:
    """Regular files by their paths below the top folder, up to any damage. No name or link decides where one goes."""
    with contextlib.suppress(tarfile.TarError, zlib.error, EOFError), tarfile.open(fileobj=archive, mode="r|gz") as tar:
        for member in tar:
            if member.offset_data + member.size > _MOST_ARCHIVE_BYTES:
                return
            wanted = is_wanted(inner := member.name.partition("/")[2]) and member.size <= MOST_FILE_BYTES
            if wanted and member.isreg() and (file := tar.extractfile(member)):
                yield inner, file.read()
