"""Named systems, and the one way from a system to a recogniser: assembling, tuning and caching. It runs on the host."""

from jaxasr.systems._assembly import Pipeline, assemble, build_front_end
from jaxasr.systems._builders.gmm import GMMSettings, TriphoneSettings, topology_of
from jaxasr.systems._builders.learned import LearningSettings, learn
from jaxasr.systems._builders.networks import DNNSettings, MMISettings, SVDSettings, train_network
from jaxasr.systems._builders.neural_tracker import learn_tracker
from jaxasr.systems._builders.nmf import NMFSettings
from jaxasr.systems._builders.q_gmm import QGMMSettings
from jaxasr.systems._builders.stereo import StereoSettings
from jaxasr.systems._builders.tdnn import TDNNSettings
from jaxasr.systems._builders.tracking import SpeechSettings, speech_model, speech_transitions
from jaxasr.systems._catalogue import SYSTEMS, resolve, system
from jaxasr.systems._context import Context
from jaxasr.systems._data import stereo_frames, training_speech
from jaxasr.systems._describe import describe
from jaxasr.systems._evaluation.decoding import stays_on_device, transcribe, turns
from jaxasr.systems._evaluation.penalties import insertion_penalties
from jaxasr.systems._evaluation.sweep import can_join
from jaxasr.systems._evaluation.tuning import tune, tune_penalty
from jaxasr.systems._explain import explain, overview
from jaxasr.systems._front_end import FEATURES, FeatureSettings, baseline_front_end, up_to_log_mel
from jaxasr.systems._presets import PRESETS
from jaxasr.systems._settings import RunSettings, Settings
from jaxasr.systems._system import Stage, System
from jaxasr.systems._training import extend, learn_parts, prepare, preset_settings

# fmt: off
__all__ = [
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
    "explain",
    "learn",
    "learn_tracker",
    "overview",
    "prepare",
    "speech_model",
    "speech_transitions",
    "stereo_frames",
    "system",
    "topology_of",
    "train_network",
    "training_speech",
    "transcribe",
    "tune",
]
