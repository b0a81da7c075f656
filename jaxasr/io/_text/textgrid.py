"""Praat's TextGrid files, in its long text format."""

from collections.abc import Iterator, Mapping, Sequence

Span = tuple[str, float, float]


def textgrid(tiers: Mapping[str, Sequence[Span]], seconds: float) -> str:
    """Format spans as a TextGrid with an interval tier for each kind. The gaps between them get empty labels.

    Args:
        tiers: By the tier's name, each span's label, start and end in seconds, in order and without overlaps.
        seconds: The recording's length.

    Example:
        >>> "intervals: size = 3" in io.textgrid({"words": [("hello", 0.5, 1.0)]}, 2.0)
        True
    """
    seconds = max([seconds, *(spans[-1][2] for spans in tiers.values() if spans)])
    extent = ["xmin = 0", f"xmax = {seconds:.6f}"]
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        *extent,
        "tiers? <exists>",
        f"size = {len(tiers)}",
        "item []:",
    ]
    for number, (name, spans) in enumerate(tiers.items(), 1):
        intervals = list(_without_gaps(spans, seconds))
        header = 'class = "IntervalTier"', f"name = {_quoted(name)}", *extent, f"intervals: size = {len(intervals)}"
        lines += [f"    item [{number}]:", *(8 * " " + line for line in header)]
        for place, (label, start, end) in enumerate(intervals, 1):
            fields = f"xmin = {start:.6f}", f"xmax = {end:.6f}", f"text = {_quoted(label)}"
            lines += [f"        intervals [{place}]:", *(12 * " " + field for field in fields)]
    return "\n".join([*lines, ""])


def _without_gaps(spans: Sequence[Span], seconds: float) -> Iterator[Span]:
    reached = 0.0
    for label, start, end in *spans, ("", seconds, seconds):
        yield from [("", reached, start)] * (start - reached > 1e-6)
        yield from [(label, start, end)] * (end > start)
        reached = end


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
