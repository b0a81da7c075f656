"""Decoding Shorten (Robinson, 1994), the compression inside many SPHERE files."""

import numpy as np

_DIFF3, _QUIT, _BLOCK_SIZE, _BIT_SHIFT, _LPC, _ZERO, _VERBATIM = range(3, 10)
_LINEAR_TYPES, _OLD_ULAW, _ULAW = (3, 5), 0, 8
_LPC_BITS = 5
_LARGEST_BLOCK, _LARGEST_ORDER, _MOST_MEANS, _WIDEST = 65535, 1024, 32768, 32
_PIECE = 1 << 16


class ShortenError(ValueError):
    """The stream is damaged, or of an unsupported kind. The message completes the sentence "the data …"."""


class _Bits:
    """Reads Rice codes from a window of the stream, which is held as a string of 0 and 1."""

    def __init__(self, content: bytes) -> None:
        self._content, self._taken, self._bits, self._place = content, 0, "", 0

    def unsigned(self, width: int, count: int = 1) -> list[int]:
        if not 0 <= width <= _WIDEST:
            raise ShortenError("is damaged")
        values, bits, place = [], self._bits, self._place
        for _ in range(count):
            while (stop := bits.find("1", place)) < 0 or stop + width >= len(bits):
                bits, place = bits[place:] + self._next_piece(), 0
            values.append(((stop - place - 1) << width) + int(bits[stop : stop + width + 1], 2))
            place = stop + width + 1
        self._bits, self._place = bits, place
        return values

    def one(self, width: int) -> int:
        return self.unsigned(width)[0]

    def long(self) -> int:
        return self.one(self.one(2))

    def signed(self, width: int, count: int) -> np.ndarray:
        folded = np.array(self.unsigned(width + 1, count), np.int64)
        return (folded >> 1) ^ -(folded & 1)

    def _next_piece(self) -> str:
        piece, self._taken = self._content[self._taken : self._taken + _PIECE], self._taken + _PIECE
        if not any(piece):
            raise ShortenError("is cut short")
        return f"{int.from_bytes(piece):0{8 * len(piece)}b}"


def decode_shorten(content: bytes, channels: int, count: int) -> np.ndarray:
    """Decode a stream to 16-bit samples, or to μ-law bytes, of shape (count, channels)."""
    if content[:4] != b"ajkg" or content[4:5] not in (b"\1", b"\2"):
        raise ShortenError("is not Shorten of version 1 or 2")
    rounds, bits = content[4] == 2, _Bits(content[5:])
    kind, stream_channels, size, order, means, skipped = (bits.long() for _ in range(6))
    if kind not in (*_LINEAR_TYPES, _OLD_ULAW, _ULAW):
        raise ShortenError(f"has Shorten's sample type {kind}, which is neither 16-bit nor μ-law")
    if stream_channels != channels or order > _LARGEST_ORDER or means > _MOST_MEANS:
        raise ShortenError("is damaged")
    bits.unsigned(7, skipped)
    pasts, offsets = [np.zeros(max(order, 3), np.int64)] * channels, [[0] * means] * channels
    blocks: list[list[np.ndarray]] = [[] for _ in range(channels)]
    channel = shift = total = 0
    while (command := bits.one(2)) != _QUIT:
        if command == _BLOCK_SIZE:
            size = bits.long()
        elif command == _BIT_SHIFT:
            if (shift := bits.one(2)) > 15 or (shift and kind not in _LINEAR_TYPES):
                raise ShortenError("is damaged, or is μ-law with dropped bits")
        elif command == _VERBATIM:
            bits.unsigned(8, bits.one(5))
        elif command > _VERBATIM or not 0 < size <= _LARGEST_BLOCK or (total := total + size) > channels * count:
            raise ShortenError("is damaged")
        else:
            offset = _mean(offsets[channel], rounds) >> shift * rounds if means else 0
            block = _block(bits, command, size, pasts[channel], offset, rounds)
            if not -(2**15) <= block.min() << shift <= block.max() << shift < 2**15:
                raise ShortenError("is damaged")
            offsets[channel] = [*offsets[channel], _mean(block.tolist(), rounds) << shift * rounds][1:]
            pasts[channel] = np.append(pasts[channel], block)[size:]
            blocks[channel].append((block << shift).astype(np.int16))
            channel = (channel + 1) % channels
    if any(sum(map(len, channel_blocks)) != count for channel_blocks in blocks):
        raise ShortenError("is cut short")
    samples = np.column_stack([np.concatenate(channel_blocks) for channel_blocks in blocks])
    if kind in _LINEAR_TYPES:
        return samples
    return np.where(samples < 0, (samples + 127 + (kind == _ULAW)) % 128, 255 - samples).astype(np.uint8)


def _block(bits: _Bits, command: int, size: int, past: np.ndarray, offset: int, rounds: bool) -> np.ndarray:
    if command == _ZERO:
        return np.zeros(size, np.int64)
    width = bits.one(3)
    if command <= _DIFF3:
        block = bits.signed(width, size)
        for order in reversed(range(command)):
            block = np.diff(past, order)[-1] + np.cumsum(block)
        return block if command else block + offset
    if (order := bits.one(2)) > len(past):
        raise ShortenError("is damaged")
    taps, values = bits.signed(_LPC_BITS, order).tolist(), (past - offset).tolist()
    for residual in bits.signed(width, size).tolist():
        predicted = (rounds << _LPC_BITS) + sum(map(int.__mul__, taps, values[: -order - 1 : -1]))
        values.append(residual + (predicted >> _LPC_BITS))
        if abs(values[-1]) >> 17:
            raise ShortenError("is damaged")
    return np.array(values[len(past) :]) + offset


def _mean(values: list[int], rounds: bool) -> int:
    """The integer mean, truncated toward zero as in C's division."""
    return int((sum(values) + rounds * (len(values) // 2)) / len(values))
