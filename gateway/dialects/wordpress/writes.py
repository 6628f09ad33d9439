"""What a write would store in WordPress, and the requests that store it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from gateway.dialects.pages import LookUpFailed
from gateway.dialects.wordpress import bodies
from gateway.dialects.wordpress.conventions import ID
from gateway.dialects.wordpress.filters import WordPressFilters
from gateway.dialects.wordpress.router import unsupported
from gateway.dialects.wordpress.site import V2, Resource, Site, as_row, properties
from gateway.dialects.wordpress.state import State
from gateway.dialects.writes import Writes, with_native
from gateway.errors import Reason, Refusal, malformed
from gateway.messages import Channel, Form, Reply, UpstreamRequest
from gateway.policy.facts import Stored
from gateway.policy.findings import SideEffect
from gateway.policy.model.conditions import one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import UNKNOWN, Id, Row, as_instant, members, value_at
from gateway.policy.plan import AnyPlan, MissingFields, Plan

# What a new row holds where the body says nothing.
_DEFAULTS: dict[str, Row] = {
    "post": {"status": "draft", "sticky": False, "format": "standard", "parent": 0, "featured_media": 0},
    "media": {"status": "inherit", "title": UNKNOWN},
    "comment": dict.fromkeys(("status", "author_name", "author_email", "author_ip"), UNKNOWN) | {"parent": 0},
    "term": {"parent": 0},
    "user": dict.fromkeys(("roles", "name", "nickname"), UNKNOWN),
}
_BY_SETTINGS = dict.fromkeys(
    ("slug", "date", "date_gmt", "categories", "comment_status", "ping_status"), UNKNOWN
)
_DATES = {"date", "date_gmt"}
_ZONE = re.compile(r"(Z|[+-]\d\d:?\d\d)$")
_WIDEST_ZONE = timedelta(hours=14)
_SOON = timedelta(minutes=2)  # WordPress publishes at once what is due within one.
_PLAIN_SLUG = re.compile(r"[a-z0-9_]+(-[a-z0-9_]+)*")


class WordPressWrites(Writes):
    def __init__(self, site: Site, filters: WordPressFilters) -> None:
        self._site = site
        self._filters = filters

    async def own_id(self, channel: Channel) -> int:
        """The user as whom WordPress takes the request, or 0."""
        reply = await channel.send(self._site.look_up(("users", "me"), {"_fields": "id"}))
        key = 0 if reply.status == 401 else value_at(reply.data, ID)
        if type(key) is not int:
            raise LookUpFailed("users", reply)
        return key

    async def normalize_body(self, plan: AnyPlan, stored: Stored | None, channel: Channel) -> AnyPlan:
        resource = await self._site.resource(plan.collection, channel)
        bodies.typed(plan.body or {}, resource)  # Refuses what does not fit, now that masks are out.
        if stored is not None:
            if UNKNOWN in stored.live.values():  # A hidden value could not be carried over.
                raise Refusal(Reason.UPSTREAM_DENIED, "WordPress does not let you edit this row.")
            return with_native(plan, stored=stored.live)
        meta = {key: bodies.unset(spec) for key, spec in properties(resource.fields.get("meta", {})).items()}
        defaults = _BY_SETTINGS | _DEFAULTS[resource.kind] | {"meta": meta}
        tested = {path[0] for path in plan.write_tested_paths}
        if "author" in tested and "author" not in (plan.body or ()) and resource.kind not in ("term", "user"):
            defaults["author"] = plan.caller_id if self._site.is_offline else await self.own_id(channel)
        return replace(plan, defaults={name: value for name, value in defaults.items() if name in tested})

    async def side_effects(self, plan: Plan[State], channel: Channel) -> Sequence[SideEffect]:
        """Refuses a write that WordPress would store otherwise than the rules have seen it."""
        resource, state = await self._site.resource(plan.collection, channel), plan.operation.native
        body = bodies.typed(plan.body or {}, resource)
        changed = {name: value for name, value in body.items() if value != state.stored.get(name, UNKNOWN)}
        checked = {path[0] for path in (*plan.checked_paths, *plan.forced_paths)}
        if state.tail and (lost := changed.keys() - bodies.AUTOSAVED):
            raise Refusal(Reason.UNSUPPORTED, f"An autosave cannot hold {min(lost)}, which a rule sets.")
        if "roles" in changed and self._site.setup.privileged and plan.id and plan.is_caller(plan.id):
            raise unsupported("Own account with upstream.headers")
        if "slug" in checked and not _PLAIN_SLUG.fullmatch(changed.get("slug", "a")):
            raise malformed("WordPress would change this slug. Use lower-case letters, digits and hyphens.")
        _check_dates(changed, state.stored, checked)
        if not self._site.is_offline:
            await self._check_terms(plan, resource, changed, channel)
        return ()

    async def _check_terms(
        self, plan: Plan[State], resource: Resource, changed: Row, channel: Channel
    ) -> None:
        """WordPress drops an unknown term without a word, which would leave a row in no tenant."""
        tested, old = {path[0] for path in plan.write_tested_paths}, plan.operation.native.stored
        for name in filter(resource.is_taxonomy, tested & changed.keys()):
            new = {str(key) for key in members(changed, (name,)) if key not in members(old, (name,))}
            terms = self._site.setup.collections.get(name) or Collection(name)
            if new and len(await self._filters.finder(channel).rows(terms, one_of(ID, new))) < len(new):
                raise malformed(f"{name} names a term that does not exist.")

    def body(self, plan: Plan[State], resource: Resource) -> Row:
        """Meta is merged by key, so the keys that stay as they are need not go."""
        state, body = plan.operation.native, bodies.typed(plan.body or {}, resource)
        is_live = state.stored.get("status") in ("publish", "future", "private") and not state.tail
        if is_live and not plan.may_publish:
            raise MissingFields("status")  # A published post has no draft beside it.
        if "date_gmt" in body and "date" in body and body["date"] == state.stored.get("date"):
            del body["date"]  # It would beat a `date_gmt` that a rule sets.
        if type(body.get("meta")) is dict:
            old, known = as_row(state.stored.get("meta")), properties(resource.fields.get("meta", {}))
            body["meta"] = {
                key: None if key in state.cleared and value == bodies.unset(known.get(key, {})) else value
                for key, value in body["meta"].items()
                if key not in old or value != old[key]
            }
        return body

    def upload(self, plan: Plan[State], body: Row) -> Form:
        assert plan.operation.native.upload
        fields = [(name, str(value)) for name, value in body.items() if type(value) in (str, int)]
        return Form(fields, [replace(plan.operation.native.upload, name="file")])

    async def finish_upload(
        self, plan: Plan[State], uploaded: Reply, options: Row, channel: Channel
    ) -> Reply:
        """An upload ignores terms. A second request sets them, and a row that cannot have them is removed."""
        body = self.body(plan, self._site.resources[plan.collection.name])
        rest = {name: value for name, value in body.items() if type(value) not in (str, int)}
        key = value_at(uploaded.data, ID)
        if not (rest and uploaded.ok and type(key) is int):
            return uploaded
        reply = await channel.send(self._site.request("POST", (*V2, "media", str(key)), options, rest))
        if not reply.ok:
            await channel.send(self.row_request(plan.collection, key, None))
            return reply
        return replace(uploaded, data=reply.data, raw=reply.raw)

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        route = (*V2, collection.name, str(key))
        if changes is None:
            return self._site.request("DELETE", route, {"force": True})
        return self._site.request("POST", route, {}, changes)


def _check_dates(changed: Row, stored: Row, checked: set[str]) -> None:
    """Each date also sets the other, and WordPress picks `publish` or `future` by it, whichever was sent."""
    sent, now = [name for name in _DATES if name in changed], datetime.now(UTC)
    if sent and checked & _DATES and (checked & _DATES != set(sent) or not changed[sent[0]]):
        raise malformed(f"A rule tests {min(checked & _DATES)}, so send a value for that alone.")
    status = changed.get("status", stored.get("status"))
    if "status" not in checked or status not in ("publish", "future") or not (sent or "status" in changed):
        return
    text = changed[min(sent)] if sent else stored.get("date_gmt")
    when = as_instant(text) if text else now
    # `date` is in the site's own zone, unless it names one.
    doubt = _WIDEST_ZONE if "date" in sent and not _ZONE.search(text or "Z") else timedelta()
    if when is None or (when - doubt < now + _SOON if status == "future" else when + doubt > now):
        raise malformed("WordPress picks publish or future by the date. Send a date_gmt that agrees.")
