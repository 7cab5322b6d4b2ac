"""HTML for notebooks. Whatever is given as text is escaped, and kept from the typesetting of mathematics."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

_CHART_WIDTH = 480
_CHART_HEIGHT = 90
_MOST_BARS = 120


def verbatim(text: object) -> str:
    return f'<code style="white-space: pre-wrap; background: none">{html.escape(str(text))}</code>'


def block(*parts: str) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        style = "text-align: left; vertical-align: top"
        return (
            "<tr>" + "".join(f'<{tag} style="{style}">{verbatim(cell)}</{tag}>' for cell in cells) + "</tr>"
        )

    head = f"<thead>{line('th', headings)}</thead>" if headings else ""
    return f"<table>{head}<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"


def bars(values: Sequence[int], caption: str) -> str:
    """Of very many values, evenly spaced ones are shown."""
    shown = [values[place] for place in range(0, len(values), len(values) // _MOST_BARS + 1)]
    width = min(24, _CHART_WIDTH / len(shown))
    heights = [max(1, _CHART_HEIGHT * value / max(1, *shown)) for value in shown]
    shapes = "".join(
        f'<rect x="{n * width:.1f}" y="{_CHART_HEIGHT - height:.1f}" width="{0.85 * width:.1f}" height="{height:.1f}"/>'
        for n, height in enumerate(heights)
    )
    chart = f'<svg width="{_CHART_WIDTH}" height="{_CHART_HEIGHT}" fill="#0072b2" role="img">{shapes}</svg>'
    return f"{chart}<div>{verbatim(caption)}</div>"


def framed(page: str) -> str:
    """Its scripts run, but cannot reach the notebook."""
    style = "width: 100%; height: 600px; border: none"
    return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(page)}"></iframe>'
