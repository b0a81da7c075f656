"""Joining channels without letting them cancel."""

import numpy as np

from jaxasr.core._errors import InputError

_WINDOW, _BINS_PER_BAND, _MOST_WINDOWS = 1024, 4, 128
_CANCELLED = 0.3  # Of the power that the mean of unrelated channels has.
_AUDIBLE = 1e-2  # Of the strongest band's power.
_LEAST_WINDOWS = 8  # With fewer, unrelated channels cancel in some band by chance.


def downmix(samples: np.ndarray) -> np.ndarray:
    """Average the channels or, if their mean cancels at some frequencies, take the loudest one.

    They cancel where one is inverted or delayed, as by a miswired cable or by spaced microphones.

    Args:
        samples: Floats of shape (samples, channels).

    Example:
        >>> tone = np.sin(np.arange(8000.0))
        >>> bool(np.allclose(io.downmix(np.column_stack([tone, -0.9 * tone])), tone))
        True
    """
    if np.ndim(samples) != 2 or not samples.shape[1]:
        raise InputError(f"give samples of shape (samples, channels), not {np.shape(samples)}")
    mean = (cancellation := Cancellation()).mean(samples)
    return mean if (channel := cancellation.better_channel()) is None else samples[:, channel]


class Cancellation:
    """Averages blocks of channels, and keeps the spectra that show whether that was harmless."""

    def __init__(self) -> None:
        self._powers: np.ndarray | float = 0.0  # Of each channel and last of their mean, by band.
        self._windows = 0

    def mean(self, block: np.ndarray) -> np.ndarray:
        mean = block.mean(1)
        if block.shape[1] > 1:
            count = max(len(block) // _WINDOW, 1)
            step, block = -(-count // _MOST_WINDOWS), np.pad(block, [(0, max(_WINDOW - len(block), 0)), (0, 0)])
            windows = block[: count * _WINDOW].reshape(count, _WINDOW, -1)[::step]
            spectra = np.fft.rfft((windows - windows.mean(1, keepdims=True)) * np.hanning(_WINDOW)[:, None], axis=1)
            powers = np.square(np.abs(np.dstack([spectra, spectra.mean(2)]))).sum(0)[1:]
            self._powers += step * powers.reshape(-1, _BINS_PER_BAND, powers.shape[1]).sum(1)
            self._windows += len(windows)
        return mean

    def better_channel(self) -> int | None:
        if not isinstance(self._powers, np.ndarray):
            return None
        powers = self._powers if self._windows >= _LEAST_WINDOWS else self._powers.sum(0, keepdims=True)
        channels, mean = powers[:, :-1], powers[:, -1]
        unrelated = channels.mean(1) / channels.shape[1]
        cancelled = (mean < _CANCELLED * unrelated) & (unrelated > _AUDIBLE * unrelated.max())
        return int(channels.sum(0).argmax()) if cancelled.any() else None
