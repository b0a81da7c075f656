"""From words on a recording's clock back to the segments of a corpus."""

import collections
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxasr import io
from jaxasr.core._errors import InputError

if TYPE_CHECKING:  # Scoring does not import JAX.
    from jaxasr.data import Recording


def words_by_segment(path: str, recordings: Sequence["Recording"]) -> dict[str, list[str]] | None:
    """Each word goes to the segment that it lies deepest in, or nearest to. None if these are not its tracks."""
    if not any(one.track for one in recordings):
        return None
    tracks, timed = collections.defaultdict(list), io.read_ctm(path)
    for one in recordings:
        tracks[one.track or (one.id, "1")].append(one)
    if not timed.keys() <= tracks.keys():
        return None
    found = {one.id: list[str]() for one in recordings}
    for track, words in timed.items():
        starts, ends = np.transpose([(one.start, np.inf if one.end is None else one.end) for one in tracks[track]])
        for start, end, word in words:
            if np.count_nonzero((depths := np.minimum(start - starts, ends - end)) > 0) > 1:
                raise InputError(
                    f"{path}: {word} at {start:g} s of {track[0]} lies in two segments that overlap, and CTM does "
                    "not say whose it is; score the output of --format text"
                )
            found[tracks[track][depths.argmax()].id].append(word)
    return found
