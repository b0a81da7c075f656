"""What the four papers on digits share: AURORA-2's recipe for HTK."""

from typing import Any

from jaxasr.benchmark._paper import Departure

SNRS = (20, 15, 10, 5, 0)
PENALTY = {"penalty": {"run.penalty": 0}}
SILENCE = Departure("The states of silence have as many Gaussians as those of words.")


def recogniser(
    states: int, gaussians: int, *, power: bool = False, energy: bool = True, mean_subtraction: bool = False
) -> dict[str, dict[str, Any]]:
    """The defaults are the recipe's."""
    return {
        "normalisation": {"features.mean_subtraction": mean_subtraction},
        "variance floor": {"gmm.variance_floor": 0.01},
        "features": {"features.power": power, "features.energy": energy},
        "topology": {"gmm.states_per_word": states, "gmm.components": gaussians},
        "training speech": {"run.speeds": (), "gmm.subset_frames": 10**9},
    }


def fewer_states(states: int) -> Departure:
    reason = f"A word has 12 states in place of {states}, because the shortest clips have too few frames for more."
    return Departure(reason, {"gmm.states_per_word": 12}, for_our_data=True)


FEWER_GAUSSIANS = Departure(
    "A state has 8 Gaussians in place of 20, because there is a ninth of AURORA-2's training speech.",
    {"gmm.components": 8},
    for_our_data=True,
)
