"""Fetching the recordings. Nothing else in jaxasr touches the network."""

import http.client
import os
import time
import urllib.error
import urllib.parse
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jaxasr.core._errors import InputError
from jaxasr.data._manifest import REPOSITORIES, checksums, matches
from jaxasr.io import Progress
from jaxasr.io.files import PathLike, data_folder, require_writable

_HOST = "https://raw.githubusercontent.com"
_CONNECTIONS, _TIMEOUT = 8, 30
_PAUSES = (0, 0.5, 2)  # Seconds before each attempt at a file.


def download(root: PathLike | None = None, *, mirror: str | None = None, progress: bool = True) -> Path:
    """Fetch every file that is missing from `root` or differs from its checksum, and return the folder.

    An interrupted download resumes, within a file too. A file that differs is kept, as `NAME.replaced`.
    `mirror`, or `JAXASR_MIRROR`, names a server with GitHub's layout, `/{owner}/{repository}/{commit}/{path}`.
    """
    folder = data_folder(root)
    host = (mirror or os.environ.get("JAXASR_MIRROR") or _HOST).rstrip("/")
    if not host.startswith(("http://", "https://")):
        raise InputError(f"the mirror {host!r} is not a web address; start it with http:// or https://")
    wanted = [path for path in checksums() if not _is_whole(path, folder / path)]
    if wanted:
        require_writable(folder, "set JAXASR_DATA to a writable folder")
        pool = ThreadPoolExecutor(_CONNECTIONS)
        try:
            fetches = pool.map(lambda path: _fetch(host, path, folder / path), wanted)
            with Progress(progress).over(fetches, f"downloading {len(wanted)} files to {folder}", len(wanted)) as each:
                for _ in each:
                    pass
        finally:
            pool.shutdown(cancel_futures=True)
    return folder


def _is_whole(path: str, file: Path) -> bool:
    return file.is_file() and matches(path, file.read_bytes())


def _fetch(host: str, path: str, target: Path) -> None:
    repository, inner = path.split("/", 1)
    url = f"{host}/{REPOSITORIES[repository]}/{urllib.parse.quote(inner)}"
    partial = target.with_name(target.name + ".part")
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            if not _is_whole(path, partial):
                _append_rest(url, partial)
            if _is_whole(path, partial):
                if target.exists():
                    target.replace(target.with_name(target.name + ".replaced"))
                partial.replace(target)
                return
            partial.unlink()
            reason = "its checksum is wrong"
        except (OSError, http.client.HTTPException) as error:
            reason = str(getattr(error, "reason", error))
            if (
                isinstance(error, urllib.error.HTTPError)
                and error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE
            ):
                partial.unlink()
    raise InputError(f"could not download {url}: {reason}; check the connection and run again, which resumes")


def _append_rest(url: str, partial: Path) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    with urllib.request.urlopen(request, timeout=_TIMEOUT) as response:
        with partial.open("ab" if response.status == http.HTTPStatus.PARTIAL_CONTENT else "wb") as file:
            while block := response.read(1 << 16):
                file.write(block)
        if response.length:
            raise ConnectionError("the connection closed early")
