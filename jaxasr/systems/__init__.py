"""Named systems, and the one way from a system to a recogniser: assembling, tuning and caching. It runs on the host."""

from jaxasr.systems._assembly import Pipeline, assemble, build_front_end
from jaxasr.systems._catalogue import SYSTEMS, resolve, system
from jaxasr.systems._context import Context
from jaxasr.systems._data import stereo_frames, training_speech
from jaxasr.systems._decoding import stays_on_device, transcribe, turns
from jaxasr.systems._describe import describe
from jaxasr.systems._explain import explain, overview
from jaxasr.systems._families.gmm import GMMSettings, TriphoneSettings, topology_of
from jaxasr.systems._families.learned import LearningSettings, learn
from jaxasr.systems._families.networks import DNNSettings, MMISettings, SVDSettings, train_network
from jaxasr.systems._families.neural_tracker import learn_tracker
from jaxasr.systems._families.nmf import NMFSettings
from jaxasr.systems._families.q_gmm import QGMMSettings
from jaxasr.systems._families.stereo import StereoSettings
from jaxasr.systems._families.tdnn import TDNNSettings
from jaxasr.systems._families.tracking import SpeechSettings, speech_model, speech_transitions
from jaxasr.systems._front_end import FEATURES, FeatureSettings, baseline_front_end, up_to_log_mel
from jaxasr.systems._penalties import insertion_penalties
from jaxasr.systems._presets import PRESETS
from jaxasr.systems._settings import RunSettings, Settings
from jaxasr.systems._sweep import can_join
from jaxasr.systems._system import Stage, System
from jaxasr.systems._training import extend, learn_parts, prepare, preset_settings
from jaxasr.systems._tuning import tune, tune_penalty

# fmt: off
__all__ = [
    "FEATURES",
    "PRESETS",
    "SYSTEMS",
    "Context",
    "DNNSettings",
    "FeatureSettings",
    "GMMSettings",
    "LearningSettings",
    "MMISettings",
    "NMFSettings",
    "Pipeline",
    "QGMMSettings",
    "RunSettings",
    "SVDSettings",
    "Settings",
    "SpeechSettings",
    "Stage",
    "StereoSettings",
    "System",
    "TDNNSettings",
    "TriphoneSettings",
    "assemble",
    "baseline_front_end",
    "build_front_end",
    "can_join",
    "describe",
    "explain",
    "extend",
    "insertion_penalties",
    "learn",
    "learn_parts",
    "learn_tracker",
    "overview",
    "prepare",
    "preset_settings",
    "resolve",
    "speech_model",
    "speech_transitions",
    "stays_on_device",
    "stereo_frames",
    "system",
    "topology_of",
    "train_network",
    "training_speech",
    "transcribe",
    "tune",
    "tune_penalty",
    "turns",
    "up_to_log_mel",
]
