"""Finds every way across, and holds them against those that the routes file accepts."""

from collections.abc import Mapping
from typing import NamedTuple

import click

from gateway.config.problems import Problem, did_you_mean
from gateway.policy.model.describe import listed
from gateway.policy.model.rules import Action
from gateway.tools.isolation.confinement import Confinement
from gateway.tools.isolation.holders import Grant, file_holders, grants_of
from gateway.tools.isolation.keys import collection_ways, other_ways
from gateway.tools.isolation.ownership import Ownership
from gateway.tools.isolation.rights import right_ways
from gateway.tools.isolation.rows import row_ways
from gateway.tools.isolation.stored import StoredRoles
from gateway.tools.isolation.ways import Way
from gateway.tools.layout import dim, wrapped
from gateway.tools.loading import PolicyFile
from gateway.tools.probe.findings import printable


class Proof(NamedTuple):
    ways: list[Way]
    accepted: Mapping[str, str]  # By name, with the reason.
    stale: list[Problem]  # Names that are accepted, and that no way has.
    common: list[str]  # The collections whose rows are no tenant's.

    @property
    def open(self) -> list[Way]:
        return [way for way in self.ways if way.name not in self.accepted]


def prove(file: PolicyFile, stored: StoredRoles) -> Proof:
    """For a file in which some collection has `tenant`."""
    holders = [*file_holders(file), *stored.holders]
    grants = list(grants_of(file, holders))
    written = {grant.collection.name for grant in grants if grant.action in (Action.CREATE, Action.UPDATE)}
    ownership = Ownership(file.settings, written)
    found = [
        *other_ways(file, holders, ownership),
        *_ways_to_rows(file, grants, ownership),
        *right_ways(grants, ownership),
        *stored.unread,
    ]
    # An inherited rule is found once for each heir.
    distinct = {way[:3]: way for way in reversed(found)}.values()
    ways = sorted(distinct, key=lambda way: (int(way.at.rpartition(":")[2]), way.name))
    accepted, names = file.values.get("isolation", {}).get("accept", {}), {way.name for way in ways}
    stale = [
        Problem(
            ("isolation", "accept", name),
            f"warning: no way across is named {name!r}{did_you_mean(name, names - accepted.keys())}",
            file.report.file,
            file.report.line(("isolation", "accept", name)),
        )
        for name in accepted
        if name not in names
    ]
    common = [name for name, collection in ownership.schema.items() if ownership.is_common(collection)]
    return Proof(ways, accepted, stale, common)


def _ways_to_rows(file: PolicyFile, grants: list[Grant], ownership: Ownership) -> list[Way]:
    """One way can open another, as a row that is public lets others link to it. So look until none is new."""
    by_keys = {name: list(collection_ways(file, each, ownership)) for name, each in ownership.schema.items()}
    crossing = {(name, Action.READ) for name, ways in by_keys.items() if ways}
    for name, collection in ownership.schema.items():
        if collection.shadow or collection.excluded:
            crossing |= {(name, action) for action in Action}
    while True:
        confinement = Confinement(ownership, crossing)
        by_rules = [(grant, way) for grant in grants for way in row_ways(grant, confinement)]
        reached = {(grant.collection.name, grant.action) for grant, _ in by_rules}
        if reached <= crossing:
            return [*(way for ways in by_keys.values() for way in ways), *(way for _, way in by_rules)]
        crossing |= reached


def proof_text(proof: Proof) -> str:
    """Stored roles are named by their tenants' admins, so no name reaches the terminal as it is."""
    lines = []
    for way in sorted(proof.ways, key=lambda way: way.name not in proof.accepted):
        reason, (caller, request, note) = proof.accepted.get(way.name), way.example
        mark = click.style("accepted", fg="green") if reason else click.style("OPEN", fg="red", bold=True)
        lines.append(f"{mark}  {click.style(printable(way.name), fg='cyan')}  {dim(way.at)}")
        lines += wrapped(printable(way.words), "  ")
        lines += wrapped(printable(f"Example: {request} with {caller} ({note})"), "  ")
        lines += [*wrapped(printable(f"Reason: {reason}"), "  "), ""] if reason else [""]
    if proof.common:
        lines += wrapped(f"Taken to hold nothing of any one tenant: {listed(proof.common)}.")
    if proof.open:
        lines.append("Close each open way, or give its name and a reason under `isolation.accept`.")
    return "\n".join([*lines, *map(str, proof.stale)])
