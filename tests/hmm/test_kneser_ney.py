import collections
import math

import arpa
import numpy as np
import pytest

from jaxasr import InputError, hmm, io, models
from jaxasr.cli import main


def text(seed, sentences=300, words=40):
    random, chances = np.random.default_rng(seed), 1 / np.arange(1, words + 1)
    drawn = (random.choice(words, random.integers(1, 9), p=chances / chances.sum()) for _ in range(sentences))
    return [[f"w{word}" for word in sentence] for sentence in drawn]


def test_a_bigram_model_has_the_probabilities_worked_out_by_hand():
    model = hmm.kneser_ney([["san", "francisco"]] * 3 + [["a", "cat"], ["the", "cat"]], 2, discount=0.5)
    # Of 8 different bigrams, two end in cat and one in francisco. Six words were seen, and <unk> is the seventh.
    unigram = {count: (count - 0.5) / 8 + 0.5 * 6 / 8 / 7 for count in (1, 2)}
    assert math.exp(model.log_probability("cat")) == pytest.approx(unigram[2])
    assert math.exp(model.log_probability("francisco", ["a"])) == pytest.approx(0.5 * unigram[1])
    assert math.exp(model.log_probability("francisco", ["san"])) == pytest.approx(2.5 / 3 + 0.5 / 3 * unigram[1])


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_every_probability_is_that_of_the_papers_recursion(order):
    marked = [("<s>", *sentence, "</s>") for sentence in [*text(0, 60, 8), []]]
    tokens = collections.Counter(
        words[start:end] for words in marked for end in range(2, len(words) + 1) for start in range(end)
    )
    model = hmm.kneser_ney((words[1:] for words in marked), order, discount=0.6)
    vocabulary = *model.vocabulary, "</s>", "<unk>"

    def count(ngram):
        is_raw = len(ngram) == order or ngram[0] == "<s>"
        return tokens[ngram] if is_raw else sum((word, *ngram) in tokens for word in ("<s>", *vocabulary))

    def probability(word, history):
        lower = probability(word, history[1:]) if history else 1 / len(vocabulary)
        counts = [count((*history, other)) for other in vocabulary]
        own = max(count((*history, word)) - 0.6, 0) + 0.6 * np.count_nonzero(counts) * lower
        return own / sum(counts) if any(counts) else lower

    tested, logs = text(1, 15, 8), []
    for words in (("<s>", *sentence, "</s>") for sentence in tested):
        for end in range(1, len(words)):
            logs.append(math.log(probability(words[end], words[max(end + 1 - order, 0) : end])))
            assert model.log_probability(words[end], words[:end]) == pytest.approx(logs[-1])
    assert model.perplexity(tested) == pytest.approx(math.exp(-np.mean(logs)))


@pytest.mark.parametrize(("order", "discount"), [(1, None), (2, 1.0), (3, None), (4, 0.7)])
def test_every_history_sums_to_one(order, discount):
    model = hmm.kneser_ney(text(order), order, vocabulary=[f"w{word}" for word in range(3, 50)], discount=discount)
    for sentence in text(9, 10, 50):
        history = ["<s>", *sentence]
        total = sum(math.exp(model.log_probability(word, history)) for word in (*model.vocabulary, "</s>", "<unk>"))
        assert total == pytest.approx(1)


def test_the_command_writes_what_a_peer_reads_with_the_same_perplexity(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, sentences in ("train.txt", text(0)), ("test.txt", text(1, 30)):
        (tmp_path / name).write_text("".join(" ".join(sentence).upper() + "\r\n" for sentence in sentences))
    (tmp_path / "lexicon").write_text("".join(f"w{word} A\n" for word in range(45)))
    assert main(["lm", "train.txt", "--vocabulary", "lexicon", "--test", "test.txt", "--out", "lm.arpa"]) == 0
    peer, tested = arpa.loadf("lm.arpa")[0], text(1, 30)
    expected = 10 ** -(sum(peer.log_s(" ".join(one)) for one in tested) / sum(len(one) + 1 for one in tested))
    assert f"45 words and {sum(count for _, count in peer.counts()):,} n-grams" in (out := capsys.readouterr().out)
    assert f"perplexity {expected:.1f} on test.txt" in out
    for arguments, message in ("train.txt --out train.txt", "input"), ("train.txt --out test.txt", "add --force"):
        assert main(["lm", *arguments.split()]) == 2 and message in capsys.readouterr().err


def test_a_large_model_and_lexicon_are_saved_as_arrays(tmp_path):
    model = hmm.kneser_ney(text(0, 600, 1500))
    topology = hmm.Triphones({f"w{word}": [["A", "é"], ["B"]] for word in range(1500)}, model)
    models.save_tree(tmp_path / "saved", topology)
    assert models.load_tree(tmp_path / "saved") == topology
    assert int.from_bytes((tmp_path / "saved").read_bytes()[:8], "little") < 3000
    io.write_arpa(tmp_path / "lm.arpa.gz", model)
    assert io.read_arpa(tmp_path / "lm.arpa.gz").perplexity(text(1)) == pytest.approx(model.perplexity(text(1)))


def test_a_text_without_words_is_refused():
    with pytest.raises(InputError, match="letter cases"):
        hmm.kneser_ney([["yes"]], vocabulary=["YES"])
    with pytest.raises(InputError, match="split the string"):
        hmm.kneser_ney(["yes no"])
