"""Prunes one reply: finds its rows, has the policy judge them, and applies the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from gateway.dialects.base import Dialect
from gateway.dialects.probe import unverified
from gateway.engine import lookup
from gateway.engine.fact_loader import FactLoader
from gateway.errors import not_found, upstream_broken
from gateway.messages import NO_BODY, Channel, Reply
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.schema import resolve
from gateway.policy.model.values import id_key
from gateway.policy.query.operation import READS, Kind
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.read.embedded import embedded_view
from gateway.policy.read.reading import ResponseFilter, Written
from gateway.policy.read.redactions import Redactions


@dataclass(slots=True)
class Hidden:
    """What pruning took out, for the decision log. It is filled in even if the reply is then refused."""

    rows: int = 0
    fields: frozenset[str] = frozenset()  # As `collection.path`.
    embedded: dict[str, int] = field(default_factory=dict)  # Documents, by collection.
    alarms: set[str] = field(default_factory=set)


@dataclass(slots=True)
class ReplyPruner:
    plan: AuthorizedPlan
    dialect: Dialect
    channel: Channel
    loader: FactLoader
    hidden: Hidden

    async def prune(self, reply: Reply, written: Written, filtered: bool) -> bool:
        """Edits the reply in place. False if it is to a read by id of a row that the caller may not see.

        `filtered` is False for a reply to some other request than this plan's.
        """
        plan = self.plan
        if reply.status == 404 and plan.id is not None and plan.kind is not Kind.CUSTOM:
            raise not_found()  # In the same words as for a hidden row.
        if reply.data is NO_BODY:
            if reply.status == 200 and plan.kind in READS:
                raise upstream_broken("The upstream's reply is empty.")
            return True
        if plan.kind is Kind.ACCESS:  # It holds no rows.
            return True
        if not plan.permissions.unrestricted:
            if filtered and reply.ok:
                await self._require_proof(reply)
            if not await self._redact(reply, written, filtered and plan.kind is Kind.LIST):
                return False
        self.dialect.layout.finalize(plan, reply)
        return True

    async def _redact(self, reply: Reply, written: Written, filtered: bool) -> bool:
        plan, layout, hidden = self.plan, self.dialect.layout, self.hidden
        records = layout.documents(plan, reply)
        _check_obeyed(plan, records, filtered)
        embedding = layout.embedding(plan, [record.row for record in records], reply.extras)
        response_filter = ResponseFilter(plan, self.loader.facts, embedding)
        redactions = await self._judge(partial(response_filter.judge, records, filtered, written))
        if redactions.broke_filter:
            self._distrust_filter(reply, len(records))
            redactions = await self._judge(partial(response_filter.judge, records, False, {}))
        if redactions.withheld:
            if plan.kind is Kind.GET:
                return False
            gone = set(map(id, redactions.withheld))
            layout.withhold(plan, reply, [id(record.row) not in gone for record in records])
        hidden.fields = frozenset(response_filter.apply(redactions))
        for each in redactions.concealed:
            name = each.link.target or "(undeclared)"
            hidden.embedded[name] = hidden.embedded.get(name, 0) + len(each.values)
        return True

    async def _judge(self, judge: Callable[[], Redactions]) -> Redactions:
        redactions = await self.loader.resolve(judge)
        self.hidden.rows = len(redactions.withheld)
        self.hidden.alarms |= redactions.alarms
        return redactions

    def _distrust_filter(self, reply: Reply, listed: int) -> None:
        """After a row has failed the filter, a list is good only if all that it counts can be tested."""
        name = self.plan.collection.name
        self.dialect.filters.probe.void(name)
        if self.dialect.layout.total(self.plan, reply) not in (None, listed):
            raise unverified(name, "returns rows that fail the filter, so its total cannot be trusted")

    async def _require_proof(self, reply: Reply) -> None:
        """A total, and a test that crosses a relation, are the upstream's word."""
        plan, dialect = self.plan, self.dialect
        if plan.kind in (Kind.LIST, Kind.COUNT) and not (plan.where is plan.parent is ALL_ROWS):
            asked = LookUp(plan.collection, plan.view, plan.where, parent=plan.parent)
            has_rows = bool(dialect.layout.total(plan, reply))
            await lookup.require_proof(dialect, asked, self.channel, has_rows, plan.kind is Kind.COUNT)
        for path in plan.operation.nested:
            owner, link = resolve(dialect.setup.collections, plan.collection, path)
            if (where := plan.nested.get(path, ALL_ROWS)) is not ALL_ROWS:
                target = dialect.setup.collections[owner.links[link][0]]
                await lookup.require_proof(
                    dialect, LookUp(target, embedded_view(plan.view), where), self.channel
                )


def _check_obeyed(plan: AuthorizedPlan, records: Sequence[Record], is_own_list: bool) -> None:
    """The upstream may have ignored the size of the page, or the id that a create chose."""
    if is_own_list and plan.max_page_size and len(records) > plan.max_page_size:
        raise upstream_broken(f"The upstream sent more rows than max_page_size ({plan.max_page_size}).")
    if plan.kind is Kind.CREATE and plan.collection.client_ids:
        name = plan.collection.conventions.id_field
        key = id_key((plan.body or {}).get(name))
        if key and any(id_key(record.row, name) != key for record in records):
            plan.operation.left_out.add((name,))
