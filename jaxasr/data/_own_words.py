"""The vocabulary and the language model of a task that is made of a user's recordings."""

import collections
import warnings
from collections.abc import Collection, Mapping, Sequence

from jaxasr.core._errors import some
from jaxasr.data._corpus import Recording
from jaxasr.data._utterance import Utterance
from jaxasr.hmm import LanguageModel, kneser_ney

_MOST_UNWEIGHTED = 300
_MOST_UNKNOWN = 0.25


def unspelled(recordings: Sequence[Recording], lexicon: Collection[str]) -> list[str]:
    """A few words that the lexicon lacks get a warning. Many are a problem, which is returned."""
    counts = collections.Counter(word for recording in recordings for word in recording.words or ())
    unknown = [word for word, _ in counts.most_common() if word not in lexicon]
    share, folded = sum(map(counts.__getitem__, unknown)) / max(counts.total(), 1), set(map(str.casefold, lexicon))
    if share > _MOST_UNKNOWN:
        in_case = 2 * sum(word.casefold() in folded for word in unknown) > len(unknown)
        cure = "they differ from it in letter case, so convert one to the other's" if in_case else "add them"
        return [f"words missing from the lexicon: {some(unknown, 30)}; {cure}"]
    if unknown:
        listed = f"{len(unknown)} words missing from the lexicon ({share:.1%} of the speech)"
        warnings.warn(f"{listed} go to a garbage model: {some(unknown, 1000)}", stacklevel=3)
    return []


def shared_words(model: LanguageModel | None, lexicon: Collection[str]) -> list[str]:
    words, folded = set(lexicon), set(map(str.casefold, lexicon))
    return [] if model is None else model.shared_words(words.__contains__, lambda word: word.casefold() in folded)


def vocabulary_and_model(
    spoken: Sequence[str],
    train: Sequence[Utterance],
    lexicon: Mapping[str, object],
    shared: Sequence[str],
    model: LanguageModel | None,
) -> tuple[list[str], LanguageModel | None]:
    """A large lexicon for a few spoken words, such as CMUdict for digits, is only there to spell them."""
    spoken = [word for word in spoken if word in lexicon]
    if model is not None:
        return sorted({*spoken, *shared}), model
    if len(spoken) <= _MOST_UNWEIGHTED:
        return sorted(lexicon) if len(lexicon) <= _MOST_UNWEIGHTED else spoken, None
    return sorted(lexicon), kneser_ney([one.words for one in train], vocabulary=lexicon)
