"""A recogniser for audio of any rate, level and length."""

import dataclasses
import importlib.resources
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxasr.core._batching import map_frames
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.core._transform import Transform, chain
from jaxasr.decode import Adaptation, Adapter, Decoder, Origin, Recognizer
from jaxasr.features import is_enhancer
from jaxasr.hmm import Path, WordSpan, word_spans
from jaxasr.io import keep_compiled_code
from jaxasr.io.files import PathLike
from jaxasr.models._audio import Piece, framing_of, pieces_of, require_long_enough
from jaxasr.models._storage import load_tree, save_tree


@dataclasses.dataclass(frozen=True, repr=False)
class Model:
    """A trained system for audio of any sample rate, level and length. `train` and `load` return one.

    It resamples audio, sets its level, and cuts long recordings at their pauses. It runs on the host.

    Attributes:
        recognizer: The front end, the acoustic model and the decoding graph.
        system: The name of the system.
        adapters: What adapts the acoustic model or the features to the audio of each call to `recognize_all`.
        record: How it was trained: the preset, the seed, what tuning chose, and the development accuracies.

    Example:
        >>> model = models.load()
        >>> model
        Model(digits, 11 words, 8000 Hz)
        >>> utterance = data.synthetic_digits().utterances("test")[0]
        >>> tuple(span.word for span in model.recognize(utterance.audio)) == utterance.words
        True
    """

    recognizer: Recognizer
    system: str = "baseline"
    adapters: Sequence[Adapter] = ()
    record: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    _parts: Any = ()  # From `systems.learn_parts`, for `with_system`.

    @property
    def rate(self) -> int:
        """The sample rate in Hz that audio is resampled to."""
        return framing_of(self.recognizer.front_end).rate

    @property
    def vocabulary(self) -> tuple[str, ...]:
        """The words that it can recognise."""
        return self.recognizer.topology.vocabulary

    @property
    def enhances(self) -> bool:
        """Whether the front end has an enhancer, which `enhance` needs."""
        return any(map(is_enhancer, chain(self.recognizer.front_end).stages))

    def checked(self, audio: Frames) -> Frames:
        """Return the audio, or raise the `InputError` that would end a whole batch, such as for a clip of no frames.

        Args:
            audio: One waveform.
        """
        require_long_enough(audio, framing_of(self.recognizer.front_end))
        return audio

    def recognize(self, audio: Frames) -> list[WordSpan]:
        """The words in a recording, with their times in seconds. Silence has none.

        Args:
            audio: One waveform, such as `io.read_audio` returns.
        """
        return self.recognize_all([audio])[0]

    def recognize_all(
        self, recordings: Sequence[Frames], speakers: Sequence[Hashable] | None = None
    ) -> list[list[WordSpan]]:
        """Recognise many recordings in batches, which is faster, and gives adaptation more data.

        Args:
            recordings: Waveforms. An adapter takes them as one acoustic condition.
            speakers: Each recording's speaker, for adapters whose `unit` is the speaker. By default there is one.
        """
        if len(speakers := [None] * len(recordings) if speakers is None else speakers) != len(recordings):
            raise InputError(f"there are {len(recordings)} recordings and {len(speakers)} speakers; give one for each")
        cut, recognizer = list(map(self._pieces, recordings)), self.recognizer
        frames = self._through(recognizer.front_end, [piece for pieces in cut for piece in pieces])
        origins = [Origin(index, speakers[index]) for index, pieces in enumerate(cut) for _ in pieces]
        graph = first_pass = recognizer.topology.loop(silent=True)
        if self.adapters:  # Adding the penalty compiles, which a short command would notice.
            first_pass = graph.with_penalty(self.record.get("first_penalty", recognizer.penalty))
        adaptation = Adaptation(self.adapters, first_pass, self.vocabulary)
        paths = iter(adaptation.decode(Decoder(recognizer.hmm, graph, [float(recognizer.penalty)]), frames, origins))
        return [[span for piece in pieces for span in self._spans(piece, next(paths))] for pieces in cut]

    def features(self, audio: Frames) -> Frames:
        """The acoustic model's input: enhanced and normalised cepstra with their deltas, of shape (time, dim).

        Args:
            audio: One waveform.
        """
        frames = self._through(self.recognizer.front_end, self._pieces(audio))
        return Frames(np.concatenate([piece.unpadded() for piece in frames]), None, "features", frames[0].rate)

    def enhance(self, audio: Frames) -> Frames:
        """Enhanced audio to listen to: the input, at its own length and rate, filtered by the enhancers' gains.

        Args:
            audio: One waveform.
        """
        return waveform(np.concatenate(list(self.enhanced_blocks(audio))), round(audio.rate))

    def enhanced_blocks(self, audio: Frames) -> Iterator[np.ndarray]:
        """The samples of `enhance` a few seconds at a time, for `io.write_audio_blocks`.

        Args:
            audio: One waveform.
        """
        from jaxasr.enhance import band_gains, filtered_blocks  # Late, because recognising does not need it.

        pieces, front_end = self._pieces(audio), self.recognizer.front_end
        gains = band_gains(front_end, lambda transform: self._through(transform, pieces))
        return filtered_blocks(audio, np.concatenate(gains), front_end)

    def with_system(self, system: Any) -> "Model":
        """Add a system's stages to this model, at the first candidates of their settings and without any training.

        What the stages would learn from data must be in the model already, at the same size: see `also` in `train`.

        Args:
            system: A name from `jaxasr systems`, or a `systems.System`.
        """
        from jaxasr import systems  # Late, because it is slow to import and recognising does not need it.

        if system == self.system:
            return self
        (chosen,) = systems.resolve([system])
        require_no_oracle(chosen.name)
        added = systems.extend(
            systems.Pipeline(self.recognizer, self.adapters), chosen, self.rate, self._parts, self.record
        )
        record = {"first_penalty": float(self.recognizer.penalty), **self.record}
        return Model(added.recognizer, f"{self.system}+{chosen.name}", added.adapters, record, self._parts)

    def save(self, path: PathLike) -> None:
        """Write the model as one file, which `load` reads back exactly.

        Args:
            path: The file, usually named `.safetensors`. It is replaced atomically.
        """
        stored = {"system": self.system, "adapters": list(self.adapters), "record": dict(self.record)}
        save_tree(path, {"recognizer": self.recognizer, "parts": self._parts, **stored})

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

    def _spans(self, piece: Piece, paths: Path) -> list[WordSpan]:
        path = Path(*(leaf[0] for leaf in paths))
        if piece.silent or path.score == -np.inf:  # Too short even for silence.
            return []
        framing = framing_of(self.recognizer.front_end)
        spans = word_spans(path, self.vocabulary, framing.rate / framing.hop_samples)
        return [
            WordSpan(word, round(piece.start + start, 6), round(piece.start + end, 6)) for word, start, end in spans
        ]


def require_no_oracle(system: str) -> None:
    if "oracle" in system:
        raise InputError(f"{system} needs the true speech, noise or words; run it with jaxasr benchmark")


def load(path: PathLike | None = None) -> Model:
    """Open a saved model, or a saved `Recognizer` as a model.

    Args:
        path: The file. By default it is the packaged model of English digits.
    """
    if path is None:
        with importlib.resources.as_file(importlib.resources.files("jaxasr.models") / "digits.safetensors") as file:
            return load(file)
    keep_compiled_code()
    match load_tree(path):
        case Recognizer() as recognizer:
            return Model(recognizer)
        case {
            "recognizer": Recognizer() as recognizer,
            "system": system,
            "adapters": adapters,
            "parts": parts,
        } as saved:
            return Model(recognizer, system, tuple(adapters), saved.get("record", {}), parts)
    raise InputError(f"{path} holds no recogniser; open it with jaxasr.models.load_tree")
