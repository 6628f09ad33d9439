"""What the demo prints."""

import json
import shlex
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from gateway.demo.content import PASSWORD, USERS, post_id

POSTS = "/api/collections/posts/records"
SHOWN_FIELDS = ("title", "status", "notes", "budget")
REQUEST = f"{POSTS}?sort=id&fields=id,{','.join(SHOWN_FIELDS)}"
CHANGE = {"title": "Anvils on sale", "budget": 1500}
_WIDTH = 23  # Three columns fit 80 characters.


class Column(NamedTuple):
    heading: str
    page: Mapping[str, Any]  # The reply to REQUEST.


def side_by_side(columns: Sequence[Column]) -> Iterator[str]:
    """A post has the same lines in every column, so what a caller lacks shows as a gap."""
    posts = [{item["id"]: item for item in column.page["items"]} for column in columns]
    yield _rule("┌┬┐", len(columns))
    yield _line([_cell(column.heading, bold=True) for column in columns])
    yield _line([_cell(f"totalItems: {column.page['totalItems']}") for column in columns])
    for key in sorted({key for seen in posts for key in seen}):
        yield _rule("├┼┤", len(columns))
        for name in SHOWN_FIELDS:
            yield _line([_field(seen.get(key), name) for seen in posts])
    yield _rule("└┴┘", len(columns))


def _field(post: Mapping[str, Any] | None, name: str) -> str:
    if post is None:
        return _cell("(row hidden)" if name == SHOWN_FIELDS[0] else "", dim=True)
    if name not in post:
        return _cell("·", dim=True)
    return click.style(f"{name:<7}", fg="cyan") + f"{post[name]!s:<{_WIDTH - 7}}"


def _cell(text: str, bold: bool = False, dim: bool = False) -> str:
    return click.style(text.ljust(_WIDTH), bold=bold or None, dim=dim or None)


def _line(cells: Sequence[str]) -> str:
    return f"│ {' │ '.join(cells)} │"


def _rule(marks: str, count: int) -> str:
    return marks[0] + marks[1].join(["─" * (_WIDTH + 2)] * count) + marks[2]


def as_heard(records: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    yield f"Dana saves {json.dumps(CHANGE)}. Subscribers to posts/* hear:"
    for name, record in records.items():
        yield f"{name:<7}{json.dumps(record, ensure_ascii=False)}"


def things_to_try(url: str, headers: Path) -> Iterator[str]:
    """`headers` holds one file for each user, with the Authorization header."""

    def curl(user: str | None, target: str, method: str = "", body: Any = None) -> str:
        words = ["curl", "-s", *(["-H", f"@{headers / user}"] if user else []), url + target]
        if method:
            words += ["-X", method, "-H", "Content-Type: application/json", "-d", json.dumps(body), "-i"]
        return shlex.join(words)

    alices = f"{POSTS}/{post_id(1)}"
    for comment, command in (
        ("A guest gets the titles of published posts.", curl(None, POSTS)),
        (
            "Carol gets the drafts of Globex, and its authors expanded.",
            curl("carol", f"{POSTS}?expand=author"),
        ),
        ("For Alice, Globex's draft does not exist: 404.", curl("alice", f"{POSTS}/{post_id(4)}")),
        ("She cannot guess at a hidden field: 403.", curl("alice", f"{POSTS}?filter=budget%3E1000")),
        (
            "She may retitle her post. The budget is stripped, and named in X-Gateway-Stripped.",
            curl("alice", alices, "PATCH", {"title": "Anvils!", "budget": 1}),
        ),
        ("What the gateway lets her do.", curl("alice", "/_gateway/me")),
        (
            "Remy is a Reviewer. Turn a field of that role off in the editor, save, and ask again.",
            curl("remy", f"{POSTS}/{post_id(2)}"),
        ),
    ):
        yield click.style(f"# {comment}", dim=True)
        yield command


def show(
    columns: Sequence[Column],
    heard: Mapping[str, Any],
    url: str,
    editor: str,
    headers: Path,
    places: Mapping[str, str],
) -> None:
    users = ", ".join(f"{user.name} ({user.role or 'Reviewer'}, {user.tenant.title()})" for user in USERS)
    lines = [
        "",
        click.style("One request, three callers", bold=True),
        "PocketBase holds four posts of two tenants, and lets anybody read and write them.",
        "Through the gateway:",
        "",
        click.style(f"GET {REQUEST}", fg="green"),
        *side_by_side(columns),
        "",
        click.style("One change, two subscribers", bold=True),
        *as_heard(heard),
        "",
        click.style("Try it from another terminal", bold=True),
        *things_to_try(url, headers),
        "",
        click.style("Edit roles in your browser", bold=True),
        f"{'Editor':<12}{click.style(editor, fg='green')}",
        f"{'Sign in':<12}olga@example.com (Acme) or dana@example.com (all), {PASSWORD}",
        "",
        *(f"{name:<12}{place}" for name, place in places.items()),
        textwrap.fill(users, 79, initial_indent=f"{'Users':<12}", subsequent_indent=" " * 12),
        f"{'Login':<12}NAME@example.com with the password {PASSWORD}",
        "",
        click.style("Ctrl-C stops everything and deletes the data.", bold=True),
    ]
    click.echo("\n".join(lines))


def show_variables(variables: Mapping[str, str]) -> None:
    for name, value in variables.items():
        click.echo(f"export {name}={shlex.quote(value)}")
    click.echo("# Ctrl-C stops PocketBase and deletes the data.")
