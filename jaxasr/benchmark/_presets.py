"""The sizes of models and data that a run uses."""

import dataclasses
from collections.abc import Mapping
from types import MappingProxyType

from jaxasr.core._errors import InputError, require_known
from jaxasr.nnet import ACTIVATIONS, OPTIMIZERS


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
    stereo_components: int = 256
    """Gaussians in Joint-GMM and SPLICE."""
    nmf_bases: int = 128
    """Speech bases for each of NMF's classes."""
    nmf_updates: int = 15
    nmf_solver: str = "fast"
    """`fast`, or the published `plain`."""
    nmf_hop: int = 4
    """NMF decomposes the window around every so many frames."""
    tied_states: int = 300
    tied_components: int = 8
    """Gaussians in each state of the GMM chain, from `mono` to `gmm-fbmmi`."""
    tied_floor: float = 0.01
    """The chain's `variance_floor`."""
    fmmi_regions: int = 400
    hidden_layers: int = 3
    hidden_units: int = 256
    network_outputs: int = 1600
    """They are pooled into the states."""
    activation: str = "gelu"
    dropout: float = 0.1
    optimizer: str = "adam"
    learning_rate: float = 0.002
    """At the start of cross-entropy training, for a batch's mean loss. Later steps take shares of it."""
    batch_frames: int = 512
    round_frames: int = 400_000
    """Frames between two checkpoints."""
    rounds: int = 14
    """Of cross-entropy training."""
    tuning_rounds: int = 4
    """Of fine-tuning after an SVD."""
    tuning_rate: float = 0.2
    mmi_rounds: int = 4
    patience: int = 4
    """Rounds without a better development loss, after which training stops."""
    learning_seconds: int = 6000
    """Of audio, for `learn`."""
    copies: int = 4
    """Noisy copies of each utterance in multi-condition and stereo training, beside the clean one."""
    speeds: tuple[float, ...] = (0.92, 1.08)
    """For `Task.augmented`, which adds training speech from the speakers who have little."""
    search: bool = True
    """Try every candidate of a stage's choices. Otherwise take the first, and tune only the insertion penalty."""
    utterances: int | None = None
    """A limit on the development and test utterances."""

    def __post_init__(self) -> None:
        require_known("NMF solver", self.nmf_solver, ("fast", "plain"))
        require_known("activation", self.activation, ACTIVATIONS)
        require_known("optimiser", self.optimizer, OPTIMIZERS)
        for name, value in dataclasses.asdict(self).items():
            if type(value) in (int, float) and not value > 0 and (name, value) != ("dropout", 0):
                raise InputError(f"a preset's {name} must be above 0, but got {value}")


PRESETS: Mapping[str, Preset] = MappingProxyType(
    {
        "quick": Preset(
            name="quick",
            components=2,
            iterations=3,
            speech_components=64,
            stereo_components=32,
            nmf_bases=32,
            tied_states=150,
            tied_components=2,
            fmmi_regions=32,
            hidden_layers=2,
            hidden_units=96,
            network_outputs=1200,
            round_frames=100_000,
            rounds=4,
            tuning_rounds=1,
            mmi_rounds=1,
            learning_seconds=600,
            copies=1,
            speeds=(),
            search=False,
            utterances=24,
        ),
        "standard": Preset(),
        "paper": Preset(
            name="paper",
            states_per_word=16,
            components=20,
            speech_components=512,
            nmf_bases=4000,
            nmf_updates=200,
            nmf_solver="plain",
            nmf_hop=1,
            tied_states=1989,
            tied_components=15,
            hidden_units=331,
            network_outputs=8000,
            activation="sigmoid",
            dropout=0,
            optimizer="sgd",
            learning_rate=0.01 * 128,
            batch_frames=128,
            rounds=260,
            tuning_rounds=65,
            tuning_rate=0.1,
            mmi_rounds=52,
            patience=26,
        ),
    }
)


def preset_named(preset: str | Preset) -> Preset:
    if isinstance(preset, Preset):
        return preset
    require_known("preset", preset, PRESETS)
    return PRESETS[preset]
