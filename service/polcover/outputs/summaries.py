"""What a result says of itself, once for the terminal, for `repr` and for a notebook."""

import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """The first `text_columns` are aligned to the left, and the others to the right."""

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    text_columns: int = 1


class Facts(NamedTuple):
    """Short texts by their headings. Those that are empty are not shown."""

    texts: dict[str, str | None]
    indent: int = 0


# A text is one line. An empty one sets the blocks around it apart.
Block = str | Table | Facts


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{100 * fraction:.2f}%"


def note_lines(notes: Iterable[str]) -> list[str]:
    return [f"Note: {note}" for note in dict.fromkeys(notes)]


def as_text(blocks: Iterable[Block]) -> str:
    lines = []
    for block in blocks:
        if isinstance(block, Facts):
            lines += [f"{'':{block.indent}}{heading:<17} {text}" for heading, text in block.texts.items() if text]
        elif isinstance(block, Table):
            lines += _aligned(block)
        else:
            lines.append(block)
    return "\n".join(lines)


def _aligned(table: Table) -> list[str]:
    columns = []
    for index, cells in enumerate(zip(table.headings, *table.rows, strict=True)):
        texts, pad = list(map(str, cells)), str.ljust if index < table.text_columns else str.rjust
        width = max(map(len, texts))
        columns.append([pad(text, width) for text in texts])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def as_html(blocks: Iterable[Block]) -> str:
    """Users' text stays text, also where a notebook would take a dollar sign for the start of a formula."""
    parts = []
    for block in filter(None, blocks):
        if isinstance(block, Facts):
            rows = (_cell("th", heading) + _cell("td", text) for heading, text in block.texts.items() if text)
            parts.append(_table("", rows))
        elif isinstance(block, Table):
            sides = ["left" if index < block.text_columns else "right" for index in range(len(block.headings))]
            head = "".join(_cell("th", *pair) for pair in zip(block.headings, sides, strict=True))
            rows = ("".join(_cell("td", *pair) for pair in zip(row, sides, strict=True)) for row in block.rows)
            parts.append(_table(f"<thead><tr>{head}</tr></thead>", rows))
        elif block.startswith("Warning: "):
            parts.append(f"<p><b>Warning:</b>{html.escape(block.removeprefix('Warning:'))}</p>")
        else:
            style = ' style="opacity: 0.75"' if block.startswith("Note: ") else ""
            parts.append(f"<p{style}>{html.escape(block.strip())}</p>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _cell(tag: str, value: object, side: str = "left") -> str:
    return f'<{tag} style="text-align: {side}; padding: 2px 8px">{html.escape(str(value))}</{tag}>'


def _table(head: str, rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div style="overflow-x: auto"><table style="margin: 0.5em 0">{head}<tbody>{body}</tbody></table></div>'


class Summarised:
    """A result that prints as its `summary`, and shows it in a notebook."""

    def summary(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self.summary())

    def _repr_html_(self) -> str:
        return as_html(self.summary())
