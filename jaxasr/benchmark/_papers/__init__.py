"""The five papers: each one's claims, protocol and tables. A protocol is never adjusted to change a verdict."""

from jaxasr.benchmark._paper import Paper
from jaxasr.benchmark._papers import eigen_jgmm, low_rank_dnn, nmf, particle_filter, q_gmm
from jaxasr.core._errors import require_known

PAPERS = {
    "particle-filter": particle_filter.PAPER,
    "nmf": nmf.PAPER,
    "eigen-jgmm": eigen_jgmm.PAPER,
    "q-gmm": q_gmm.PAPER,
    "low-rank-dnn": low_rank_dnn.PAPER,
}


def paper_on(name: str, task: str | None) -> Paper:
    """The low-rank paper has other claims and departures on `libri`."""
    require_known("paper", name, PAPERS)
    return low_rank_dnn.ON_LIBRI if (name, task) == ("low-rank-dnn", "libri") else PAPERS[name]
