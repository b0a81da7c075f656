"""Feature enhancement by an Eigen Joint GMM, beside SPLICE and Eigen-SPLICE."""

from jaxasr.benchmark._claims import Claim
from jaxasr.benchmark._paper import Departure, Paper, Table
from jaxasr.benchmark._papers import aurora

_BY_SET = {
    "baseline": (51.45, 44.86),
    "jgmm": (77.34, 77.60),
    "eigen-jgmm": (76.97, 78.68),
    "splice": (78.02, 77.87),
    "eigen-splice": (81.86, 81.28),
}
_BY_SNR = {
    "baseline": (89.96, 72.83, 46.97, 17.12, -2.55),
    "jgmm": (97.80, 95.41, 88.18, 69.58, 37.05),
    "eigen-jgmm": (97.92, 96.34, 89.92, 71.09, 38.11),
}

PAPER = Paper(
    citation="the paper on feature enhancement by an Eigen Joint GMM",
    task="digits",
    claims=[
        Claim("E1", "jgmm", "baseline", ("B",), 59.4),
        Claim("E2", "eigen-jgmm", "jgmm", ("B",), 4.8),
        Claim("E3", "eigen-splice", "splice", ("B",), 15.4),
    ],
    stated={
        **aurora.PENALTY,
        **aurora.recogniser(18, 20, energy=False),
        # A thousandth of a frame is no prior. It only keeps a Gaussian that an environment never visits in its place.
        "environments": {"stereo.components": 256, "run.copies": 1, "stereo.clean": False, "stereo.prior": 0.001},
        "eigen space": {"eigen-jgmm:count": 3, "iterations": 5, "eigen-splice:count": 6, "prior": 0.0},
    },
    departures=[
        aurora.fewer_states(18),
        aurora.FEWER_GAUSSIANS,
        aurora.SILENCE,
        Departure(
            "Each training utterance is in four of the 16 environments, and not in one. An environment then has about "
            "half as much speech as one of AURORA-2's.",
            {"run.copies": 4},
            for_our_data=True,
        ),
        Departure("Eigen-SPLICE mixes its quasi-parallel data from mel spectra, and not from waveforms."),
    ],
    tables=[Table("Table 1", ("A", "B"), (), _BY_SET), Table("Table 2: set B", ("B",), aurora.SNRS, _BY_SNR)],
)
