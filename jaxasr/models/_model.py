"""A recogniser for audio of any rate, level and length."""

import dataclasses
import functools
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.core._transform import chain
from jaxasr.decode import FMLLR, Adapter, Recognizer
from jaxasr.enhance import band_gains, filtered_blocks
from jaxasr.features import is_enhancer
from jaxasr.hmm import GARBAGE, LanguageModel, WordAutomaton, WordSpan
from jaxasr.io import keep_compiled_code
from jaxasr.io.files import PathLike
from jaxasr.models import _language
from jaxasr.models._alignment import Alignment, alignment_of, forced_paths
from jaxasr.models._audio import LONG_PIECES, Piece, framing_of, pieces_of, require_long_enough
from jaxasr.models._hypotheses import Hypothesis
from jaxasr.models._lexicon import Pronouncer, in_phones, packed
from jaxasr.models._packaged import packaged_model
from jaxasr.models._pauses import pauses_of
from jaxasr.models._recognition import Transcriber, through
from jaxasr.models._storage import load_tree, save_tree
from jaxasr.models._streaming import Stream

_PACKAGED = "digits", "english"
_BEFORE_CEPSTRA = "waveform", "spectrum", "mel", "log-mel"


@dataclasses.dataclass(frozen=True, repr=False)
class Model:
    """A trained system for audio of any sample rate, level and length. `train` and `load` return one.

    It resamples audio, finds the speech, sets its level, and cuts long recordings. It runs on the host.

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
    _lexicons: Sequence[np.ndarray] = ()  # Words beyond the topology's.
    _grammar: WordAutomaton | None = None
    _search: Mapping[str, float] = dataclasses.field(default_factory=dict)
    _gaussians: Recognizer | None = None  # Beside a network, for the systems that map cepstra or adapt Gaussians.

    @property
    def rate(self) -> int:
        """The sample rate in Hz that audio is resampled to."""
        return framing_of(self.recognizer.front_end).rate

    @property
    def vocabulary(self) -> tuple[str, ...]:
        """The words that it can recognise."""
        return tuple(word for word in self._transcriber.topology.vocabulary if word != GARBAGE)

    @property
    def phones(self) -> tuple[str, ...]:
        """The phones that its words are spelled in. A model of whole words has none."""
        topology = getattr(self.recognizer.topology, "monophones", self.recognizer.topology)
        return tuple(phone for phone in getattr(topology, "phones", ()) if phone != GARBAGE)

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
        """The words in a recording, with their times in seconds. Silence and noise have none.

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
        return self._transcriber.recognize(recordings, _one_for_each(recordings, speakers))

    def hypotheses(
        self, recordings: Sequence[Frames], speakers: Sequence[Hashable] | None = None, *, count: int = 1
    ) -> list[list[Hypothesis]]:
        """Each recording's best sentences, from the best down, with a confidence for each word.

        Args:
            recordings: Waveforms, as for `recognize_all`.
            speakers: Each recording's speaker.
            count: The most sentences to give. There are fewer if the others are far less likely.
        """
        require_range("the number of hypotheses", count, 1)
        return self._transcriber.hypotheses(recordings, _one_for_each(recordings, speakers), count)

    def align(self, audio: Frames, words: str | Sequence[str]) -> Alignment:
        """Forced alignment: when each word and phone of a transcript was spoken, in a recording of any length.

        Args:
            audio: One waveform.
            words: The transcript, in any letter case and with any punctuation. Chinese and Japanese need no spaces.
        """
        if (found := self.align_all([audio], [words])[0]) is None:
            raise InputError("the recording cannot be aligned to its words; check that they are its own")
        return found

    def align_all(
        self,
        recordings: Sequence[Frames],
        transcripts: Sequence[str | Sequence[str]],
        speakers: Sequence[Hashable] | None = None,
    ) -> list[Alignment | None]:
        """Align many recordings in batches. One that cannot be aligned gets None.

        Args:
            recordings: Waveforms.
            transcripts: Each one's words.
            speakers: Each recording's speaker, for a speaker-adapted model. By default there is one.
        """
        speakers, transcripts = (
            _one_for_each(recordings, speakers),
            _one_for_each(recordings, transcripts, "transcripts"),
        )
        spoken = [
            self._transcriber.pronouncer.split(words.split() if isinstance(words, str) else words)
            for words in transcripts
        ]
        if not (vocabulary := [word for words in spoken for word in words]):
            return [None] * len(recordings)
        topology, pauses = self._transcriber.pronouncer.topology(vocabulary, garbage=True), self._transcriber.pauses
        pauses = pauses and pauses._replace(trusted=False)  # The transcript says that there is speech.
        cut = pieces_of(recordings, framing_of(self.recognizer.front_end), LONG_PIECES, pauses)
        frames = self._features(cut)
        adapter = next((one for one in self.adapters if isinstance(one, FMLLR)), None)
        paths = forced_paths(self.recognizer.hmm, adapter, topology, frames, spoken, speakers)
        return [
            None
            if path.score == -np.inf
            else alignment_of(path, topology, one.rate, pieces, int(audio.length) / audio.rate)
            for path, one, pieces, audio in zip(paths, frames, cut, recordings, strict=True)
        ]

    def stream(self, rate: int) -> Stream:
        """Start to recognise audio that arrives in chunks.

        Args:
            rate: Its sample rate in Hz.
        """
        hmm = next((one.unadapted for one in self.adapters if isinstance(one, FMLLR)), self.recognizer.hmm)
        graph, words = (
            self._transcriber.search_graph.with_penalty(self._transcriber.penalty),
            self._transcriber.topology.vocabulary,
        )
        return Stream(self.recognizer.front_end, hmm, graph, words, rate, self.record.get("cepstral_mean"))

    def with_words(self, words: str | Sequence[str]) -> "Model":
        """The model that listens only for these words or phrases, in any order and any number. Nothing is trained.

        Args:
            words: A list, or a string with commas. They may be in any letter case, and are printed as they are given.
        """
        return self.with_grammar(_language.of_words(words))

    def with_grammar(self, grammar: WordAutomaton) -> "Model":
        """The model that listens only for a grammar's sentences. A long recording is cut into pieces of up to 32 s.

        Args:
            grammar: Such as `io.read_jsgf` returns.
        """
        return self._listening_for(grammar, _language.for_a_grammar(grammar, self.recognizer))

    def with_language_model(self, model: LanguageModel) -> "Model":
        """The model with other n-grams. Their words that the lexicon lacks are named in a warning, and left out.

        Args:
            model: Such as `io.read_arpa` or `hmm.kneser_ney` returns, in any letter case.
        """
        return self._listening_for(
            _language.of_ngrams(model, self._transcriber.pronouncer), _language.for_ngrams(self.recognizer)
        )

    def with_lexicon(self, lexicon: Mapping[str, Sequence[Sequence[str]]]) -> "Model":
        """The model with more pronunciations, for `with_words`, `with_grammar`, `with_language_model` and `align`.

        Args:
            lexicon: Each word's pronunciations in the model's `phones`, with or without stress digits. They replace
                those that the word had.
        """
        if not self.phones:
            raise InputError("this model has whole words and no phones; use one that was trained with --lexicon")
        added = dataclasses.replace(self, _lexicons=(*self._lexicons, packed(in_phones(lexicon, self.phones))))
        added._transcriber.pronouncer.topology(list(lexicon))
        return added

    def with_search(
        self, *, language_weight: float | None = None, penalty: float | None = None, tokens: int | None = None
    ) -> "Model":
        """The model with other settings of its search. Those that are not given stay as they are.

        Args:
            language_weight: The factor on the language model's log probabilities.
            penalty: What each word costs, in log-likelihood.
            tokens: The most HMMs that the beam search keeps active.
        """
        given = {"language_weight": language_weight, "penalty": penalty, "tokens": tokens}
        require_finite(
            "the search's settings",
            list((given := {name: value for name, value in given.items() if value is not None}).values()),
        )
        return dataclasses.replace(self, _search={**self._search, **given}) if given else self  # type: ignore[dict-item]

    def without_detection(self) -> "Model":
        """The model that takes all of a recording for speech, and so never shortens a pause."""
        return dataclasses.replace(self, record={**self.record, "pauses": None})

    def features(self, audio: Frames) -> Frames:
        """The acoustic model's input: enhanced and normalised cepstra with their deltas, of shape (time, dim).

        Args:
            audio: One waveform.
        """
        return self._features(pieces_of([audio], framing_of(self.recognizer.front_end)))[0]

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
        (pieces,) = pieces_of([audio], framing_of(front_end := self.recognizer.front_end))
        gains = band_gains(front_end, lambda transform: through(transform, pieces))
        return filtered_blocks(audio, np.concatenate(gains), front_end)

    def with_system(self, system: Any) -> "Model":
        """Add a system's stages to this model, at the first candidates of their settings and without any training.

        What the stages would learn from data must be in the model already, at the same size: see `also` in `train`.
        In the packaged digit model, a GMM takes the network's place for a system with stages after the log-mel frames.

        Args:
            system: A name from `jaxasr systems`, or a `systems.System`.
        """
        from jaxasr import systems  # Late, because it is slow to import and recognising does not need it.

        if system == self.system:
            return self
        (chosen,) = systems.resolve([system])
        require_no_oracle(chosen)
        if self._gaussians is not None and any(stage.at not in _BEFORE_CEPSTRA for stage in chosen.stages):
            return dataclasses.replace(self, recognizer=self._gaussians, _gaussians=None).with_system(chosen)

        def extended(recognizer: Recognizer) -> Any:
            base = systems.Pipeline(recognizer, self.adapters)
            return systems.extend(base, chosen, self.rate, self._parts, self.record)

        added = extended(self.recognizer)
        return dataclasses.replace(
            self,
            recognizer=added.recognizer,
            system=f"{self.system}+{chosen.name}",
            adapters=added.adapters,
            record={"first_penalty": float(self.recognizer.penalty), **self.record},
            _gaussians=None if self._gaussians is None else extended(self._gaussians).recognizer,
        )

    def save(self, path: PathLike) -> None:
        """Write the model as one file, which `load` reads back exactly.

        Args:
            path: The file, usually named `.safetensors`. It is replaced atomically.
        """
        stored: dict[str, Any] = {"system": self.system, "adapters": list(self.adapters), "record": dict(self.record)}
        words = {"lexicons": list(self._lexicons), "grammar": self._grammar, "search": dict(self._search)}
        stored |= {name: value for name, value in (words | {"gaussians": self._gaussians}).items() if value}
        save_tree(path, {"recognizer": self.recognizer, "parts": self._parts, **stored})

    def __repr__(self) -> str:
        return f"Model({self.system}, {len(self.vocabulary)} words, {self.rate} Hz)"

    @functools.cached_property
    def _transcriber(self) -> Transcriber:
        pronouncer = Pronouncer(self.recognizer.topology, self._lexicons)
        return Transcriber(
            self.recognizer,
            self.adapters,
            pronouncer,
            self._grammar,
            self._search,
            self.record.get("first_penalty"),
            pauses_of(self.record),
        )

    def _listening_for(self, grammar: WordAutomaton, settings: Mapping[str, float]) -> "Model":
        changed = dataclasses.replace(self, _grammar=grammar, _search={**self._search, **settings})
        _ = changed._transcriber.topology  # It names the words that the lexicon lacks.
        return changed

    def _features(self, cut: Sequence[Sequence[Piece]]) -> list[Frames]:
        frames = through(self.recognizer.front_end, [piece for pieces in cut for piece in pieces])
        rows = (one.unpadded() for one in frames)
        return [
            Frames(np.concatenate([next(rows) for _ in pieces]), None, "features", frames[0].rate) for pieces in cut
        ]


def _one_for_each(recordings: Sequence[Frames], values: Sequence[Any] | None, kind: str = "speakers") -> Sequence[Any]:
    if len(values := [None] * len(recordings) if values is None else values) != len(recordings):
        raise InputError(f"there are {len(recordings)} recordings and {len(values)} {kind}; give one for each")
    return values


def require_no_oracle(system: Any) -> None:
    if system.oracle:
        raise InputError(f"{system.name} needs the true speech, noise or words; run it with jaxasr benchmark")


def load(path: PathLike | None = None) -> Model:
    """Open a saved model, or a saved `Recognizer` as a model.

    Args:
        path: The file, or the name of a packaged model. By default it is `digits`, the model of English digits.
            `english` is for alignment, word lists and grammars.
    """
    keep_compiled_code()
    is_packaged = path is None or (path in _PACKAGED and not os.path.isfile(path))
    match packaged_model(str(path or "digits")) if is_packaged else load_tree(path):  # type: ignore[arg-type]
        case Recognizer() as recognizer:
            return Model(recognizer)
        case {
            "recognizer": Recognizer() as recognizer,
            "system": system,
            "adapters": adapters,
            "parts": parts,
        } as saved:
            return Model(
                recognizer,
                system,
                tuple(adapters),
                saved.get("record", {}),
                parts,
                saved.get("lexicons", ()),
                saved.get("grammar"),
                saved.get("search", {}),
                saved.get("gaussians"),
            )
    raise InputError(f"{path} holds no recogniser; open it with jaxasr.models.load_tree")
