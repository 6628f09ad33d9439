"""Roles by collections by actions."""

from collections.abc import Iterator, Sequence
from math import inf

import click

from gateway.policy.abilities import actions_of
from gateway.policy.bind.role_bindings import bindings_of
from gateway.policy.model.caller import Caller
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS
from gateway.policy.model.describe import describe_membership_source, describe_rule
from gateway.policy.model.fields import ALL_FIELDS, union_of
from gateway.policy.model.rules import Action, Policy
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.tools.held import Held, held_rules, page_size
from gateway.tools.layout import dim, table, wrapped
from gateway.tools.loading import PolicyFile

_COLOURS = {"all": "green", "tenant": "cyan", "some": "yellow"}
_LEGEND = (
    "all: every row   tenant: every row of the holder's tenants   some: rows that pass a filter",
    "*: not every field",
)


def matrix(file: PolicyFile, roles: Sequence[str], collections: Sequence[str]) -> Row:
    """For each collection and role, the actions that its own and its inherited rules grant."""
    policy = file.settings.policy
    found: Row = {}
    for name in collections:
        collection = policy.collections[name]
        cells = {role: _actions(file, role, collection) for role in roles if not collection.excluded}
        found[name] = {
            "notes": list(_notes(file, collection)),
            "roles": {role: actions for role, actions in cells.items() if actions},
        }
    return found


def _actions(file: PolicyFile, role: str, collection: Collection) -> Row:
    policy = file.settings.policy
    held = {action: _held(policy, role, collection, action) for action in actions_of(collection)}
    readable = union_of(entry.rule.fields for entry in held[Action.READ])
    cells = {}
    for action, entries in held.items():
        if not entries:
            continue
        reach = min((_reach(entry, action) for entry in entries), key=list(_COLOURS).index)
        fields = union_of(entry.rule.fields for entry in entries if _reach(entry, action) in (reach, "all"))
        if reach == "some":
            fields = union_of(entry.rule.fields for entry in entries)
        is_gated = action not in (Action.DELETE, Action.UNLOCK) and not any(e.rule.blind for e in entries)
        cells[action.value] = {
            "rows": reach,
            "all_fields": (fields & readable if is_gated else fields) is ALL_FIELDS,
            "rules": [
                {
                    "rule": entry.rule.origin.label,
                    "at": file.place(entry.rule.origin),
                    "own_tenants": entry.scoped,
                    "grants": describe_rule(entry.rule, action),
                }
                for entry in entries
            ],
        }
    if 0 < (size := page_size(policy.roles[role], collection)) < inf and Action.READ.value in cells:
        cells[Action.READ.value]["max_page_size"] = size
    return cells


def _held(policy: Policy, name: str, collection: Collection, action: Action) -> list[Held]:
    lineage = policy.roles[name].lineage
    bindings = bindings_of(Policy(policy.collections, {}), Caller(roles=(lineage[0],)))
    entries = [entry for binding in bindings for entry in held_rules(policy, binding, collection, action)]
    return [entry for entry in entries if entry.rule.filter is not NO_ROWS]


def _reach(entry: Held, action: Action) -> str:
    rule = entry.rule
    rows = rule.check if action is Action.CREATE and rule.check is not None else rule.filter
    if rows is not ALL_ROWS or rule.unless_referenced_by:
        return "some"
    return "tenant" if entry.scoped else "all"


def _notes(file: PolicyFile, collection: Collection) -> Iterator[str]:
    if file.is_shadowed(collection.name):
        yield "shadow mode: nothing is enforced"
    if collection.excluded:
        yield "excluded: open to everyone"
    if collection.public_files:
        yield "files are public"
    if collection.shared is not NO_ROWS:
        yield "shared rows are read across tenants"
    if collection.client_ids:
        yield "a create may choose its id"
    if collection.has_drafts:
        yield "read covers published rows"
    yield from map(describe_membership_source, collection.membership_sources)
    own = file.settings.policy.own_document.get(collection.name, {})
    if collection.auth or collection.name in file.settings.roles.realms or own:
        yield f"own document: {', '.join(dict.fromkeys([Action.READ, *own]))}"


def matrix_text(found: Row) -> str:
    used = {action for entry in found.values() for actions in entry["roles"].values() for action in actions}
    columns = [action.value for action in Action if action in used] or [Action.READ.value]
    rows = [["", *(click.style(action, bold=True) for action in columns)]]
    rows += [
        [f"  {role}", *(_cell(actions.get(action)) for action in columns)]
        for entry in found.values()
        for role, actions in entry["roles"].items()
    ]
    laid_out = iter(table(rows))
    lines = [next(laid_out)]
    for name, entry in found.items():
        lines += [_title(name, entry), *(next(laid_out) for _ in entry["roles"])]
    return "\n".join([*lines, "", *map(dim, _LEGEND)])


def matrix_rules_text(found: Row) -> str:
    lines = []
    for name, entry in found.items():
        lines += ["", _title(name, entry)]
        for role, actions in entry["roles"].items():
            lines.append(f"  {click.style(role, fg='cyan')}")
            for action, cell in actions.items():
                for rule in cell["rules"]:
                    grants = rule["grants"] + _page(cell)
                    words = f"{'in own tenants, ' * rule['own_tenants']}{grants}  ({rule['at']})"
                    lines += wrapped(words, f"    {action:<15}", " " * 21)
    return "\n".join(lines[1:])


def _title(name: str, entry: Row) -> str:
    notes = entry["notes"] or ([] if entry["roles"] else ["no role has access"])
    return click.style(name, bold=True) + (dim(f"  ({'; '.join(notes)})") if notes else "")


def _cell(cell: Row | None) -> str:
    if cell is None:
        return dim("-")
    return click.style(cell["rows"] + "*" * (not cell["all_fields"]), fg=_COLOURS[cell["rows"]]) + _page(cell)


def _page(cell: Row) -> str:
    return f", {cell['max_page_size']} a page" if "max_page_size" in cell else ""
