"""The sizes of models and data that a run uses."""

import dataclasses
from collections.abc import Mapping
from types import MappingProxyType

from jaxasr._errors import InputError, require_known


@dataclasses.dataclass(frozen=True, kw_only=True)
class Preset:
    """The defaults are the preset `standard`. Vary one with `dataclasses.replace`, under a name of your own."""

    name: str = "standard"
    states_per_word: int = 12
    components: int = 8
    """Gaussians in each state."""
    iterations: int = 4
    """Baum-Welch iterations after each doubling of the Gaussians. The flat start gets twice as many."""
    variance_floor: float = 0.25
    """As a fraction of the training data's variance."""
    speech_components: int = 256
    """Gaussians in the enhancers' model of clean speech."""
    copies: int = 4
    """Noisy copies of each utterance in multi-condition training, beside the clean one."""
    speeds: tuple[float, ...] = (0.92, 1.08)
    """For `Task.augmented`, which adds training speech from the speakers who have little."""
    search: bool = True
    """Try every candidate of a stage's choices. Otherwise take the first, and tune only the insertion penalty."""
    utterances: int | None = None
    """A limit on the development and test utterances."""

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if type(value) in (int, float) and not value > 0:
                raise InputError(f"a preset's {name} must be above 0, but got {value}")


PRESETS: Mapping[str, Preset] = MappingProxyType(
    {
        "quick": Preset(
            name="quick",
            components=2,
            iterations=3,
            speech_components=64,
            copies=1,
            speeds=(),
            search=False,
            utterances=24,
        ),
        "standard": Preset(),
        "paper": Preset(name="paper", states_per_word=16, components=20, speech_components=512),
    }
)


def preset_named(preset: str | Preset) -> Preset:
    if isinstance(preset, Preset):
        return preset
    require_known("preset", preset, PRESETS)
    return PRESETS[preset]
