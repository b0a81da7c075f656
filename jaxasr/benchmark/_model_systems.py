"""The systems that change or adapt the acoustic model."""

import functools

from jaxasr.adapt import mllr
from jaxasr.benchmark._adapters import MLLR, FewestErrors, Likeliest
from jaxasr.benchmark._system import Stage, System
from jaxasr.benchmark._workbench import Workbench
from jaxasr.hmm import HMM
from jaxasr.mixtures import QGMM

QS = (1.02, 1.0, 1.01, 1.04)


def q_model(bench: Workbench, q: float, exact: bool = False) -> HMM:
    """The model so far with q-Gaussians in place of its Gaussians, trained on."""
    return bench.retrain(HMM(QGMM.like(bench.hmm.emissions, q, exact=exact), bench.hmm.self_loops))  # type: ignore[arg-type]


def _mllr(bench: Workbench, structure: str, depth: int, variances: bool) -> MLLR:
    return MLLR(mllr.Rule(structure, variances), depth)


ENTRIES = (
    System("qgmm", "q-Gaussian mixtures, with the published approximate M-step", [Stage("hmm", q_model, {"q": QS})]),
    System(
        "qgmm-exact",
        "q-Gaussian mixtures, with the exact M-step",
        [Stage("hmm", functools.partial(q_model, exact=True), {"q": QS})],
    ),
    System(
        "qgmm-auto",
        "q-Gaussian mixtures, with the q that makes each test condition's audio likeliest",
        [Stage("adaptation", lambda bench: Likeliest([q_model(bench, q) for q in sorted(QS)]))],
    ),
    System(
        "qgmm-oracle",
        "q-Gaussian mixtures, with the q that makes the fewest errors in each test condition, as in the paper",
        [Stage("adaptation", lambda bench: FewestErrors([q_model(bench, q) for q in sorted(QS)]))],
    ),
    System(
        "mllr",
        "MLLR of means and variances to each test condition, without its transcripts",
        [Stage("adaptation", _mllr, {"structure": ("full",), "depth": (3,), "variances": (True,)})],
    ),
)
