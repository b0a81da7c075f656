"""One self-contained page about a reproduction, with the paper's tables beside ours."""

import html
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxasr.benchmark import _html
from jaxasr.benchmark._figures import Picture, tidy
from jaxasr.benchmark._paper import Curve, Paper, Table
from jaxasr.benchmark._reproduction import Reproduction
from jaxasr.benchmark._results import Results
from jaxasr.data import Task
from jaxasr.scoring import RESAMPLES

Figures = Mapping[str, Mapping[str, Sequence[float]]]
"""By source and row, the figure in each column of a table."""

_PUBLISHED = "the paper"


def render_reproduction(found: Reproduction, paper: Paper, task: Task) -> str:
    first = next(iter(found.results.values()))
    sections = [f"<p>The claims are from {html.escape(paper.citation)}.</p>", *_claims(found), *_changes(found)]
    if found.curve and paper.curve:
        title = f"{paper.curve.claim} against {paper.curve.setting}"
        sections += [f"<h2>{title}</h2>", _html.image(plot_curve(found, paper.curve), title)]
    sections += [
        "<h2>The paper's tables and ours</h2><p>The corpora differ, so compare the differences between rows.</p>"
    ]
    sections += [part for table in paper.tables for part in _table(found, table)]
    if paper.figure:
        caption, picture = paper.figure(task, first)
        sections += [f"<h3>{html.escape(caption)}</h3>", _html.image(picture, caption)]
    return _html.page(f"jaxasr: {found.paper} on {task.name}", first.run, [*sections, *_protocols(found)])


def plot_curve(found: Reproduction, curve: Curve) -> Picture:
    figure = Picture(figsize=(7, 3.3), layout="constrained")
    panel, values = figure.subplots(), sorted({value for value, _ in found.curve})
    for name in found.protocols:
        at, ours, low, high = np.transpose([(at, *one.estimate) for at, one in found.curve if one.protocol == name])
        (line,) = panel.plot(at, ours, marker="o", markersize=4, label=f"protocol {name}")
        panel.fill_between(at, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    panel.axhline(found.curve[0][1].paper, color="0.2", linestyle="--", linewidth=1, label="the paper's claim")
    panel.axhline(0, color="0.5", linewidth=0.8)
    panel.set(xscale="log" if curve.logarithmic else "linear", xlabel=curve.label, ylabel="Relative WER reduction (%)")
    panel.set_xticks(values, [f"{value:g}" for value in values])
    panel.minorticks_off()
    tidy(panel)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _claims(found: Reproduction) -> Iterator[str]:
    yield (
        "<h2>Claims</h2><p>A claim is <b>reproduced</b> if our interval is above 0 and reaches the paper's figure, and "
        "<b>smaller</b> if it is above 0 and below that figure. It is <b>not reproduced</b> if the interval is neither "
        f"above 0 nor reaches that figure, and <b>undecided</b> if it includes both. The intervals come from "
        f"{RESAMPLES:,} resamples of the utterances, and of the seeds where networks are trained with several.</p>"
    )
    yield found._repr_html_()
    for one in found.protocols.values():
        if one.departures:
            yield f"<p>The protocol <b>{html.escape(one.name)}</b> departs from the paper in these ways:</p>"
            yield f"<ul>{''.join(f'<li>{html.escape(reason)}</li>' for reason in one.departures)}</ul>"


def _changes(found: Reproduction) -> Iterator[str]:
    if not found.changes:
        return
    yield (
        "<h2>From the paper's protocol to the tuned one</h2><p>These are the claims whose verdicts differ. Each row "
        "makes one more change, so the last is the protocol <b>tuned</b>. A change's effect may depend on those before "
        "it. A list holds the candidates that the development set chooses from, and networks have one seed.</p>"
    )
    header = ["Change", "New settings", *(name for one in found.changes[0].findings for name in (one.claim, "Verdict"))]
    rows = [
        [
            step.topic,
            ", ".join(f"{name} = {value!r}" for name, value in step.settings.items()),
            *(cell for one in step.findings for cell in (one.estimate, one.verdict)),
        ]
        for step in found.changes
    ]
    yield _html.table(header, rows, "text")


def _table(found: Reproduction, table: Table) -> Iterator[str]:
    figures: dict[str, Any] = {_PUBLISHED: {row: values for row, values in table.rows.items() if values}}
    for name, results in found.results.items():
        systems = {row: found.protocols[name].system(row).name for row in table.rows}
        if ours := {row: _row(results, one, table) for row, one in systems.items() if _has(results, one, table)}:
            figures[f"protocol {name}"] = ours
    columns, measure = [f"{snr} dB" for snr in table.snrs] or table.sets, "WER" if table.wer else "Word accuracy"
    where = f"set {' and set '.join(table.sets)}" + f", {table.noise}" * any(
        _noise(one, table) is not None for one in found.results.values()
    )
    yield f"<h3>{html.escape(table.title)}</h3><p>{measure} in percent. Ours is for {html.escape(where)}.</p>"
    rows = []
    for row in table.rows:
        for place, source in enumerate(source for source in figures if row in figures[source]):
            values = figures[source][row]
            rows.append([row * (place == 0), source, *(f"{value:.1f}" for value in (*values, np.mean(values)))])
    yield _html.table(["System", "Source", *columns, "Mean"], rows)
    if table.snrs:
        yield _html.image(_plot_table(figures, table, measure), f"{measure} against SNR, in the paper and here")


def _has(results: Results, system: str, table: Table) -> bool:
    snrs = {condition.snr for condition in results.conditions}
    return system in results.systems and set(table.sets) <= set(results.sets) and set(table.snrs) <= snrs


def _noise(results: Results, table: Table) -> str | None:
    return table.noise if any(condition.noise == table.noise for condition in results.conditions) else None


def _row(results: Results, system: str, table: Table) -> list[float]:
    columns: list[Any] = [(table.sets, snr) for snr in table.snrs]
    columns = columns or [((name,), None) for name in table.sets]
    values = [results.accuracy(system, sets, snr=snr, noise=_noise(results, table)).value for sets, snr in columns]
    return [100 - value if table.wer else value for value in values]


def _plot_table(figures: Figures, table: Table, measure: str) -> Picture:
    figure = Picture(figsize=(2.7 * len(figures) + 2.6, 3.2), layout="constrained")
    panels, lines = figure.subplots(1, len(figures), sharey=True, squeeze=False)[0], {}
    for panel, (source, rows) in zip(panels, figures.items(), strict=True):
        for row, values in rows.items():
            (lines[row],) = panel.plot(
                table.snrs, values, f"C{list(table.rows).index(row)}o-", markersize=3, linewidth=1
            )
        panel.set(title=source.capitalize(), xlabel="SNR (dB)", xticks=table.snrs)
        tidy(panel)
    panels[0].set(ylabel=f"{measure} (%)")
    figure.legend(lines.values(), lines, loc="outside right center", frameon=False, fontsize=8)
    return figure


def _protocols(found: Reproduction) -> Iterator[str]:
    yield "<h2>Protocols</h2>"
    for name, one in found.protocols.items():
        summary = f'{html.escape(name)}, with <a href="{html.escape(name)}/report.html">its own report</a>'
        yield f"<details><summary>{summary}</summary><pre>{html.escape(str(one))}</pre></details>"
