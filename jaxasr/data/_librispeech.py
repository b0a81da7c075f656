"""Mini LibriSpeech's `train-clean-5`: finding its files, and downloading its one archive from OpenSLR."""

import hashlib
import re
import tarfile
from pathlib import Path

from jaxasr.core._errors import InputError
from jaxasr.data._http import BrokenTransfer, Client, TransferError
from jaxasr.data._manifest import MOST_FILE_BYTES
from jaxasr.io import Progress, read_transcripts
from jaxasr.io.files import require_writable, write_atomically

SPEECH, UTTERANCES = "librispeech/train-clean-5", 1519
FORMATS = {".flac": "the original FLAC", ".opus": "a lossy Opus copy"}

_HOST, _ARCHIVE = "https://www.openslr.org", "resources/31/train-clean-5.tar.gz"
_BYTES, _MD5 = 332_954_390, "5df7d4e78065366204ca6845bb08f490"
_MEMBER = re.compile(r"LibriSpeech/(LICENSE\.TXT|train-clean-5/\d+/\d+/[\d-]+\.(flac|trans\.txt))")


def speech_files(root: Path) -> dict[str, tuple[Path, tuple[str, ...]]]:
    """Each transcribed recording that is there, by its id. FLAC is preferred to Opus."""
    found = {}
    for listing in sorted((root / SPEECH).glob("*/*/[0-9]*.trans.txt")):
        for name, words in read_transcripts(listing).items():
            if path := next(filter(Path.is_file, (listing.with_name(name + suffix) for suffix in FORMATS)), None):
                found[name] = path, tuple(words)
    return found


def download_speech(root: Path, mirror: str, progress: Progress) -> None:
    """The archive resumes from the byte where it stopped, and is unpacked only once its published checksum is right."""
    if len(speech_files(root)) == UTTERANCES:
        return
    folder = require_writable((root / SPEECH).parent, "set JAXASR_DATA to a writable folder")
    folder.mkdir(parents=True, exist_ok=True)
    url, partial, client = f"{mirror or _HOST}/{_ARCHIVE}", folder / "train-clean-5.tar.gz.part", Client(progress)

    def attempt() -> None:
        with partial.open("a+b") as file:
            if file.tell() < _BYTES:
                client.append_rest(url, file, _BYTES)
            file.seek(0)
            if hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest() != _MD5:
                file.truncate(0)
                raise BrokenTransfer("its checksum is wrong")

    progress.say(f"downloading {url} ({_BYTES / 1e6:.0f} MB) to {folder}")
    try:
        client.retry(url, attempt)
    except TransferError as error:
        raise InputError(
            f"could not download {url}: {error}; check the connection and any mirror, and run again, which resumes"
        ) from None
    with tarfile.open(partial, "r|gz") as members:
        for member in members:
            wanted = (found := _MEMBER.fullmatch(member.name)) and member.isreg() and member.size <= MOST_FILE_BYTES
            if wanted and found and not (folder / found[1]).exists() and (file := members.extractfile(member)):
                write_atomically(folder / found[1], file.read())
    partial.unlink()
