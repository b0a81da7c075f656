"""Finding the files of Mini LibriSpeech's `train-clean-5`."""

from pathlib import Path

from jaxasr.io import read_transcripts

SPEECH, UTTERANCES = "librispeech/train-clean-5", 1519
FORMATS = {".flac": "the original FLAC", ".opus": "a lossy Opus copy"}


def speech_files(root: Path) -> dict[str, tuple[Path, tuple[str, ...]]]:
    """Each transcribed recording that is there, by its id. FLAC is preferred to Opus."""
    found = {}
    for listing in sorted((root / SPEECH).glob("*/*/[0-9]*.trans.txt")):
        for name, words in read_transcripts(listing).items():
            if path := next(filter(Path.is_file, (listing.with_name(name + suffix) for suffix in FORMATS)), None):
                found[name] = path, tuple(words)
    return found
