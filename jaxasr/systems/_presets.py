"""The named presets."""

from collections.abc import Mapping
from types import MappingProxyType

from jaxasr.systems import _catalogue  # noqa: F401  The families declare their settings as they are imported.
from jaxasr.systems._settings import Settings

# fmt: off
_QUICK = {
    "run.copies": 1, "run.speeds": (), "run.search": False, "run.utterances": 24, "run.sentence_hours": 0.5,
    "gmm.components": 2, "gmm.iterations": 3, "triphones.states": 150, "triphones.components": 2,
    "speech.components": 64, "stereo.components": 32, "nmf.bases": 32, "learning.seconds": 600,
    "dnn.hidden_layers": 2, "dnn.hidden_units": 96, "dnn.outputs": 1200, "dnn.round_frames": 100_000, "dnn.rounds": 4,
    "tdnn.hidden_units": 96, "tdnn.dilations": (1, 1, 2, 4), "tdnn.round_frames": 200_000, "tdnn.rounds": 4,
    "tdnn.batch_frames": 1024, "tdnn.learning_rate": 0.006,
    "qgmm.step": 0.016, "svd.rounds": 1, "mmi.rounds": 1, "mmi.regions": 32,
}
_PAPER = {
    "gmm.states_per_word": 16, "gmm.components": 20, "gmm.subset_frames": 10**9,
    "triphones.states": 1989, "triphones.components": 15,
    "speech.components": 512, "nmf.bases": 4000, "nmf.updates": 200, "nmf.solver": "plain", "nmf.hop": 1,
    "dnn.hidden_units": 331, "dnn.outputs": 8000, "dnn.activation": "sigmoid", "dnn.dropout": 0, "dnn.optimizer": "sgd",
    "dnn.learning_rate": 0.01 * 128, "dnn.batch_frames": 128, "dnn.rounds": 260, "dnn.patience": 26,
    "svd.rounds": 65, "svd.rate": 0.1, "mmi.rounds": 52, "mmi.low_rank_share": 0.1,
}
# fmt: on

PRESETS: Mapping[str, Settings] = MappingProxyType(
    {"quick": Settings("quick", _QUICK), "standard": Settings(), "paper": Settings("paper", _PAPER)}
)
"""`quick` checks that things run, `standard` gives the manual's figures, and `paper` has the papers' sizes."""
