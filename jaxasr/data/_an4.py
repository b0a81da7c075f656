"""The `an4` task: speech in a noisy, reverberant room, after CHiME-2's second track. docs/benchmark.md defines it."""

import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, require_known, some
from jaxasr.core._sampling import seeded
from jaxasr.data._levels import SPEECH_LEVEL, active_level, headroom, on_pcm_grid, rms_level
from jaxasr.data._manifest import listed
from jaxasr.data._noise import NoiseSource, without_silence
from jaxasr.data._recordings import AN4_SPEECH, FOLDS, Recordings, an4_entries
from jaxasr.data._room import Room
from jaxasr.data._task import SPLITS, Task, set_names
from jaxasr.data._utterance import CLEAN, Condition, Utterance, at_speed
from jaxasr.io import read_arpa, read_lexicon
from jaxasr.io.files import PathLike, data_folder

RATE = 16000
SNRS = (9, 6, 3, 0, -3, -6)

_ROOM, _NOISE = "room", "household"
_NOISES_AT_ONCE = 2
_CLASSES = ("Baby cry", "Clock tick", "Fire crackling", "Rain")
_LEXICON, _MODEL, _RESPONSES = "an4/etc/an4.dic", "an4/etc/an4.lm", "room/UniS_Room_A_BRIR_16k.sofa"
_NOISE_FILES = {(split, name): f"esc10/* - {name}/{FOLDS[split]}-*.ogg" for name in _CLASSES for split in SPLITS}
AN4_FILES = (*AN4_SPEECH, _LEXICON, _MODEL, _RESPONSES, *_NOISE_FILES.values())
"""Patterns of every file that the task reads."""
_NOTES = (
    "The test speakers are unseen. Each system is trained and tuned once for clean and once for room.",
    "In room, each utterance is heard with two of: a baby, a clock, a fire, rain, and another talker.",
    "Speech: AN4 (Carnegie Mellon University, BSD-style licence). Noise: ESC-10 (Karol Piczak, CC BY 3.0). "
    "Room: the University of Surrey's binaural responses (MIT licence).",
)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _An4(Task):
    _room: Room = dataclasses.field(repr=False)
    _only: str | None = None
    _levels: dict[str, float] = dataclasses.field(default_factory=dict, repr=False)
    """Caches each reverberant utterance's active level by id, because measuring it costs as much as the mixing."""

    def conditions(self, split: str, sets: str | Sequence[str] | None = None) -> list[Condition]:
        sets = set_names(sets)
        require_known("split", split, SPLITS)
        known = ("clean", _ROOM) if self._only is None else (self._only,)
        for name in sets or ():
            require_known("set", name, known)
        every = [CLEAN, *(Condition(_ROOM, _NOISE, snr) for snr in SNRS)]
        chosen = known if sets is None else sets
        return [condition for condition in every if condition.set in chosen or (split, condition) == ("train", CLEAN)]

    def for_set(self, name: str) -> Task:
        require_known("set", name, ("clean", _ROOM) if self._only is None else (self._only,))
        return dataclasses.replace(self, _only=name, sets={} if name == "clean" else self.sets)

    def augmented(self, speeds: Sequence[float]) -> Task:
        """Every AN4 speaker has little data, so each is copied at every speed. Each copy counts as a new speaker."""
        require_range("speeds", speeds, 0.5, 2)
        train = self._speech["train"]
        copies = [
            dataclasses.replace(at_speed(utterance, speed), speaker=f"{utterance.speaker}-speed{speed:g}")
            for speed in speeds
            for utterance in train
        ]
        return dataclasses.replace(self, _speech={**self._speech, "train": [*train, *copies]})

    @property
    def training_noise(self) -> str:
        if self._only is None:
            raise InputError("an4 trains apart for each set; pick one with task.for_set('room') or for_set('clean')")
        return "always" if self._only == _ROOM else "never"

    def _noise_names(self, split: str) -> list[str]:
        return [_NOISE]

    def _digests(self) -> dict[str, str]:
        shared = repr((self.lexicon, self.language_model.ngrams)).encode() + self._room.responses.tobytes()  # type: ignore[union-attr]
        common = super()._digests()
        return {split: hashlib.sha256(digest.encode() + shared).hexdigest()[:32] for split, digest in common.items()}

    def _mixed(self, split: str, utterance: Utterance, condition: Condition) -> Utterance:
        """Reverberate the utterance and add binaural noise. Levels are measured on the mean of the two ears."""
        if condition.snr is None:
            return utterance
        speech = self._room.talker(utterance.clean)
        if utterance.id not in self._levels:
            self._levels[utterance.id] = active_level(_mean(speech), RATE)
        speech *= 10 ** ((SPEECH_LEVEL - self._levels[utterance.id]) / 20)
        noise = self._noise(split, utterance, seeded(self.seed, utterance.id, condition.name))
        noise *= 10 ** ((SPEECH_LEVEL - condition.snr - rms_level(_mean(noise), "the noise")) / 20)
        gain = headroom(speech + noise)
        speech, noise = gain * speech, gain * noise
        mono = {"clean": on_pcm_grid(_mean(speech)), "noise": on_pcm_grid(_mean(noise))}
        return dataclasses.replace(utterance, **mono, condition=condition, ears=(speech, noise))  # type: ignore[arg-type]

    def _noise(self, split: str, utterance: Utterance, random: np.random.Generator) -> np.ndarray:
        """Sum two kinds of noise at equal levels. A competing talker is never the utterance's speaker."""
        sources = {name: source for (noise_split, name), source in self._noises.items() if noise_split == split}
        talkers = [name for name in sources if name not in _CLASSES and name != utterance.speaker.split("-")[0]]
        kinds = random.choice([*_CLASSES, random.choice(talkers)], _NOISES_AT_ONCE, replace=False)
        dry = [sources[kind].draw(random, len(utterance.clean) + self._room.tail) for kind in kinds]
        return np.sum([noise / _mean(noise).std() for noise in self._room.noises(dry, random)], axis=0)


def an4(root: PathLike | None = None, seed: int = 0) -> Task:
    """Build the `an4` task: 16 kHz speech with a lexicon and a language model, clean and in a noisy room.

    Args:
        root: The data folder. By default it is `JAXASR_DATA`, or else where `download` puts the recordings.
        seed: Fixes the noise that is mixed into each utterance.

    Returns:
        A task with the sets "clean" and "room". Systems are trained separately for each; see `Task.for_set`.
    """
    recordings = Recordings(data_folder(root))
    recordings.require(listed(*AN4_FILES))
    lexicon, model = read_lexicon(recordings.checked(_LEXICON)), read_arpa(recordings.checked(_MODEL))
    entries = an4_entries(recordings)
    if missing := [word for entry in entries for word in entry.words if word not in lexicon]:
        raise InputError(f"{recordings.root / _LEXICON} lacks {some(missing)}; add their pronunciations")
    held_out = sorted({entry.speaker for entry in entries if "an4test" not in entry.path})[::7]
    speech: dict[str, list[Utterance]] = {split: [] for split in SPLITS}
    talkers: dict[tuple[str, str], list[np.ndarray]] = {}
    for path, speaker, words in sorted(entries, key=lambda entry: (entry.speaker, entry.path)):
        split = "test" if "an4test" in path else "dev" if speaker in held_out else "train"
        name, samples = f"{speaker}-{Path(path).stem.split('-')[0]}", recordings.audio(path, RATE)
        speech[split].append(Utterance(name, speaker, "AN4", words, RATE, samples))
        talkers.setdefault((split, speaker), []).append(samples - samples.mean())
    noises = {place: NoiseSource([np.concatenate(clips)]) for place, clips in talkers.items()}
    for place, pattern in _NOISE_FILES.items():
        clips = [recordings.audio(path, RATE) for path in listed(pattern)]
        noises[place] = NoiseSource([without_silence(clip, RATE) for clip in clips])
    room, sets = recordings.room(_RESPONSES, RATE), {_ROOM: (_NOISE,)}
    notes = (*recordings.warn_of_changes(), *_NOTES)
    return _An4("an4", seed, RATE, tuple(lexicon), sets, notes, speech, noises, lexicon, model, _room=room)


def _mean(ears: np.ndarray) -> np.ndarray:
    return (ears[:, 0] + ears[:, 1]) / 2
