"""A recogniser for audio of any rate, level and length."""

import dataclasses
import importlib.resources
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.core._transform import Transform
from jaxasr.data import map_frames
from jaxasr.decode import Recognizer
from jaxasr.hmm import WordSpan, word_spans
from jaxasr.hmm._model import Decoder
from jaxasr.io.files import PathLike
from jaxasr.models._audio import Piece, framing_of, pieces_of
from jaxasr.models._resynthesis import enhanced_blocks
from jaxasr.models._storage import load_tree, save_tree


@dataclasses.dataclass(frozen=True, repr=False)
class Model:
    """What `train` and `load` return. It resamples audio, sets its level, and cuts what is long at its pauses."""

    recognizer: Recognizer
    system: str = "baseline"
    adapters: Sequence[Any] = ()
    """What adapts the acoustic model to the audio of each call to `recognize_all`."""
    record: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """How it was trained."""
    _parts: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """What other systems would learn from its training data, for `with_system`."""

    @property
    def rate(self) -> int:
        return framing_of(self.recognizer.front_end).rate

    @property
    def vocabulary(self) -> tuple[str, ...]:
        return self.recognizer.topology.vocabulary

    def recognize(self, audio: Frames) -> list[WordSpan]:
        """The words with their times. Silence has none."""
        return self.recognize_all([audio])[0]

    def recognize_all(self, recordings: Sequence[Frames]) -> list[list[WordSpan]]:
        """`recognize` in batches, which is faster."""
        cut = [self._pieces(audio) for audio in recordings]
        frames, own = (
            self._through(self.recognizer.front_end, [piece for each in cut for piece in each]),
            self.recognizer,
        )
        hmm, loop = own.hmm, own.topology.loop(silent=True)
        if self.adapters and frames:
            from jaxasr.benchmark import Heard  # Late, because that package is slow to import.

            heard = Heard(frames, loop.with_penalty(self.record["first_penalty"]), self.vocabulary, None)
            for adapter in self.adapters:
                hmm = adapter(hmm, heard)
        paths = iter(map_frames(Decoder(hmm, loop.with_penalty(own.penalty)), frames))
        return [[span for piece in each for span in self._spans(piece, next(paths))] for each in cut]

    def features(self, audio: Frames) -> Frames:
        """What the acoustic model sees: enhanced and normalised cepstra with their deltas."""
        frames = self._through(self.recognizer.front_end, self._pieces(audio))
        return Frames(np.concatenate([each.unpadded() for each in frames]), None, "features", frames[0].rate)

    def enhance(self, audio: Frames) -> Frames:
        """Audio to listen to, at the input's length and rate, filtered by what the enhancers take from each band."""
        return waveform(np.concatenate(list(self._enhanced_blocks(audio))), round(audio.rate))

    def with_system(self, system: Any) -> "Model":
        """This model with a named system's stages added to its own, at their first settings."""
        from jaxasr.models._composing import composed  # Late, as above.

        return self if system == self.system else dataclasses.replace(self, **composed(self, system))

    def save(self, path: PathLike) -> None:
        """One file, which `load` reads back exactly."""
        stored = {"system": self.system, "adapters": list(self.adapters), "record": dict(self.record)}
        save_tree(path, {"recognizer": self.recognizer, "parts": dict(self._parts), **stored})

    def __repr__(self) -> str:
        return f"Model({self.system}, {len(self.vocabulary)} words, {self.rate} Hz)"

    def _pieces(self, audio: Frames) -> list[Piece]:
        return pieces_of(audio, framing_of(self.recognizer.front_end))

    def _through(self, transform: Transform, pieces: Sequence[Piece]) -> list[Frames]:
        """Every piece has the same key, so that no result depends on what else is in the batch."""
        keys = jax.random.wrap_key_data(jax.device_put(np.zeros((len(pieces), 2), np.uint32)), impl="threefry2x32")
        frames = map_frames(transform, [piece.audio for piece in pieces], keys)
        if not all(np.isfinite(each.values).all() for each in frames):
            raise InputError(f"the features of {self.system} are not finite; check the audio and the model's settings")
        return frames

    def _enhanced_blocks(self, audio: Frames) -> Iterator[np.ndarray]:
        pieces = self._pieces(audio)
        return enhanced_blocks(audio, self.recognizer.front_end, lambda transform: self._through(transform, pieces))

    def _spans(self, piece: Piece, path: Any) -> list[WordSpan]:
        if piece.silent or path.score == -np.inf:  # Too short even for silence.
            return []
        framing = framing_of(self.recognizer.front_end)
        spans = word_spans(path, self.vocabulary, framing.rate / framing.hop_samples)
        return [
            WordSpan(word, round(piece.start + start, 6), round(piece.start + end, 6)) for word, start, end in spans
        ]


def load(path: PathLike | None = None) -> Model:
    """A saved model or recogniser. Without a path, the packaged model of English digits."""
    if path is None:
        with importlib.resources.as_file(importlib.resources.files("jaxasr.models") / "digits.safetensors") as file:
            return load(file)
    match load_tree(path):
        case Recognizer() as recognizer:
            return Model(recognizer)
        case {
            "recognizer": Recognizer() as own,
            "system": system,
            "adapters": adapters,
            "record": record,
            "parts": parts,
        }:
            return Model(own, system, tuple(adapters), record, parts)
    raise InputError(f"{path} holds no recogniser; open it with jaxasr.models.load_tree")
