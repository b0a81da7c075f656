"""One self-contained page about a run."""

import html
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxasr.benchmark import _figures, _html
from jaxasr.benchmark._results import Results
from jaxasr.data import Condition
from jaxasr.io import encode_wav
from jaxasr.scoring import RESAMPLES
from jaxasr.systems import Context, up_to_log_mel

_EXAMPLE_SNR, _EXAMPLE_WORDS = 5, 5


def report_sections(results: Results, context: Context) -> list[str]:
    examples = () if results._recorded else _examples(results, context)  # Licensed audio stays out.
    return [*_accuracy(results), *_comparison(results), *_by_condition(results), *examples, *_systems(results)]


def render_report(run: Mapping[str, Any], sections: Sequence[str]) -> str:
    return _html.page(f"jaxasr: {run['task']}", run, [*sections, *_time(run["seconds"])])


def _accuracy(results: Results) -> Iterator[str]:
    tested = results._references(results.conditions[-1])
    words = sum(len(reference.words) for reference in tested)
    yield (
        f"<h2>Word accuracy</h2><p>In percent, on {len(tested)} utterances of {'about ' * bool(results._recorded)}"
        f"{words} words in each condition. A set's figure is the mean over its noises and SNRs. "
        f"Brackets hold 95% intervals, from {RESAMPLES:,} resamples of the utterances with their noisy copies. "
        "Fewer than ten utterances give no interval.</p>"
    )
    columns: dict[str, tuple[str, str | None]] = {name: (name, None) for name in results.sets}
    corpora = sorted({reference.corpus for reference in results.references})
    if "clean" in columns and len(corpora) > 1:
        columns |= {f"clean, {corpus}": ("clean", corpus) for corpus in corpora}
    rows = {
        system: [results.accuracy(system, name, corpus=corpus) for name, corpus in columns.values()]
        for system in results.systems
    }
    yield _table(["System", *columns], rows)


def _comparison(results: Results) -> Iterator[str]:
    other = "baseline" if "baseline" in results.systems else results.systems[0]
    if not (systems := [system for system in results.systems if system != other]):
        return
    yield f"<h2>Against {html.escape(other)}</h2><p>Points of accuracy gained, with paired intervals.</p>"
    gains = {system: [results.gain(system, other, name) for name in results.sets] for system in systems}
    yield _table(["System", *results.sets], gains)
    if noisy := [name for name in results.sets if name != "clean"]:
        yield "<p>Relative WER reduction in noise, in percent.</p>"
        saved = {system: [results.error_reduction(system, other, name) for name in noisy] for system in systems}
        yield _table(["System", *noisy], saved)


def _by_condition(results: Results) -> Iterator[str]:
    if not (noisy := [condition for condition in results.conditions if condition.noise]):
        return
    yield "<h2>Accuracy against SNR</h2>"
    yield _html.image(_figures.plot_accuracy(results), "Each system's word accuracy against SNR")
    snrs = list(dict.fromkeys(condition.snr for condition in noisy))
    for name, noise in dict.fromkeys(condition[:2] for condition in noisy):
        rows = {
            system: [f"{results.errors(system, Condition(name, noise, snr)).accuracy:.1f}" for snr in snrs]
            + [results.accuracy(system, name, noise=noise)]
            for system in results.systems
        }
        table = _table(["System", *(f"{snr:g} dB" for snr in snrs), "Mean"], rows)
        yield f"<details><summary>{html.escape(f'Set {name}: {noise}')}</summary>{table}</details>"


def _examples(results: Results, context: Context) -> Iterator[str]:
    """The first utterance of about five words, in each set's first noise: chosen by rule, not by outcome."""
    lengths = [abs(len(reference.words) - _EXAMPLE_WORDS) for reference in results.references]
    index = lengths.index(min(lengths))
    clean = results.references[index]
    snr = min(
        (each.snr for each in results.conditions if each.snr), key=lambda own: abs(own - _EXAMPLE_SNR), default=None
    )
    shown = {each.set: each for each in reversed(results.conditions) if each.snr == snr}
    plain = context.after(up_to_log_mel(context.front_end))
    yield f"<h2>Look and listen</h2><p>Utterance {html.escape(clean.id)}: {html.escape(' '.join(clean.words))}.</p>"
    for condition in reversed(shown.values()):
        noisy = context.task.utterances("test", condition)[index]
        heading = f"{condition.noise} at {condition.snr:g} dB (set {condition.set})" if condition.noise else "Clean"
        yield f"<h3>{html.escape(heading)}</h3>"
        versions = {"clean": clean, "noisy": noisy} if condition.noise else {"clean": clean}
        for label, utterance in versions.items():
            source = _html.data_url("audio/wav", encode_wav(utterance.audio))
            yield f'<figure><figcaption>{label}</figcaption><audio controls src="{source}"></audio></figure>'
        frames = dict(zip(versions, plain.frames(versions.values()), strict=True))
        for system, recognizer in results.recognizers.items():
            own = up_to_log_mel(recognizer.front_end)
            if list(map(type, own.stages)) != list(map(type, plain.front_end.stages)):
                (frames[f"after {system}"],) = context.after(own).frames([noisy])
        yield _html.image(_figures.plot_spectrograms(frames), "Log-mel spectrograms before and after enhancement")
        guesses = {system: [" ".join(own[condition][index])] for system, own in results.hypotheses.items()}
        yield _table(["System", "Recognised"], guesses, "text")


def _systems(results: Results) -> Iterator[str]:
    records = results.run["systems"]
    yield (
        "<h2>Systems</h2><p>Settings are chosen on the development set. Training time includes that choice. "
        "“In earlier runs” is the part of the two times that was spent on results which were in the cache.</p>"
    )
    settings, costs = {}, {}
    for system, record in records.items():
        chosen = [f"{name} {value}" for stage in record["chosen"]["stages"] for name, value in stage.items()]
        ours = record["parameters"] is not None
        tuned = [name for name in ("language_weight", "penalty") if ours and name in record["chosen"]]
        chosen += [f"{name.replace('_', ' ')} {record['chosen'][name]:g}" for name in tuned]
        settings[system] = [record["summary"], ", ".join(chosen)]
        speed = record["audio_seconds"] / record["test_seconds"]
        times = [f"{record['train_seconds']:,.0f} s", f"{record['test_seconds']:,.0f} s", f"{speed:,.0f} ×"]
        cached = record["cached_train_seconds"] + record["cached_test_seconds"]
        costs[system] = [f"{record['parameters']:,}" if ours else "", *times, f"{cached:,.0f} s"]
    yield _table(["System", "What it does", "Chosen"], settings, "text")
    yield _table(["System", "Parameters", "Training", "Testing", "Real time", "In earlier runs"], costs)


def _time(seconds: Mapping[str, float]) -> Iterator[str]:
    total = sum(seconds.values())
    yield (
        f"<h2>Where the time went</h2><p>The run took {total:,.0f} s of wall time once its task was loaded. Results "
        "that earlier runs left in the cache took none of it. Tuning is the decoding of the development set.</p>"
    )
    rows = {name: [f"{spent:,.1f} s", f"{spent / total:.0%}"] for name, spent in seconds.items()}
    yield _table(["Activity", "Time", "Share"], rows)


def _table(header: Sequence[str], rows: Mapping[str, Sequence[Any]], style: str = "numbers") -> str:
    return _html.table(header, [[name, *row] for name, row in rows.items()], style)
