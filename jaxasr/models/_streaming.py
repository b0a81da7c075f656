"""Recognising audio as it arrives, with a causal front end."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import soxr

from jaxasr.adapt import VTSModel
from jaxasr.core._devices.dispatch import safe_jit
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.core._transform import Transform, chain
from jaxasr.decode import beam
from jaxasr.features import Affine, Deltas, Normalize, SpeechNormalize, Splice, is_enhancer
from jaxasr.hmm import HMM, Path, Preceded, Product, WordSpan, word_spans
from jaxasr.models._audio import framing_of
from jaxasr.models._blocks import margin_for

_BLOCK = 16  # Frames.
_PRIOR_FRAMES, _MEMORY_FRAMES = 100, 2000
_DITHER = 1e-4  # What `data.conditioned` adds to speech at the usual level.


class Stream:
    """Recognises audio that arrives in chunks, on the host. `Model.stream` makes one.

    A running mean takes the place of each utterance's cepstral mean, and there is no adaptation pass. Words come out
    about a third of a second after their audio, or later by a TDNN's context, and the last few may still change. Of
    all but the last ten seconds only the words are kept, and `take_settled` hands those over.

    Args:
        front_end: The model's front end, which may have no enhancer.
        hmm: The speaker-independent acoustic model.
        graph: The graph to search, with its penalty.
        vocabulary: The words that the graph's paths refer to.
        rate: The sample rate of the audio that will be fed, in Hz.
        mean: The training speech's cepstral mean, from which the running mean starts.
    """

    def __init__(
        self,
        front_end: Transform,
        hmm: HMM,
        graph: beam.SearchGraph,
        vocabulary: Sequence[str],
        rate: int,
        mean: Sequence[float] | None = None,
    ) -> None:
        stages, self._framing = chain(front_end).stages, framing_of(front_end)
        cut = next(
            (place for place, stage in enumerate(stages) if isinstance(stage, Normalize | SpeechNormalize | Deltas)),
            len(stages),
        )
        later = [stage for stage in stages[cut:] if not isinstance(stage, SpeechNormalize) and stage != Normalize()]
        unusable = [
            *filter(is_enhancer, stages[:cut]),
            *(one for one in later if not isinstance(one, Deltas | Splice | Affine)),
        ]
        members = hmm.emissions.models if isinstance(hmm.emissions, Product) else [hmm.emissions]
        if whole := [*unusable, *(one for one in members if isinstance(one, VTSModel))]:
            name = type(whole[0]).__name__
            raise InputError(f"{name} needs a whole utterance, so this model cannot stream; use one without it")
        self._statics, self._scores = chain(*stages[:cut]), Preceded(chain(*later), hmm.emissions)
        self._normalizes, self._vocabulary = len(later) < len(stages[cut:]), vocabulary
        self._search = beam.Online(graph.with_self_loops(hmm.self_loops), _BLOCK)
        self._resampler = soxr.ResampleStream(rate, self._framing.rate, 1)
        self._random, self._samples = np.random.default_rng(0), np.zeros(0, np.float32)
        self._mean: Any = np.array(0.0 if mean is None else mean)
        self._weight = 0 if mean is None else _PRIOR_FRAMES
        self._context = margin_for(hmm)
        self._rows: list[np.ndarray] = []
        self._searched, self._domain, self._complete = 0, "cepstra", False
        self._settled, self._settled_frames = list[WordSpan](), 0

    @property
    def complete(self) -> bool:
        """After `finish`, whether the words are a whole sentence of the grammar."""
        return self._complete

    def feed(self, samples: Any) -> list[WordSpan]:
        """Take more audio, and return the best words so far.

        Args:
            samples: Any number of samples of one channel, as floats in ±1.
        """
        return self._advance(waveform(samples, 1).unpadded(), ended=False)

    def finish(self) -> list[WordSpan]:
        """End the stream, and return its words."""
        return self._advance(np.zeros(0), ended=True)

    def take_settled(self) -> list[WordSpan]:
        """Remove and return the words that can no longer change, which are those over 5 to 10 s old.

        `feed` and `finish` leave them out from then on, so the stream's memory does not grow at all.
        """
        taken, self._settled = self._settled, []
        return taken

    def _advance(self, samples: np.ndarray, *, ended: bool) -> list[WordSpan]:
        samples = self._resampler.resample_chunk(samples.astype(np.float32), last=ended)
        self._samples = np.append(self._samples, samples + np.float32(self._random.normal(0, _DITHER, len(samples))))
        hop, window = self._framing.hop_samples, len(self._framing.taper)
        size = (_BLOCK - 1) * hop + window
        while len(self._samples) >= (window if ended else size):
            block, self._samples = self._samples[:size], self._samples[_BLOCK * hop :]
            self._normalize(
                safe_jit(operator.call)(
                    self._statics, waveform(np.pad(block, (0, size - len(block))), self._framing.rate, len(block))
                )
            )
            self._score(ended=False)
        self._score(ended=ended)
        if (settled := self._search.take_settled()) is not None:
            self._settled += self._spans(settled)
            self._settled_frames += len(settled.words)
        path, self._complete = self._search.path(ended=ended)
        return self._settled + (self._spans(path) if path.score != -np.inf else [])

    def _spans(self, path: Path) -> list[WordSpan]:
        first, rate = self._settled_frames, self._framing.rate / self._framing.hop_samples
        spans = word_spans(path, self._vocabulary, frame_rate=1)
        return [WordSpan(word, (first + start) / rate, (first + end) / rate) for word, start, end in spans]

    def _normalize(self, statics: Frames) -> None:
        """Rows wait for their right context anyway, so the mean that they get includes it."""
        self._domain, rows = statics.domain, statics.unpadded()
        self._rows += list(rows)
        if self._normalizes:
            self._weight = min(self._weight + len(rows), _MEMORY_FRAMES)
            self._mean = self._mean + (rows - self._mean).sum(0) / self._weight

    def _score(self, *, ended: bool) -> None:
        """`_rows` starts with the frames that were searched already and are the next block's left context."""
        capacity = _BLOCK + 2 * self._context
        while len(self._rows) >= self._searched + (1 if ended else _BLOCK + self._context):
            rows = np.float32(np.array(self._rows[: self._searched + _BLOCK + self._context]) - self._mean)
            frames = Frames(np.pad(rows, [(0, capacity - len(rows)), (0, 0)]), len(rows), self._domain)  # type: ignore[arg-type]
            done = min(self._searched + _BLOCK, len(self._rows))
            self._search.feed(np.asarray(safe_jit(operator.call)(self._scores, frames))[self._searched : done])
            self._searched = min(done, self._context)
            del self._rows[: done - self._searched]
