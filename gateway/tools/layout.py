"""What the tools' printed output has in common. Colours drop out where it is not a terminal."""

import shutil
import textwrap
from collections.abc import Iterable, Sequence

import click

from gateway.policy.model.rules import Origin
from gateway.tools.loading import PolicyFile


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def place(origin: Origin, file: PolicyFile) -> str:
    """`file:line`. The rules that a key implies, such as `admin`, have no line of their own."""
    owner, _, key = origin.label.rpartition(".")
    line = origin.line or file.report.line(("roles" if key == "admin" else "collections", owner, key))
    return f"{origin.file or file.report.file}:{line}"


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


def table(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    widths = [max(len(click.unstyle(cell)) for cell in column) for column in zip(*rows, strict=True)]

    def padded(cell: str, width: int) -> str:
        return cell + " " * (width - len(click.unstyle(cell)))

    return [(indent + "  ".join(map(padded, row, widths))).rstrip() for row in rows]


def dim(text: str) -> str:
    return click.style(text, dim=True)
