"""Compares two routes files. Whatever cannot be proved to be no wider counts as wider."""

import click

from gateway.tools.diff.changes import Change, Effect
from gateway.tools.diff.followed import followed_changes
from gateway.tools.diff.keys import Keys
from gateway.tools.diff.pages import page_changes
from gateway.tools.diff.roles import role_changes
from gateway.tools.diff.routes import route_changes
from gateway.tools.diff.sources import membership_changes
from gateway.tools.layout import count, dim, section, wrapped
from gateway.tools.loading import PolicyFile

_MARKS = {Effect.WIDER: ("+", "red"), Effect.UNPROVEN: ("?", "yellow"), Effect.NARROWER: ("-", "green")}


def compare(old: PolicyFile, new: PolicyFile) -> list[Change]:
    found = [*Keys(old, new).changes(), *role_changes(old, new), *page_changes(old, new)]
    found += [*route_changes(old, new), *membership_changes(old, new)]
    return list(dict.fromkeys([*found, *followed_changes(new, found)]))


def widens(changes: list[Change]) -> bool:
    return any(change.effect is not Effect.NARROWER for change in changes)


def changes_text(changes: list[Change]) -> str:
    """A change that reaches several roles, as an inherited rule's does, is printed once."""
    if not changes:
        return "No change in access."
    affected: dict[Change, list[str]] = {}
    for change in changes:
        affected.setdefault(change._replace(who=""), []).append(change.who)
    groups: dict[str, list[str]] = {}
    for change in sorted(affected, key=lambda change: list(Effect).index(change.effect)):
        mark, colour = _MARKS[change.effect]
        first, *rest = wrapped(f"{change.subject} {change.words}", "    ", "      ")
        lines = [f"  {click.style(mark, fg=colour, bold=True)} {first.lstrip()}", *rest]
        groups.setdefault(", ".join(affected[change]), []).extend([*lines, f"      {dim(change.at)}"])
    lines = [line for who, body in groups.items() for line in section(who, body)][1:]
    wider, unproven, narrower = (sum(change.effect is effect for change in affected) for effect in Effect)
    lines += [
        "",
        f"{count(len(affected), 'change')}: {wider} wider, {unproven} unproven, {narrower} narrower.",
    ]
    if unproven:
        lines.append("A change marked ? cannot be proved to be no wider, so it counts as widening.")
    return "\n".join(lines)
