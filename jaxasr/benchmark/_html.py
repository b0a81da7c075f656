"""The pieces of a self-contained page. They escape all the text that they are given."""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxasr.scoring import Estimate

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem } img { max-width: 100% } .wide { overflow-x: auto } small, footer { color: #5b6577 }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #dde2ea; white-space: nowrap }
th:first-child, .text td, .text th { text-align: left } .text td { white-space: normal }
thead th { border-bottom-color: #1c2330 } figure { display: inline-block; margin: .4rem 1.5rem .4rem 0 }
.text td.estimate { white-space: nowrap } pre { overflow-x: auto; font-size: 13px }
footer { margin-top: 2.5rem; font-size: 13px } summary { cursor: pointer }
"""


def page(subject: str, run: Mapping[str, Any], sections: Iterable[str]) -> str:
    """`run` is the record of a run, which gives the notes, the credits and the versions."""
    title = html.escape(f"{subject}, preset {run['preset']}, seed {run['seed']}")
    versions = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
    arithmetic = run["float"] + ", with large products in bfloat16" * (run.get("matmul_precision") == "bfloat16")
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        *(f"<p>{html.escape(note)}</p>" for note in run["notes"]),
        *sections,
        f"<footer>{html.escape(versions)}; on {html.escape(run['device'])}, in {arithmetic}.</footer></body></html>",
    ]
    return "\n".join(parts) + "\n"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], style: str = "numbers") -> str:
    """The first cell of a row is its heading."""
    head = "".join(f"<th>{html.escape(name)}</th>" for name in header)
    body = "".join(f"<tr><th>{html.escape(name)}</th>{''.join(map(_cell, row))}</tr>" for name, *row in rows)
    return f'<div class="wide"><table class="{style}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def image(picture: Any, description: str) -> str:
    return f'<p><img alt="{html.escape(description)}" src="{data_url("image/png", picture._repr_png_())}"></p>'


def data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _cell(value: Estimate | str) -> str:
    if isinstance(value, Estimate):
        figure, _, interval = str(value).partition(" ")
        return f'<td class="estimate">{figure} <small>{interval}</small></td>'
    return f"<td>{html.escape(value)}</td>"
