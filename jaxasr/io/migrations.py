"""From what earlier releases stored to today's format. Nothing else in jaxasr knows of an earlier one.

Format 1 is release 1ad3458's, and format 2 is release 4a6c643's. The values here are theirs, and never change.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

__all__ = ["FORMAT_VERSION", "migrated_model", "migrated_outline", "migrated_run"]

FORMAT_VERSION = 3
"""The version of the file format that this release writes. It reads every earlier one too."""

# fmt: off
_MOVED = {
    "benchmark.Adapter": "decode.Adapter", "benchmark.FMLLR": "decode.FMLLR", "benchmark.Likeliest": "decode.Likeliest",
    "benchmark.MLLR": "decode.MLLR", "benchmark.Heard": "decode.AdaptationData", "benchmark.Errors": "scoring.Errors",
    "benchmark.Estimate": "scoring.Estimate", "benchmark.Score": "scoring.Score", "benchmark.Stage": "systems.Stage",
    "benchmark.System": "systems.System", "benchmark.Trained": "recipes.Trained",
    "adapt.mllr.RegressionTree": "adapt.RegressionTree",
}
_FLAT_PRESETS = "benchmark.Preset", "systems.legacy.Preset"
_ADDED_FIELDS: dict[str, dict[str, Any]] = {
    "decode.FMLLR": {"offsets": False},
    "features.SpeechNormalize": {"prior": None, "prior_frames": 150.0},
    "hmm.Graph": {"later_junctions": {"tuple": []}, "shifts": {"tuple": []}, "entries": None, "exits": None},
    "hmm.WholeWords": {"language_model": None},
    "scoring.Score": {"unit": "word", "_omitted": {"dict": {}}, "_written": None},
    "systems.System": {"tokens": 1024, "refit": False},
}
_FLAT_KEYS = {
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
_UNRECORDED = {
    "run.copies": 4, "run.speeds": [0.92, 1.08], "run.search": True, "run.utterances": None, "run.sentence_hours": None,
    "run.rotation": 1, "run.penalty": None, "gmm.states_per_word": 12, "gmm.components": 8, "gmm.iterations": 4,
    "gmm.variance_floor": 0.25, "gmm.subset_frames": 200, "triphones.states": 300, "triphones.components": 8,
    "triphones.variance_floor": 0.01, "nmf.bases": 128, "nmf.updates": 15, "nmf.solver": "fast", "nmf.hop": 4,
    "nmf.training_updates": None, "nmf.training_hop": 3, "stereo.components": 256, "stereo.clean": True,
    "stereo.prior": 10.0, "speech.components": 256, "learning.seconds": 6000,
}
"""What a part is taken to have been learned with, where its model's preset does not say."""
_SIZES = {
    "speech model": ("speech.components", "components"), "joint GMM": ("stereo.components", "components"),
    "SPLICE": ("stereo.components", "components"), "NMF bases": ("nmf.bases", "count"),
}
_LEARNED: dict[str, tuple[str, str, dict[str, Any]]] = {
    "learned NMF": ("Mel", "nmf", {"updates": 8, "rate": 0.015, "scale": 0.4, "penalty": 45.0}),
    "learned filter": ("Log", "speech", {"rate": 0.08}),
    "learned joint GMM": ("Normalize", "stereo", {"rate": 0.003}),
}
"""For the parts that were trained by gradient: their features, their family of settings, and their stage's settings."""
# fmt: on
_PART_NAME = re.compile(r"(.+?)(?: \((\w+)\))?(?: of (\d+) directions)?( less the noise)?((?: after \w+)*)")


def migrated_outline(outline: Any, version: int) -> Any:
    """A saved tree's JSON, with today's stored names and fields."""
    if version == FORMAT_VERSION or not isinstance(outline, list | dict):
        return outline
    if isinstance(outline, list):
        return [migrated_outline(item, version) for item in outline]
    if "dict" in outline:  # Its keys are the user's.
        return {"dict": {key: migrated_outline(value, version) for key, value in outline["dict"].items()}}
    if "class" not in outline:
        return {key: migrated_outline(value, version) for key, value in outline.items()}
    name: str = _MOVED.get(outline["class"]) or outline["class"]
    fields = _ADDED_FIELDS.get(name, {}) | migrated_outline({"dict": outline["fields"]}, version)["dict"]
    if name in _FLAT_PRESETS:
        name, fields = "systems.Settings", {"name": fields.pop("name"), "changes": {"dict": _dotted(fields)}}
    if name == "systems.System":
        fields["oracle"] = "oracle" in fields["name"]
    return {"class": name, "fields": fields}


def migrated_model(tree: Any, version: int) -> Any:
    """A model's tree with dotted settings, and with parts that state all of theirs. Other trees stay as they are."""
    if version == FORMAT_VERSION or not (isinstance(tree, dict) and {"recognizer", "parts"} <= tree.keys()):
        return tree
    record, parts = tree.get("record", {}), tree["parts"]
    preset = _dotted(record.get("preset", {}))
    if isinstance(parts, Mapping):  # Parts by their names alone, whose arrays give their sizes.
        parts = [part for name, value in parts.items() for part in _described(name, value)]
        for part in reversed(parts):
            if (size := _SIZES.get(part["kind"])) and not part["caveat"] and part["settings"].get("source") != "large":
                preset[size[0]] = part["settings"][size[1]]
    parts = [part | {"settings": _settings_of(part["kind"], _UNRECORDED | preset) | part["settings"]} for part in parts]
    return tree | {"parts": parts, "record": record | ({"preset": preset} if preset else {})}


def migrated_run(record: dict[str, Any]) -> dict[str, Any]:
    """The content of a `run.json`, with dotted settings."""
    if record.get("format_version") == FORMAT_VERSION:
        return record
    return record | {"settings": {name: value for name, value in _dotted(record["settings"]).items() if name != "name"}}


def _dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {_FLAT_KEYS.get(name, name): value for name, value in settings.items()}


def _settings_of(kind: str, preset: Mapping[str, Any]) -> dict[str, Any]:
    if kind in _LEARNED:
        _, family, arguments = _LEARNED[kind]
        families = "gmm", "triphones", "run", "learning", family
        return arguments | {name: preset[name] for name in _UNRECORDED if name.partition(".")[0] in families}
    stereo = {
        "components": preset["stereo.components"],
        "copies": preset["run.copies"],
        "clean": preset["stereo.clean"],
    }
    return {
        "NMF bases": {"full_updates": preset["nmf.training_updates"], "hop": preset["nmf.training_hop"]},
        "NMF noise bases": {"count": max(preset["nmf.bases"] // 4, 1)},
        **dict.fromkeys(["joint GMM", "SPLICE"], stereo),
        **dict.fromkeys(["means", "biases", "adaptive joint GMM"], stereo | {"prior": preset["stereo.prior"]}),
    }.get(kind, {})


def _described(name: str, value: Any) -> Iterator[dict[str, Any]]:
    kind, source, count, less_noise, after = _PART_NAME.fullmatch(name).groups()  # type: ignore[union-attr]

    def part(features: str, value: Any = value, caveat: str = "", **settings: Any) -> dict[str, Any]:
        fields = {"kind": kind, "settings": settings, "features": features, "enhancers": after.split()[1::2]}
        return fields | {"value": value, "caveat": caveat}

    if kind in ("speech model", "transitions"):
        size = len(value.means if kind == "speech model" else value)
        caveat = f"the one with {size} components, which is all that a model of format 1 holds"
        yield from (part("Log", components=size), part("Log", caveat=caveat, components=3 * size))
    elif kind == "NMF classes":
        yield part("Mel", _classifier(value))
    elif kind == "NMF bases":
        yield part("Mel", source=source, count=value.shape[1] // (4 if source == "large" else 1))
    elif kind.startswith("NMF") or kind in _LEARNED:
        yield part(_LEARNED[kind][0] if kind in _LEARNED else "Mel")
    elif kind in ("joint GMM", "SPLICE"):
        size = len(value.means if kind == "joint GMM" else value.biases)
        yield part("Cepstra" if less_noise else "Normalize", noise_normalized=bool(less_noise), components=size)
    else:
        yield part("Normalize", count=int(count)) if count else part("Normalize")


def _classifier(mixture: Any) -> Any:
    """Format 1 stored the GMM of NMF's classes without the features before it."""
    from jaxasr.core._transform import chain  # Late, because most files need none of these.
    from jaxasr.enhance.nmf import ClassPosteriors
    from jaxasr.features import Cepstra, Deltas, Log, Normalize

    without_c0 = tuple(column for column in range(39) if column % 13 != 12)
    return chain(Log(1.0), Cepstra(23), Normalize(), Deltas(), ClassPosteriors(mixture, without_c0))
