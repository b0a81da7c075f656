"""Feature enhancement by NMF, with speech bases for each class of a GMM."""

from jaxasr.benchmark._claims import Claim
from jaxasr.benchmark._paper import Curve, Departure, Paper, Table
from jaxasr.benchmark._papers import aurora
from jaxasr.benchmark._protocol import Protocol

_SET_A = {
    "nmf": (84.18, 80.76, 73.28, 59.54, 38.82),
    "nmf-split-one": (83.05, 79.74, 72.09, 58.17, 37.73),
    "nmf-large": (83.58, 80.60, 73.73, 60.16, 39.19),
    "nmf-split-all": (85.45, 82.53, 75.60, 61.79, 40.32),
    "nmf-gmm": (92.89, 89.33, 81.73, 67.83, 45.63),
    "nmf-hard": (87.78, 84.56, 78.36, 65.68, 43.94),
    "nmf-soft": (86.36, 82.51, 75.32, 59.64, 33.72),
    "nmf-hard-oracle": (93.89, 92.58, 89.09, 80.72, 60.35),
    "nmf-soft-oracle": (89.73, 86.93, 80.09, 64.88, 39.34),
}
_SET_B = {
    "nmf": (81.17, 75.91, 67.67, 54.17, 35.02),
    "nmf-split-one": (79.31, 74.56, 66.74, 52.86, 33.63),
    "nmf-large": (79.61, 75.87, 68.43, 54.13, 34.58),
    "nmf-split-all": (81.59, 77.30, 69.63, 55.96, 36.26),
    "nmf-gmm": (90.57, 86.21, 77.76, 62.95, 41.78),
    "nmf-hard": (82.78, 77.96, 70.95, 57.69, 37.39),
    "nmf-soft": (74.11, 70.01, 62.53, 47.88, 27.62),
    "nmf-hard-oracle": (92.53, 90.30, 86.50, 76.64, 57.32),
    "nmf-soft-oracle": (85.13, 81.84, 74.28, 60.63, 38.09),
}


def _sizes(protocol: Protocol) -> list[int]:
    largest = protocol.preset.values["nmf.bases"]
    return [size for halvings in (3, 2, 1, 0) if (size := largest >> halvings) >= min(16, largest)]


PAPER = Paper(
    citation="the paper on feature enhancement by NMF with GMM clustering",
    task="digits",
    claims=[
        Claim("N1", "nmf-gmm", "nmf-large", ("A", "B"), 24.8),
        Claim("N2", "nmf-gmm", "nmf-split-all", ("A", "B"), 21.0),
        Claim("N3", "nmf-hard-oracle", "nmf-gmm", ("A", "B"), 31.6),
    ],
    stated={
        "size": {"nmf.bases": 4000, "run.rotation": 1},
        "solver": {"nmf.solver": "plain", "nmf.updates": 200, "nmf.hop": 1, "published_updates": 50},
        "training of the bases": {"nmf.training_updates": 200, "nmf.training_hop": 1},
        "reconstruction": {"reconstruction": "direct"},
        **aurora.recogniser(16, 3, power=True),
        **aurora.PENALTY,
    },
    shared=["size"],
    departures=[
        aurora.fewer_states(16),
        aurora.SILENCE,
        Departure("NMF decomposes the square roots of the mel powers, and the cepstra are those of powers."),
        Departure("A class has 1,024 bases in place of 4,000, to save time.", {"nmf.bases": 1024}),
        Departure("The bases are learned from every third window, to save time.", {"nmf.training_hop": 3}),
        Departure(
            "Every fourth window of the test speech is decomposed, by 60 updates of the solver 'fast'. They reach the "
            "objective of the paper's 200. Hard selection keeps the paper's solver.",
            {"nmf.solver": "fast", "nmf.updates": 60, "nmf.hop": 4},
        ),
        Departure("Each utterance is tested in one in eight of the conditions, to save time.", {"run.rotation": 8}),
    ],
    quick={"nmf.training_updates": 50, "nmf.training_hop": 12, "run.rotation": 2},
    tables=[Table("Table 3: set A", ("A",), aurora.SNRS, _SET_A), Table("Table 4: set B", ("B",), aurora.SNRS, _SET_B)],
    curve=Curve("N1", "nmf.bases", "Bases for each class", _sizes, logarithmic=True),
)
