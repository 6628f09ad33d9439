"""What the tools' printed output has in common. Colours drop out where it is not a terminal."""

import shutil
import textwrap
from collections.abc import Container, Iterable, Sequence

import click


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def wrapped(text: str, indent: str = "", hanging: str | None = None) -> list[str]:
    return textwrap.wrap(
        text,
        min(shutil.get_terminal_size((110, 0)).columns, 120),
        initial_indent=indent,
        subsequent_indent=indent + "  " if hanging is None else hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )


def section(title: str, lines: Iterable[str]) -> list[str]:
    body = list(lines)
    return ["", click.style(title, bold=True), *body] if body else []


def table(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> list[str]:
    """`right`: the columns that are aligned to the right."""
    widths = [max(len(click.unstyle(cell)) for cell in column) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        gap = " " * (widths[column] - len(click.unstyle(cell)))
        return gap + cell if column in right else cell + gap

    return ["  ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in rows]


def dim(text: str) -> str:
    return click.style(text, dim=True)
