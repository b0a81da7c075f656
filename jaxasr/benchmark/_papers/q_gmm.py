"""Zhou, Iwano and Shinoda: q-Gaussian mixtures as the outputs of HMMs, with and without MLLR."""

import numpy as np

from jaxasr.benchmark._claims import Claim
from jaxasr.benchmark._figures import Picture
from jaxasr.benchmark._paper import Curve, Departure, Paper, Table
from jaxasr.benchmark._papers import aurora
from jaxasr.benchmark._results import Results
from jaxasr.data import Task
from jaxasr.mixtures import q_gaussian

_GMM = "qgmm+q=1"  # It has had as many iterations as the q-GMMs.
_QS = [1.0, 1.008, 1.016, 1.024, 1.032, 1.04, 1.048]
_ROWS = {
    _GMM: (93.7, 83.8, 62.7, 35.7, 15.8),
    "qgmm": (94.5, 84.8, 64.4, 37.0, 16.5),
    f"{_GMM}+mllr": (97.6, 95.5, 90.2, 76.6, 44.9),
    "qgmm+mllr": (98.0, 96.1, 91.5, 78.8, 49.2),
    f"{_GMM}+mllr-oracle": (),
}


def _densities(task: Task, results: Results) -> tuple[str, Picture]:
    figure, x = Picture(figsize=(5.5, 3), layout="constrained"), np.linspace(-5, 5, 501)
    panel = figure.subplots()
    for q in 0.5, 1.0, 1.3, 1.6:
        panel.semilogy(x, np.exp(q_gaussian.log_density(x[:, None], 0.0, 1.0, q)), label=f"q = {q}")
    panel.set(xlabel="x", ylabel="Density", ylim=(1e-4, 2))
    figure.legend(loc="outside right center", frameon=False)
    return "Figure 1: q-Gaussians of unit variance", figure


PAPER = Paper(
    citation="Zhou, Iwano and Shinoda, “q-GMM based acoustic model for speech recognition”",
    task="digits",
    claims=[
        Claim("Q1", "qgmm", _GMM, ("A", "B"), 2.6),
        Claim("Q2", f"{_GMM}+mllr", _GMM, ("A", "B"), 54.3),
        Claim("Q3", "qgmm+mllr", f"{_GMM}+mllr", ("A", "B"), 9.2),
    ],
    stated={
        "choice of q": {"qgmm:system": "qgmm-oracle", "qgmm+mllr:system": "qgmm-mllr-oracle", "qgmm.step": 0.001},
        # The floor is stated for the GMM. In table 2, q = 1 has exactly the GMM's accuracy, so q-GMMs get it too.
        **aurora.recogniser(16, 3),
        # The paper cites MLLR of means and variances. HTK's recipe makes two passes, with a tree of 32 classes.
        "MLLR": {"structure": "full", "variances": True, "depth": 5, "iterations": 2},
        **aurora.PENALTY,
    },
    tuned={"choice of q": {"q": _QS}},
    departures=[
        aurora.fewer_states(16),
        aurora.SILENCE,
        Departure("A q-GMM starts from the trained GMM, and has four more iterations. So has the GMM, 'qgmm+q=1'."),
        Departure(
            "The paper does not say whether MLLR is supervised. The claims take it to be unsupervised, and the row "
            "with 'mllr-oracle' is given the true words."
        ),
    ],
    tables=[Table("Table 1: sets A and B", ("A", "B"), aurora.SNRS, _ROWS)],
    curve=Curve("Q1", "q", "q, the same in every condition", lambda protocol: _QS[1:], {"qgmm:system": "qgmm"}),
    figure=_densities,
)
