"""What `an4` and `libri` share: speech as it was recorded, and in a noisy, reverberant room with two ears."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from jaxasr.core._errors import InputError, require_known
from jaxasr.core._sampling import seeded
from jaxasr.data._augment.levels import SPEECH_LEVEL, active_level, headroom, on_pcm_grid, rms_level
from jaxasr.data._augment.noise import NoiseSource, without_silence
from jaxasr.data._augment.room import Room
from jaxasr.data._manifest import listed
from jaxasr.data._tasks.recordings import FOLDS, Recordings
from jaxasr.data._tasks.task import SPLITS, Task, set_names
from jaxasr.data._utterance import CLEAN, Condition, Utterance

RATE = 16000
ROOM, NOISE = "room", "household"
RESPONSES = "room/UniS_Room_A_BRIR_16k.sofa"

_NOISES_AT_ONCE = 2
_CLASSES = ("Baby cry", "Clock tick", "Fire crackling", "Rain")
_NOISE_FILES = {(split, name): f"esc10/* - {name}/{FOLDS[split]}-*.ogg" for name in _CLASSES for split in SPLITS}
ROOM_FILES = RESPONSES, *_NOISE_FILES.values()
ROOM_NOTE = "In room, each utterance is heard with two of: a baby, a clock, a fire, rain, and another talker."
ROOM_CREDITS = (
    "Noise: ESC-10 (Karol Piczak, CC BY 3.0). Room: the University of Surrey's binaural responses (MIT licence)."
)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class RoomTask(Task):
    snrs: ClassVar[tuple[int, ...]]

    _room: Room = dataclasses.field(repr=False)
    _only: str | None = None
    _levels: dict[str, float] = dataclasses.field(default_factory=dict, repr=False)
    """Caches each reverberant utterance's active level by id, because measuring it costs as much as the mixing."""

    def conditions(self, split: str, sets: str | Sequence[str] | None = None) -> list[Condition]:
        sets = set_names(sets)
        require_known("split", split, SPLITS)
        known = ("clean", ROOM) if self._only is None else (self._only,)
        for name in sets or ():
            require_known("set", name, known)
        every = [CLEAN, *(Condition(ROOM, NOISE, snr) for snr in self.snrs)]
        chosen = known if sets is None else sets
        return [condition for condition in every if condition.set in chosen or (split, condition) == ("train", CLEAN)]

    def for_set(self, name: str) -> Task:
        require_known("set", name, ("clean", ROOM) if self._only is None else (self._only,))
        return dataclasses.replace(self, _only=name, sets={} if name == "clean" else self.sets)

    @property
    def training_noise(self) -> str:
        if self._only is None:
            raise InputError(
                f"{self.name} trains apart for each set; pick one with task.for_set('room') or for_set('clean')"
            )
        return "always" if self._only == ROOM else "never"

    def _noise_names(self, split: str) -> list[str]:
        return [NOISE]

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

    def _sources(self, split: str) -> dict[str, Any]:
        """What can be drawn from, by the name of the noise or of the talker."""
        return {name: source for (noise_split, name), source in self._noises.items() if noise_split == split}

    def _noise(self, split: str, utterance: Utterance, random: np.random.Generator) -> np.ndarray:
        """Sum two kinds of noise at equal levels. A competing talker is never the utterance's speaker."""
        sources = self._sources(split)
        talkers = [name for name in sources if name not in _CLASSES and name != utterance.speaker.split("-")[0]]
        kinds = random.choice([*_CLASSES, random.choice(talkers)], _NOISES_AT_ONCE, replace=False)
        dry = [sources[kind].draw(random, len(utterance.clean) + self._room.tail) for kind in kinds]
        return np.sum([noise / _mean(noise).std() for noise in self._room.noises(dry, random)], axis=0)


def household_noises(recordings: Recordings) -> dict[tuple[str, str], NoiseSource]:
    return {
        place: NoiseSource([without_silence(recordings.audio(path, RATE), RATE) for path in listed(pattern)])
        for place, pattern in _NOISE_FILES.items()
    }


def _mean(ears: np.ndarray) -> np.ndarray:
    return (ears[:, 0] + ears[:, 1]) / 2
