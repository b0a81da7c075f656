"""Many systems on one task: train, tune and test them, run ablations, reproduce papers, and report the results."""

from jaxasr.benchmark._ablation import ablate
from jaxasr.benchmark._claims import Finding
from jaxasr.benchmark._figures import plot_accuracy, plot_spectrograms
from jaxasr.benchmark._protocol import Protocol
from jaxasr.benchmark._reproduce import protocol, reproduce
from jaxasr.benchmark._reproduction import Reproduction, Step
from jaxasr.benchmark._results import Results
from jaxasr.benchmark._runner import run, train

__all__ = ["Finding", "Protocol", "Reproduction", "Results", "Step"]
__all__ += ["ablate", "plot_accuracy", "plot_spectrograms", "protocol", "reproduce", "run", "train"]
