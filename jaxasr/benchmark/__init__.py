"""Named systems, and the runner that trains, tunes, tests and reports them."""

from jaxasr.benchmark._ablation import ablate
from jaxasr.benchmark._acoustic import Trained
from jaxasr.benchmark._adaptation import Adapter, Heard
from jaxasr.benchmark._adapters import MLLR, Likeliest
from jaxasr.benchmark._catalog import SYSTEMS, system
from jaxasr.benchmark._figures import plot_accuracy, plot_spectrograms
from jaxasr.benchmark._learning import learn
from jaxasr.benchmark._networks import train_network
from jaxasr.benchmark._presets import PRESETS, Preset
from jaxasr.benchmark._results import Estimate, Results
from jaxasr.benchmark._runner import run, train
from jaxasr.benchmark._score import Score, score
from jaxasr.benchmark._scoring import Errors, align_words, count_errors
from jaxasr.benchmark._speakers import FMLLR
from jaxasr.benchmark._system import Stage, System
from jaxasr.benchmark._workbench import Workbench

__all__ = [
    "FMLLR",
    "MLLR",
    "PRESETS",
    "SYSTEMS",
    "Adapter",
    "Errors",
    "Estimate",
    "Heard",
    "Likeliest",
    "Preset",
    "Results",
    "Score",
    "Stage",
    "System",
    "Trained",
    "Workbench",
    "ablate",
    "align_words",
    "count_errors",
    "learn",
    "plot_accuracy",
    "plot_spectrograms",
    "run",
    "score",
    "system",
    "train",
    "train_network",
]
