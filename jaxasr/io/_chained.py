"""Ogg and WAV files that hold several recordings end to end, of which a decoder would read only the first."""

import itertools
import re
from collections.abc import Iterator

from jaxasr.io._streams import Stretch

_UNKNOWN_SIZE = 0x7FFFF000  # Programs that write WAV to a pipe put this size, or a larger one, in the header.
_BEGINS, _ENDS = 2, 4  # An Ogg page's flags.
_LONGEST_TAG = 1 << 20


def recordings_in(content: Stretch) -> list[Stretch] | None:
    """None if the file is cut short, which libsndfile would not report."""
    if content[:4] == b"OggS":
        return _ogg_links(content)
    return _wav_files(content) if content[:4] == b"RIFF" and content[8:12] == b"WAVE" else [content]


def wav_chunks(content: Stretch, position: int = 12) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, where its body starts, and its stated size."""
    while position + 8 <= len(content):
        header = content[position : position + 8]
        yield header[:4], position + 8, (size := int.from_bytes(header[4:], "little"))
        position += 8 + size + size % 2


def _ogg_links(content: Stretch) -> list[Stretch] | None:
    """A link of the chain starts with the first pages of all its streams (RFC 3533, section 4)."""
    starts, position, flags = [0], 0, _BEGINS
    while len(header := content[position : position + 27]) == 27:
        if header[:4] != b"OggS":
            if (tag := content[position : position + _LONGEST_TAG].find(b"OggS")) < 0:
                break
            position += tag
            continue
        starts += [position] * bool(header[5] & _BEGINS and not flags & _BEGINS)
        flags, body = header[5], position + 27 + header[26]
        position = body + sum(content[position + 27 : body])
    if position > len(content) or not flags & _ENDS:
        return None
    return list(itertools.starmap(content.part, itertools.pairwise([*starts, position])))


def _wav_files(content: Stretch) -> list[Stretch] | None:
    files = list[Stretch]()
    while data := next((chunk for chunk in wav_chunks(content) if chunk[0] == b"data"), None):
        _, start, size = data
        if start + size > len(content):
            return [*files, content] if size >= _UNKNOWN_SIZE else None
        end = start + size + (size % 2 and content[start + size : start + size + 1] == b"\0")
        if not _is_no_audio(content, end):  # A recorder that was stopped has not finished the header.
            return [*files, content.part(0, len(content), unknown_at=start - 4)]
        following = (body - 8 for name, body, _ in wav_chunks(content, end) if name == b"RIFF")
        if (split := next(following, None)) is None:
            break
        files.append(content.part(0, split))
        content = content.part(split, len(content))
    return [*files, content]


def _is_no_audio(content: Stretch, position: int) -> bool:
    """Whether what follows the samples is nothing, another chunk, a tag or a little padding."""
    name, body, size = next(wav_chunks(content, position), (b"", 0, 0))
    is_chunk = re.fullmatch(rb"[\w ]{4}", name) and (name == b"RIFF" or body + size <= len(content) + 1)
    is_padding = len(content) - position <= 4096 and not any(content[position:])
    return bool(not name or is_chunk or is_padding or name.startswith((b"TAG", b"ID3", b"APET")))
