"""The five papers: each one's claims, protocol and tables. A protocol is never adjusted to change a verdict."""

from jaxasr.benchmark._papers import eigen_jgmm, low_rank_dnn, nmf, particle_filter, q_gmm

PAPERS = {
    "particle-filter": particle_filter.PAPER,
    "nmf": nmf.PAPER,
    "eigen-jgmm": eigen_jgmm.PAPER,
    "q-gmm": q_gmm.PAPER,
    "low-rank-dnn": low_rank_dnn.PAPER,
}
