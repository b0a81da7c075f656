"""Reading chosen files out of a repository's archive, which is not trusted."""

import gzip
import tarfile
import zlib
from collections.abc import Collection, Iterator
from typing import Any, BinaryIO

from jaxasr.data._http import BrokenTransfer, TransferError
from jaxasr.data._manifest import MOST_FILE_BYTES

MOST_ARCHIVE_BYTES = 1 << 30
"""The limit on an archive, both packed and unpacked."""


def read_members(archive: BinaryIO, subfolder: str, wanted: Collection[str]) -> Iterator[tuple[str, bytes]]:
    """Yield the path and content of each regular file in a `.tar.gz` whose path is in `wanted`.

    Nothing is extracted to disk, so neither a member's name nor a link can choose where a file is written.

    Args:
        archive: The open file, which is read from its start.
        subfolder: Replaces the archive's top folder, whose name changes if the repository is renamed.
        wanted: Paths within the data folder.

    Raises:
        BrokenTransfer: The archive is cut short or damaged. The members before that point have been yielded.
    """
    archive.seek(0)
    stream: Any = _Limited(gzip.GzipFile(fileobj=archive, mode="rb"))
    try:
        with tarfile.open(fileobj=stream, mode="r|") as members:
            for member in members:
                path = f"{subfolder}/{member.name.partition('/')[2]}"
                readable = path in wanted and member.isreg() and member.size <= MOST_FILE_BYTES
                if readable and (file := members.extractfile(member)):
                    yield path, file.read()
        # tarfile takes a damaged header for the end, so only gzip's final CRC shows that nothing was missed.
        while stream.read(1 << 20):
            pass
    except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, ValueError, RecursionError):
        raise BrokenTransfer("the archive is damaged") from None


class _Limited:
    """A decompressed stream that refuses to expand without bound."""

    def __init__(self, stream: gzip.GzipFile) -> None:
        self._stream = stream

    def read(self, size: int) -> bytes:
        if self._stream.tell() > MOST_ARCHIVE_BYTES:
            raise TransferError(f"the archive unpacks to more than {MOST_ARCHIVE_BYTES >> 20} MiB")
        return self._stream.read1(size)
