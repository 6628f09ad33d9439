"""Every key that is not a rule. A change to one that is not understood here counts as widening."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from gateway.config.problems import Location, spell
from gateway.policy.model.conditions import NO_ROWS
from gateway.policy.model.describe import describe_path, describe_rows, listed
from gateway.policy.model.schema import Collection
from gateway.tools.diff.changes import EVERYONE, Change, Effect
from gateway.tools.diff.proof import within
from gateway.tools.loading import PolicyFile, variables_in

_HARMLESS = {
    "version",
    "listen",
    "limits",
    "decision_log",
    "on_forbidden_field",
    "isolation",
    "drain",
    "rate_limits",
}
_TOP_KEYS = {*_HARMLESS, "mode", "auth", "origins", "collections", "blocks", "routes", "roles"}
_ROLE_KEYS = {"inherits", "admin", "public", "authenticated", "all_tenants", "max_page_size", "permissions"}
_ROUTE_KEYS = {"match", "allow", "collection", "action", "params"}
_COLLECTION_KEYS = {
    "self",
    "shared",
    "excluded",
    "files",
    "one_per_tenant",
    "client_ids",
    "mode",
    "on_forbidden_field",
}
# The attribute that a key is compiled to, and why a change in either direction may widen.
_COMPILED = {
    "tenant": ("tenant", "rows fall into other tenants, and naming a row's tenant needs no field grant"),
    "drafts": ("drafts", "with it, those who update read drafts; without it, they publish"),
    "relations": ("relations", "a declared relation is embedded; an undeclared one is not checked on writes"),
    "joins": ("joins", "a declared back-reference is listed; an undeclared one is not checked on writes"),
    "blocks": ("blocks", "a block's relation is embedded, and checked on writes, as its declared target"),
    "write_only": ("write_only", "a field that is listed can be written unread; one that is not, read"),
    "auth": ("auth", "it opens login routes, and guards account fields"),
    "global": ("is_global", "the collection has other routes"),
    "upload": ("upload", "it opens downloads, and guards file fields"),
}


@dataclass(frozen=True)
class Keys:
    old: PolicyFile
    new: PolicyFile

    def changes(self) -> Iterator[Change]:
        old, new = self.old.values, self.new.values
        yield from self._mode(None)
        yield from self._last_enforced()
        yield from self._providers()
        yield from self._origins()
        yield from self._unknown(
            (), _without_memberships(old), _without_memberships(new), {*_TOP_KEYS, "upstream"}
        )
        yield from self._unknown(("upstream",), old["upstream"], new["upstream"], set())
        for name, role in new.get("roles", {}).items():
            yield from self._unknown(("roles", name), old.get("roles", {}).get(name, role), role, _ROLE_KEYS)
        yield from self._route_keys()
        yield from self._variables()
        yield from self._former_admins()
        before, after = (file.settings.policy.collections for file in (self.old, self.new))
        for name, collection in after.items():
            if name in before:
                yield from self._collection(before[name], collection)
            else:
                yield from self._new_collection(collection)
        for name in [name for name in before if name not in after and not self.new.settings.enforces_nothing]:
            yield self._change(Effect.NARROWER, ("collections", name), "is gone: nobody reaches it")

    def _change(self, effect: Effect, at: Location, words: str) -> Change:
        file = self.old if at in self.old.report.lines and at not in self.new.report.lines else self.new
        subject = spell(at[1:] if at[0] == "collections" else at)
        return Change(EVERYONE, effect, subject, words, f"{file.report.file}:{file.report.line(at)}")

    def _switch(self, at: Location, was: bool, now: bool, opens: str, closes: str) -> Iterator[Change]:
        if was != now:
            yield self._change(Effect.WIDER if now else Effect.NARROWER, at, opens if now else closes)

    def _unknown(
        self, at: Location, old: Mapping[str, Any], new: Mapping[str, Any], known: set[str]
    ) -> Iterator[Change]:
        """A change for each differing key outside `known`. It never names a value, which may be a secret."""
        for key in {**new, **old}:
            if key not in known and _differ(old.get(key), new.get(key)):
                words = "is new" if key not in old else "is gone" if key not in new else "has changed"
                yield self._change(Effect.UNPROVEN, (*at, key), words)

    def _mode(self, name: str | None) -> Iterator[Change]:
        modes = self.old.is_shadowed(name), self.new.is_shadowed(name)
        if name is None or modes != (self.old.is_shadowed(), self.new.is_shadowed()):
            at = ("collections", name, "mode") if name else ("mode",)
            if modes == (True, False) and self.new.values["upstream"].get("headers"):
                words = "is enforce: requests now carry upstream.headers, which the CMS may trust with more"
                yield self._change(Effect.UNPROVEN, at, words)
            else:
                yield from self._switch(at, *modes, "is shadow: nothing is enforced", "is enforce")

    def _last_enforced(self) -> Iterator[Change]:
        """While one collection is enforced, a gateway in shadow refuses what the file does not list."""
        if self.old.is_shadowed() and self.new.settings.enforces_nothing > self.old.settings.enforces_nothing:
            words = "is shadow with no enforced collection left: every request is forwarded, listed or not"
            yield self._change(Effect.WIDER, ("mode",), words)

    def _origins(self) -> Iterator[Change]:
        old, new = self.old.settings.origins, self.new.settings.origins
        for origin in sorted(old ^ new):
            words = f"lets {origin} write by cookie"
            yield from self._switch(("origins",), origin in old, origin in new, words, f"no longer {words}")

    def _providers(self) -> Iterator[Change]:
        old, new = self.old.values.get("auth", []), self.new.values.get("auth", [])
        for index in range(len(new), len(old)):
            yield self._change(Effect.NARROWER, ("auth", index), "is gone: its credentials are refused")
        for index in range(len(old), len(new)):
            yield self._change(Effect.WIDER, ("auth", index), "is new: more credentials are accepted")
        for index, (was, now) in enumerate(zip(old, new, strict=False)):
            yield from self._unknown(("auth", index), was, now, {"grant"})
            before, after = set(was.get("grant", ())), set(now.get("grant", ()))
            for role in sorted(before ^ after):
                words = f"gives each of its callers the role {role}"
                at = ("auth", index, "grant")
                yield from self._switch(at, role in before, role in after, words, f"no longer {words}")

    def _route_keys(self) -> Iterator[Change]:
        old = {route["match"]: route for route in self.old.values.get("routes", ())}
        for index, route in enumerate(self.new.values.get("routes", ())):
            yield from self._unknown(("routes", index), old.get(route["match"], {}), route, _ROUTE_KEYS)

    def _variables(self) -> Iterator[Change]:
        """The files are compared in this environment. The gateway's may be another."""
        old, new = dict(variables_in(self.old.written)), dict(variables_in(self.new.written))
        for at in {**new, **old}:
            stays = at in self.new.report.lines or at[0] not in ("auth", "roles", "routes", "role_sources")
            if old.get(at) != new.get(at) and at[0] not in _HARMLESS and stays:
                yield self._change(Effect.UNPROVEN, at, "depends on the environment in another way")

    def _former_admins(self) -> Iterator[Change]:
        old, new = self.old.settings.policy, self.new.settings.policy
        if any(collection.role_fields for collection in new.collections.values()):
            for name in old.full_admin_roles:
                if name not in new.full_admin_roles:
                    words = "is no full admin, so its holders' accounts are not shielded from tenants' roles"
                    yield self._change(Effect.UNPROVEN, ("roles", name), words)

    def _new_collection(self, new: Collection) -> Iterator[Change]:
        at = ("collections", new.name)
        yield from self._openings(Collection(new.name), new)
        if self.new.is_shadowed(new.name):
            yield self._change(Effect.WIDER, at, "is new and in shadow mode: nothing is enforced")
        if new.auth:
            yield self._change(Effect.WIDER, (*at, "auth"), "opens login routes")

    def _openings(self, old: Collection, new: Collection) -> Iterator[Change]:
        at = ("collections", new.name)
        words = "opens every row and field to everyone", "is off: the rules apply"
        yield from self._switch((*at, "excluded"), old.excluded, new.excluded, *words)
        words = "are public: downloads need no permission", "need permission"
        yield from self._switch((*at, "files"), old.public_files, new.public_files, *words)

    def _collection(self, old: Collection, new: Collection) -> Iterator[Change]:
        at = ("collections", new.name)
        yield from self._mode(new.name)
        yield from self._openings(old, new)
        words = "is off: a tenant can have more rows", "refuses a tenant's second row"
        yield from self._switch(
            (*at, "one_per_tenant"), not old.one_per_tenant, not new.one_per_tenant, *words
        )
        words = (
            "lets a create choose its id, and so learn which ids are in use",
            "is off: the CMS makes the ids",
        )
        yield from self._switch((*at, "client_ids"), old.client_ids, new.client_ids, *words)
        yield from self._shared(old, new)
        for key, (attribute, why) in _COMPILED.items():
            was, now = getattr(old, attribute), getattr(new, attribute)
            if key == "tenant" and was and not now:
                yield self._change(
                    Effect.WIDER, (*at, key), "is gone: every rule reaches every tenant's rows"
                )
            elif sorted(was) != sorted(now) if key == "write_only" else was != now:
                yield self._change(Effect.UNPROVEN, (*at, key), f"has changed: {why}")
        if old.joins == new.joins and old.relations == new.relations and old.inverses != new.inverses:
            why = "a back-reference lists the rows on which the field that points back is readable"
            yield self._change(Effect.UNPROVEN, (*at, "joins"), f"invert other fields: {why}")
        if unguarded := [path for path in old.identity_fields if path not in new.identity_fields]:
            names = listed(map(describe_path, unguarded))
            yield self._change(Effect.WIDER, at, f"no longer guards {names} as identity fields")
        elif (old.role_fields, old.memberships) != (new.role_fields, new.memberships):
            yield self._change(Effect.UNPROVEN, at, "keeps its users' roles or memberships in other fields")
        before, after = (file.values["collections"][new.name] for file in (self.old, self.new))
        # `fields` grants nothing, but decides whether a stored role is well-formed and so in force.
        inert = () if self.new.values.get("role_sources") else ("fields",)
        yield from self._unknown(at, before, after, {*_COLLECTION_KEYS, *_COMPILED, *inert})

    def _shared(self, old: Collection, new: Collection) -> Iterator[Change]:
        no_wider, no_narrower = within(new.shared, old.shared), within(old.shared, new.shared)
        if not (no_wider and no_narrower):
            effect = Effect.NARROWER if no_wider else Effect.WIDER if no_narrower else Effect.UNPROVEN
            before = "" if old.shared is NO_ROWS else f" (before: {describe_rows(old.shared)})"
            words = f"lets readers in any tenant read {describe_rows(new.shared)}{before}"
            yield self._change(effect, ("collections", new.name, "shared"), words)


def _without_memberships(file: Mapping[str, Any]) -> dict[str, Any]:
    """`sources.py` compares those."""
    others = [source for source in file.get("role_sources", ()) if "memberships" not in source]
    rest = {key: value for key, value in file.items() if key != "role_sources"}
    return rest | ({"role_sources": others} if others else {})


def _differ(old: Any, new: Any) -> bool:
    """`!=` on JSON values, except that `true` differs from `1`."""
    return json.dumps(old, sort_keys=True) != json.dumps(new, sort_keys=True)
