"""Train the packaged model `english`, and write jaxasr/models/english.safetensors.

    python tools/train_english_model.py    # about an hour on one core, with preparing the data

It needs the recordings in JAXASR_DATA. experiments/sentences.py measures a model,
and docs/english-model.md is its card.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from training import corpora
from training.english_network import english_mean, english_network, english_sample, front_end
from training.english_speech import aligner, topology
from training.keeping import PACKAGE, halved
from training.labels import PAUSE

from jaxasr import Recognizer, data, hmm, models, nnet
from jaxasr.models._lexicon import packed

# On the development parts of LibriSpeech and FSDD, other weights and penalties were not clearly better.
PRIOR_SCALE, LANGUAGE_WEIGHT, PENALTY = 0.7, 14.0, 0.0
SCALE = 3.0  # Grammars and confidences expect scores as far apart as a GMM's.
PAUSES = {"before": 0.3, "after": 0.3, "longest": 1.0, "trusted": True}


def hybrid() -> nnet.Hybrid:
    """The network has one output for silence, which scores all of its states."""
    network, sample = english_network(), english_sample()
    own = np.r_[[PAUSE] * hmm.SILENCE_STATES, hmm.SILENCE_STATES : network.states]
    columns = (network.states * np.arange(network.stride)[:, None] + own).ravel()
    last = nnet.Dense(network.last.weight[:, columns], network.last.bias[columns])
    network = halved(eqx.tree_at(lambda old: old.last, network, last))
    model = nnet.Hybrid(network, sample.rows, sample.states, network.states, context=0)
    return eqx.tree_at(lambda old: old.log_priors, model, PRIOR_SCALE * model.log_priors[own])


def sentences() -> hmm.Triphones:
    """The words and the trigrams of the training transcripts."""
    lexicon, spoken = corpora.lexicon(), data.libri().utterances("train")
    text = [[word for word in one.words if word in lexicon] for one in spoken]
    words = {word: lexicon[word] for word in sorted({word for words in text for word in words})}
    garbage = {hmm.GARBAGE: [(hmm.GARBAGE,)]}
    return topology().with_words(words | garbage, hmm.kneser_ney(text), language_weight=LANGUAGE_WEIGHT)


def model() -> models.Model:
    scores = hmm.HMM(hmm.Product([hybrid()], jnp.array([SCALE])), aligner().hmm.self_loops)
    record = {"pauses": PAUSES, "cepstral_mean": np.asarray(english_mean(), float).round(3).tolist()}
    recognizer = Recognizer(front_end(), scores, sentences(), PENALTY)
    return models.Model(recognizer, "english", record=record, _lexicons=[packed(corpora.lexicon())])


if __name__ == "__main__":
    model().save(PACKAGE / "english.safetensors")
