"""What a decoder would not notice: that a file is cut short, or holds several recordings end to end."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxasr.io._audio.streams import Stretch

_UNKNOWN_SIZE = 0x7FFFF000  # Programs that write WAV to a pipe put this size, or a larger one, in the header.
_CONTINUES, _BEGINS, _ENDS = 1, 2, 4  # An Ogg page's flags.
_LONGEST_TAG = 1 << 20
_OPUS_FRAMES = [480, 960, 1920, 2880] * 3 + [480, 960] * 2 + [120, 240, 480, 960] * 4  # RFC 6716, table 2.


class _Page(NamedTuple):
    start: int
    body: int
    end: int
    flags: int
    granule: int
    packets: int


def recordings_in(content: Stretch) -> list[Stretch] | None:
    """None if the file is cut short."""
    if content[:4] == b"OggS":
        return _ogg_links(content)
    if content[:4] == b"RIFF" and content[8:12] == b"WAVE":
        return _wav_files(content)
    return None if _stated_size(content[:128]) > len(content) + 8 else [content]


def has_gaps(ogg: Stretch) -> bool:
    """Whether on some page the clock of Vorbis or Opus moves further than the packets can fill, as after a loss."""
    is_opus, before = ogg[28:36] == b"OpusHead", 0
    longest = 5760 if is_opus else 2 ** (int.from_bytes(ogg[56:57]) // 16) // 2  # 120 ms, or half a long block.
    for page in _ogg_pages(ogg):
        if is_opus and page.granule > 0 and not page.flags & _CONTINUES:
            toc, count = ogg[page.body : page.body + 2].ljust(2, b"\0")
            longest = _OPUS_FRAMES[toc >> 3] * (1, 2, 2, count & 63)[toc & 3]
        if 0 < before < page.granule - (page.packets + 2) * longest:
            return True
        before = max(page.granule, before)
    return False


def wav_chunks(content: Stretch, position: int = 12) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, where its body starts, and its stated size."""
    while position + 8 <= len(content):
        header = content[position : position + 8]
        yield header[:4], position + 8, (size := int.from_bytes(header[4:], "little"))
        position += 8 + size + size % 2


def _stated_size(start: bytes) -> int:
    """Of AIFF, AU, RF64, Wave64 and Matroska. It is 0 where a program that wrote to a pipe left it open."""
    size, unknown = 0, 2**55
    if start[:4] in (b"FORM", b".snd"):
        size, unknown = int.from_bytes(start[4:8]) + int.from_bytes(start[8:12]) * (start[:4] == b".snd"), 0x7F000000
    elif start[:4] in (b"RF64", b"riff"):
        size = int.from_bytes(start[20:28] if start[:4] == b"RF64" else start[16:24], "little")
    elif segment := re.match(rb"\x1aE\xdf\xa3.*?\x18S\x80g(.{8})", start, re.DOTALL):
        width = 9 - segment[1][0].bit_length()
        size, unknown = int.from_bytes(segment[1][:width]) % (1 << 7 * width), (1 << 7 * width) - 1
    return size * (size < unknown)


def _ogg_pages(content: Stretch) -> Iterator[_Page]:
    position = 0
    while len(header := content[position : position + 27]) == 27:
        if header[:4] == b"OggS":
            sizes = content[position + 27 : (body := position + 27 + header[26])]
            granule = int.from_bytes(header[6:14], "little", signed=True)
            yield _Page(
                position, body, position := body + sum(sizes), header[5], granule, len(sizes) - sizes.count(255)
            )
        elif (tag := content[position : position + _LONGEST_TAG].find(b"OggS")) > 0:
            position += tag
        else:
            return


def _ogg_links(content: Stretch) -> list[Stretch] | None:
    """A link of the chain starts with the first pages of all its streams (RFC 3533, section 4)."""
    pages = list(_ogg_pages(content))
    if not pages or pages[-1].end > len(content) or not pages[-1].flags & _ENDS:
        return None
    starts = (page.start for before, page in itertools.pairwise(pages) if page.flags & ~before.flags & _BEGINS)
    return list(itertools.starmap(content.part, itertools.pairwise([0, *starts, pages[-1].end])))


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
