"""Pictures for the report and for notebooks."""

import io
from collections.abc import Mapping

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxasr.benchmark._results import Results
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames

_MARKERS = "osD^vP*X"


class Picture(Figure):
    """A matplotlib figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def plot_accuracy(results: Results) -> Picture:
    """Plot word accuracy against SNR as a matplotlib figure, with a panel for each noisy set.

    Args:
        results: The results of `run` or `ablate`.
    """
    sets = [name for name in results.sets if name != "clean"]
    if not sets:
        raise InputError("these results have no SNRs to plot; run a noisy set too")
    figure = Picture(figsize=(3.1 * len(sets) + 1.6, 3.4), layout="constrained")
    panels = figure.subplots(1, len(sets), sharey=True, squeeze=False)[0]
    colours = matplotlib.colormaps["tab10"]
    for panel, name in zip(panels, sets, strict=True):
        snrs = sorted({each.snr for each in results.conditions if each.set == name and each.snr is not None})
        for index, system in enumerate(results.systems):
            value, low, high = np.transpose([results.accuracy(system, name, snr=snr) for snr in snrs])
            colour, marker = colours(index % colours.N), _MARKERS[index % len(_MARKERS)]
            panel.plot(snrs, value, marker=marker, markersize=4, color=colour, label=system)
            panel.fill_between(snrs, low, high, color=colour, alpha=0.15, linewidth=0)
        panel.set(title=f"Set {name}", xlabel="SNR (dB)", xticks=snrs)
        tidy(panel)
    panels[0].set(ylabel="Word accuracy (%)", ylim=(None, 100.5))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def plot_spectrograms(frames: Mapping[str, Frames]) -> Picture:
    """Plot log-mel spectrograms as a matplotlib figure, on one colour scale.

    Args:
        frames: By title, frames of shape (time, bands).
    """
    if not frames or any(own.values.ndim != 2 for own in frames.values()):
        raise InputError("give frames of bands by title, such as {'noisy': features.log_mel(rate)(audio)}")
    columns = min(len(frames), 2)
    rows = -(-len(frames) // columns)
    figure = Picture(figsize=(5.2 * columns + 0.6, 1.5 * rows + 0.5), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    low, high = np.percentile(next(iter(frames.values())).unpadded(), [1, 100])
    for panel, (title, own) in zip(panels, frames.items(), strict=False):
        values = own.unpadded()
        extent = (0, len(values) / own.rate, 0.5, values.shape[1] + 0.5)
        image = panel.imshow(values.T, "magma", origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high)
        panel.set_title(title, loc="left", fontsize=10)
    for panel in panels[len(frames) :]:
        panel.remove()
    figure.supxlabel("Time (s)", fontsize=10)
    figure.supylabel("Mel band", fontsize=10)
    figure.colorbar(image, ax=panels[: len(frames)].tolist(), label="Log power", aspect=12 * rows)
    return figure


def tidy(panel: Axes) -> None:
    panel.grid(alpha=0.3)
    panel.spines[["top", "right"]].set_visible(False)
