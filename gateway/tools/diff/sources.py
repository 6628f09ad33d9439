"""Changes under `role_sources`."""

from collections.abc import Iterator
from dataclasses import replace

from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.describe import describe_membership_source
from gateway.policy.model.schema import MembershipSource
from gateway.role_settings import MembershipSettings
from gateway.tools.diff.changes import EVERYONE, Change, Effect
from gateway.tools.diff.proof import within
from gateway.tools.loading import PolicyFile


def membership_changes(old: PolicyFile, new: PolicyFile) -> Iterator[Change]:
    """Sources add up, so a new one widens unless an old one gave the same seats."""
    for file, other, effect, verb in (
        (new, old, Effect.WIDER, "now"),
        (old, new, Effect.NARROWER, "no longer"),
    ):
        entries = enumerate(file.values.get("role_sources", ()))
        places = [("role_sources", index) for index, entry in entries if "memberships" in entry]
        for at, mine in zip(places, file.settings.roles.memberships, strict=True):
            place, source = f"{file.report.file}:{file.report.line(at)}", mine.source
            subject = f"memberships in {source.collection}"
            as_wide = [each for each in other.settings.roles.memberships if _is_within(source, each.source)]
            if not as_wide:
                yield Change(
                    EVERYONE, effect, subject, f"{verb}: {describe_membership_source(source)}", place
                )
            elif file is new and not any(_reads_alike(mine, each) for each in as_wide):
                yield Change(EVERYONE, Effect.UNPROVEN, subject, "are read with another credential", place)
    if old.settings.roles.memberships and new.settings.roles.ttl > old.settings.roles.ttl:
        place = f"{new.report.file}:{new.report.line(('role_sources',))}"
        yield Change(EVERYONE, Effect.UNPROVEN, "role_sources", "are cached for longer", place)


def _is_within(source: MembershipSource, other: MembershipSource) -> bool:
    same_fields = replace(source, filter=ALL_ROWS) == replace(other, filter=ALL_ROWS)
    return same_fields and within(source.filter, other.filter)


def _reads_alike(one: MembershipSettings, other: MembershipSettings) -> bool:
    return one.table.headers == other.table.headers
