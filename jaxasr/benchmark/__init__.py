"""Many systems on one task: train, tune and test them, run ablations, and report the results."""

from jaxasr.benchmark._ablation import ablate
from jaxasr.benchmark._figures import plot_accuracy, plot_spectrograms
from jaxasr.benchmark._results import Results
from jaxasr.benchmark._runner import run, train
from jaxasr.systems import legacy
from jaxasr.systems.legacy import *  # noqa: F403

__all__ = ["Results", "ablate", "plot_accuracy", "plot_spectrograms", "run", "train"]
__all__ += legacy.__all__
