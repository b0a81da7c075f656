"""A user's recordings as utterances: checked once, divided between the hosts, and left on disk if they are many."""

import dataclasses
import functools
import hashlib
import heapq
import os
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxasr.core._devices.hosts import on_each_host
from jaxasr.core._errors import InputError
from jaxasr.data._augment.conditioning import conditioned
from jaxasr.data._corpora.corpus import Reader, Recording, read_each
from jaxasr.data._lazy_audio import LazyAudio
from jaxasr.data._utterance import Utterance
from jaxasr.io import Progress

LONGEST_SECONDS, SHORTEST_SECONDS = 120, 0.1
_HELD_SECONDS = 1800


class Survey(NamedTuple):
    """What one reading of a recording found. `stamp` is its file's size and time of change."""

    problem: str = ""
    seconds: float = 0.0
    rate: int = 0
    digest: str = ""
    stamp: tuple[int, ...] = ()
    host: int = 0


def survey(recordings: Sequence[Recording], progress: bool) -> list[Survey]:
    """Read each recording once, on the host whose shard it is in."""
    hosts = _hosts(recordings)

    def of_shard(host: int) -> list[Survey]:
        shard, found = [one for one, owner in zip(recordings, hosts, strict=True) if owner == host], []
        with Progress(progress).over(read_each(shard, None), "checking the recordings", len(shard)) as readings:
            for recording, audio, rate in readings:
                if isinstance(audio, InputError):
                    found.append(Survey(str(audio)))
                elif not SHORTEST_SECONDS <= (seconds := int(audio.length) / rate) <= LONGEST_SECONDS:
                    limits = f"{SHORTEST_SECONDS} to {LONGEST_SECONDS} s"
                    found.append(Survey(f"{recording.id} lasts {seconds:g} s; for training, give segments of {limits}"))
                else:
                    digest = hashlib.sha256(b"%d " % rate + audio.unpadded().tobytes()).hexdigest()[:32]
                    found.append(Survey("", seconds, rate, digest, _stamp(recording), host))
        return found

    shards = list(map(iter, on_each_host(of_shard)))
    return [next(shards[host]) for host in hosts]


def utterances_of(recordings: Sequence[Recording], surveys: Sequence[Survey], rate: int) -> list[Utterance]:
    """Up to half an hour on one host is held in memory. Other audio is read again whenever it is needed."""
    reader, utterances = Reader(rate), []
    for recording, found in zip(recordings, surveys, strict=True):
        read = functools.partial(_samples, reader, recording, found)
        audio = LazyAudio(read, round(found.seconds * rate), found.digest, found.host)
        words = tuple(recording.words or ())
        utterances.append(Utterance(recording.id, recording.speaker or "", "own", words, rate, audio))  # type: ignore[arg-type]
    held = jax.process_count() == 1 and sum(found.seconds for found in surveys) <= _HELD_SECONDS
    return [dataclasses.replace(one, clean=one.clean) for one in utterances] if held else utterances


def _samples(reader: Reader, recording: Recording, found: Survey) -> np.ndarray:
    audio = reader.read(recording)[0]
    if found.host == jax.process_index() and _stamp(recording) != found.stamp:
        raise InputError(f"{recording.path} changed after it was checked; run this again, and leave the file as it is")
    samples = conditioned(audio.unpadded(), round(audio.rate))
    return samples / max(np.abs(samples).max(), 1)


def _stamp(recording: Recording) -> tuple[int, ...]:
    try:
        status = os.stat(recording.path or "")
    except (OSError, ValueError):  # Reading it names the cause.
        return ()
    return status.st_size, status.st_mtime_ns


def _hosts(recordings: Sequence[Recording]) -> list[int]:
    """Each recording's host. The segments of a file stay together, and the largest file goes to the least loaded."""
    if jax.process_count() == 1:
        return [0] * len(recordings)
    sizes = {one._source: (_stamp(one) or (1,))[0] for one in recordings}
    loads, owners = [(0, host) for host in range(jax.process_count())], {}
    for source in sorted(sizes, key=sizes.__getitem__, reverse=True):
        load, owners[source] = loads[0]
        heapq.heapreplace(loads, (load + sizes[source], owners[source]))
    return on_each_host(lambda _: [owners[one._source] for one in recordings])[0]  # All follow the first host's plan.
