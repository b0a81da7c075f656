"""The names that `jaxasr.benchmark` had in release 1ad3458, and that release's saved parts. All of them keep working.

| Then | Now |
|---|---|
| `Preset`, `PRESETS` | `systems.Settings` and `systems.PRESETS`, with the dotted names of `DOTTED` |
| `Workbench` and its methods | `systems.Context`, and the functions of `systems` that take it |
| `Stage`, `System`, `SYSTEMS`, `system`, `learn`, `train_network` | The same names in `systems` |
| `Adapter`, `FMLLR`, `MLLR`, `Likeliest`, `Heard` | `decode`, where `Heard` is `AdaptationData` |
| `Trained` | `recipes.Trained` |
| `score`, `Score`, `Errors`, `Estimate`, `align_words`, `count_errors` | The same names in `scoring` |
"""

import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from jaxasr.core._frames import Frames
from jaxasr.core._transform import Chain, chain
from jaxasr.data import Condition, Task, training_batches
from jaxasr.decode import FMLLR, MLLR, Adapter, Likeliest
from jaxasr.decode import AdaptationData as Heard
from jaxasr.enhance.nmf import ClassPosteriors
from jaxasr.features import Cepstra, Deltas, Log, Normalize
from jaxasr.hmm import HMM, Graph, Topology
from jaxasr.recipes import Trained
from jaxasr.scoring import Errors, Estimate, Score, align_words, count_errors, score
from jaxasr.systems import _data, _presets
from jaxasr.systems._catalogue import SYSTEMS, system
from jaxasr.systems._context import Context
from jaxasr.systems._families import gmm, learned, networks, tracking
from jaxasr.systems._parts import Part
from jaxasr.systems._settings import RunSettings, Settings
from jaxasr.systems._system import Stage, System

# fmt: off
__all__ = [
    "FMLLR", "MLLR", "PRESETS", "SYSTEMS", "Adapter", "Errors", "Estimate", "Heard", "Likeliest", "Preset", "Score",
    "Stage", "System", "Trained", "Workbench", "align_words", "count_errors", "learn", "score", "system",
    "train_network",
]

DOTTED = {
    "states_per_word": "gmm.states_per_word", "components": "gmm.components", "iterations": "gmm.iterations",
    "variance_floor": "gmm.variance_floor", "speech_components": "speech.components",
    "stereo_components": "stereo.components", "nmf_bases": "nmf.bases", "nmf_updates": "nmf.updates",
    "nmf_solver": "nmf.solver", "nmf_hop": "nmf.hop", "tied_states": "triphones.states",
    "tied_components": "triphones.components", "tied_floor": "triphones.variance_floor", "fmmi_regions": "mmi.regions",
    "hidden_layers": "dnn.hidden_layers", "hidden_units": "dnn.hidden_units", "network_outputs": "dnn.outputs",
    "activation": "dnn.activation", "dropout": "dnn.dropout", "optimizer": "dnn.optimizer",
    "learning_rate": "dnn.learning_rate", "batch_frames": "dnn.batch_frames", "round_frames": "dnn.round_frames",
    "rounds": "dnn.rounds", "tuning_rounds": "svd.rounds", "tuning_rate": "svd.rate", "mmi_rounds": "mmi.rounds",
    "patience": "dnn.patience", "learning_seconds": "learning.seconds", "copies": "run.copies", "speeds": "run.speeds",
    "search": "run.search", "utterances": "run.utterances",
}
"""Each of `Preset`'s fields, and its name in `Settings`."""
# fmt: on


def as_settings(preset: Any) -> Settings:
    if isinstance(preset, Settings):
        return preset
    newer = _presets.PRESETS.get(preset.name, Settings()).changes  # Those that `Preset` has no field for.
    return Settings(preset.name, {**newer, **{dotted: getattr(preset, field) for field, dotted in DOTTED.items()}})


def flat(settings: Settings) -> dict[str, Any]:
    """The settings under their old names, which records hold beside the new ones."""
    values = settings.values
    return {"name": settings.name} | {field: values[dotted] for field, dotted in DOTTED.items()}


Preset: Any = dataclasses.make_dataclass(
    "Preset",
    [(field, Any, default) for field, default in flat(Settings()).items()],
    namespace={"__post_init__": as_settings, "__doc__": "All the settings of a run, as flat fields."},
    frozen=True,
    kw_only=True,
)
Preset.__module__ = __name__
PRESETS: Mapping[str, Any] = MappingProxyType({name: Preset(**flat(one)) for name, one in _presets.PRESETS.items()})


class Workbench(Context):
    """The `Context` that every stage is given, with the methods that stages of that release call."""

    def __init__(self, task: Task, preset: Any = None, front_end: Chain = chain(), **fields: Any) -> None:  # noqa: B008
        fields |= {} if preset is None else {"settings": as_settings(preset)}
        super().__init__(task, front_end=front_end, **fields)

    def speech_model(self, components: int | None = None) -> Any:
        return tracking.speech_model(self, components)

    def speech_transitions(self, components: int | None = None) -> Any:
        return tracking.speech_transitions(self, components)

    @property
    def preset(self) -> Any:
        return Preset(**flat(self.settings))

    @property
    def topology(self) -> Topology:
        return gmm.topology_of(self)

    def stereo(self) -> dict[Condition, tuple[list[Frames], list[Frames]]]:
        return _data.stereo_frames(self, self.of(RunSettings).copies)

    def training_batches(self) -> list[tuple[Frames, Graph]]:
        speech = _data.training_speech(self)
        return training_batches(speech.frames(), speech.graphs(self.topology))

    def retrain(self, hmm: HMM) -> HMM:
        return gmm.retrained(self, hmm=hmm)


def learn(
    bench: Context,
    build: Any,
    parameters: Any,
    optimizer: Any,
    *,
    seconds: float | None = None,
    scale: float = 0.1,
    boost: float = 0.1,
    penalty: float = 0.0,
) -> Any:
    """`systems.learn`."""
    return learned.learn(
        bench, build, parameters, optimizer, seconds=seconds, scale=scale, boost=boost, penalty=penalty
    )


def train_network(bench: Context, build: Callable[[int, int], Any], *, mmi: bool = False) -> Trained:
    """`systems.train_network`."""
    return networks.train_network(bench, build, mmi=mmi)


def upgraded(record: Mapping[str, Any], parts: Any) -> tuple[Settings, list[Part]]:
    """A saved model's settings and parts. Format 1 kept parts by name alone, so their arrays give their sizes."""
    values = {DOTTED.get(name, name): value for name, value in record.get("preset", {}).items() if name != "name"}
    if not isinstance(parts, Mapping):
        return Settings("saved", values), [Part(**part) for part in parts]
    found = [part for name, value in parts.items() for part in _parts_of_format_1(name, value)]
    for part in reversed(found):
        if (size := _SIZES.get(part.kind)) and not part.caveat and part.settings.get("source") != "large":
            values[size[0]] = part.settings[size[1]]
    return Settings("saved", values), found


_SIZES = {
    "speech model": ("speech.components", "components"),
    "joint GMM": ("stereo.components", "components"),
    "SPLICE": ("stereo.components", "components"),
    "NMF bases": ("nmf.bases", "count"),
}
_NAME = re.compile(r"(.+?)(?: \((\w+)\))?(?: of (\d+) directions)?( less the noise)?((?: after \w+)*)")
_WITHOUT_C0 = tuple(column for column in range(39) if column % 13 != 12)
_LEARNED = {"learned NMF": "Mel", "learned filter": "Log", "learned joint GMM": "Normalize"}


def _parts_of_format_1(name: str, value: Any) -> Iterator[Part]:
    kind, source, count, less_noise, after = _NAME.fullmatch(name).groups()  # type: ignore[union-attr]
    enhancers: Sequence[str] = after.split()[1::2]
    if kind in ("speech model", "transitions"):
        size = len(value.means if kind == "speech model" else value)
        yield Part(kind, {"components": size}, "Log", (), value)
        caveat = f"the one with {size} components, which is all that a model of format 1 holds"
        yield Part(kind, {"components": tracking.MARKOV_MULTIPLE * size}, "Log", (), value, caveat)
    elif kind == "NMF classes":
        classifier = chain(Log(1.0), Cepstra(23), Normalize(), Deltas(), ClassPosteriors(value, _WITHOUT_C0))
        yield Part(kind, {}, "Mel", (), classifier)
    elif kind == "NMF bases":
        yield Part(
            kind, {"source": source, "count": value.shape[1] // (4 if source == "large" else 1)}, "Mel", (), value
        )
    elif kind.startswith("NMF") or kind in _LEARNED:
        yield Part(kind, {}, _LEARNED.get(kind, "Mel"), (), value)
    elif kind in ("joint GMM", "SPLICE"):
        size = len(value.means if kind == "joint GMM" else value.biases)
        settings = {"noise_normalized": bool(less_noise), "components": size}
        yield Part(kind, settings, "Cepstra" if less_noise else "Normalize", enhancers, value)
    else:
        yield Part(kind, {"count": int(count)} if count else {}, "Normalize", enhancers, value)
