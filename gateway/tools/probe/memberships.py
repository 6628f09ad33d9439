"""Reads each membership source as the gateway would, with that source's own credential."""

from collections.abc import Iterator

from gateway.config.problems import Location, did_you_mean
from gateway.dialects.discovery import SAMPLE_ROWS
from gateway.errors import Refusal
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.describe import listed
from gateway.policy.model.values import dotted
from gateway.roles.sources.memberships import CmsMemberships
from gateway.roles.users import User
from gateway.settings import Settings
from gateway.tools.loading import PolicyFile
from gateway.tools.probe.findings import Findings, Level
from gateway.tools.probe.reader import reading


async def check_memberships(loaded: PolicyFile, settings: Settings, findings: Findings) -> None:
    entries = enumerate(loaded.values.get("role_sources", ()))
    places = [("role_sources", index, "memberships") for index, entry in entries if "memberships" in entry]
    for at, each in zip(places, settings.roles.memberships, strict=True):
        if unset := [
            name for name in loaded.unset if f"${{{name}}}" in str(loaded.written["role_sources"][at[1]])
        ]:
            findings.add(Level.UNVERIFIED, at, f"the source's credential: {unset[0]} is not set")
            continue
        async with reading(settings.upstream.url, (), each.table.headers) as reader:
            try:
                await _check(CmsMemberships(each, reader), at, settings, findings)
            except Refusal as refusal:
                findings.add(Level.ERROR, at, f"every caller would get 503: {refusal.message}")


async def _check(table: CmsMemberships, at: Location, settings: Settings, findings: Findings) -> None:
    name = table.collection.name
    found = await table.dialect.filters.find(LookUp(table.collection, limit=SAMPLE_ROWS), table.channel)
    if not found:
        cause = f"{name} shows the source's credential no row: it has none, or `headers` may not read them"
        findings.add(Level.UNVERIFIED, at, cause)
        return
    for cause in _missing_fields(table, found):
        findings.add(Level.ERROR, at, cause)
    seats = sorted(seat for entry in found for seat in table.seats(entry.row))
    if not seats:
        findings.add(Level.WARNING, at, f"none of the {len(found)} sampled rows of {name} gives a seat")
        return
    if unknown := sorted({seat.role for seat in seats} - settings.policy.roles.keys()):
        cause = (
            f"rows of {name} name {listed(map(repr, unknown[:5]))}, which `roles` lacks; they give nothing"
        )
        findings.add(Level.WARNING, at, cause)
    realm, user, tenant, role = seats[0]
    held = await table.assignments(User(realm, user))
    if not any((each.tenant, each.name) == (tenant, role) for each in held):
        findings.add(
            Level.ERROR, at, f"the query for one user's rows of {name} misses a row that it should find"
        )


def _missing_fields(table: CmsMemberships, found: list[Record]) -> Iterator[str]:
    shown = {key for entry in found for key in entry.row}
    for path in table.source.fields:
        if path[0] not in shown:
            cause = f"the source's credential sees {dotted(path)!r} in no row of {table.collection.name}"
            yield cause + did_you_mean(path[0], shown)
