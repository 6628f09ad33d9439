"""What the pipeline's check, send and filter steps do for one operation."""

from dataclasses import replace
from functools import partial

from gateway.dialects.base import Dialect
from gateway.engine import lookup, stored
from gateway.engine.fact_loader import FactLoader
from gateway.engine.locks.table import Hold
from gateway.engine.locks.write_locks import WriteLocks, entered_tenants
from gateway.engine.projection import Projection
from gateway.engine.pruning import Hidden, ReplyPruner
from gateway.engine.writes import Checked, WriteCheck
from gateway.errors import Refusal, not_found
from gateway.messages import NO_BODY, Channel, Form, Pairs, Reply, UpstreamRequest
from gateway.policy.abilities import abilities_of, abilities_on
from gateway.policy.facts import LookUp
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, all_of
from gateway.policy.plan import MissingFields, UnfitForForm
from gateway.policy.query.findings import check_findings, refusal_for
from gateway.policy.query.operation import BULK, READS, SESSION, Kind, Stage
from gateway.policy.query.planner import AuthorizedPlan, make_plan
from gateway.policy.write.authorizer import WriteAuthorizer
from gateway.policy.write.client_ids import require_no_row, sent_id


class Enforcer:
    def __init__(self, plan: AuthorizedPlan, dialect: Dialect, channel: Channel, passed: Pairs) -> None:
        """`passed` are the query parameters that the routes file lets through."""
        self.plan = plan
        self.dialect = dialect
        self.channel = channel
        self.passed = passed
        # It must not refer to `self`: a cycle would keep the whole reply until the next collection.
        find = partial(lookup.find, dialect, channel=channel)
        self.loader = FactLoader(plan.permissions.policy.collections, find)
        self.checked = Checked([plan])
        self.hidden = Hidden()
        self.hold: Hold | None = None  # Takes a write's locks, which the pipeline releases.
        self.earlier: Projection | None = (
            None  # In a batch, the rows as the items before this one leave them.
        )
        self.reply: Reply | None = None  # The upstream's answer, for the hook around sending.

    @property
    def locks(self) -> WriteLocks:
        return WriteLocks(self.plan, self.dialect, self.channel, self.hold, self.earlier)

    async def check(self) -> None:
        """Everything that can refuse the request before it goes upstream."""
        plan, kind = self.plan, self.plan.kind
        self.plan = plan = await stored.resolved(plan, self.dialect, self.channel)
        self.checked = Checked([plan])
        check_findings(plan)
        if self.hold and plan.permissions.unrestricted:
            await self.locks.lock_for_admin()
            self.checked.entered = entered_tenants(plan.collection, plan.body or {})
        if plan.operation.signs_up and not plan.permissions.unrestricted:
            await self._check_sign_up()
        if plan.permissions.unrestricted and kind in BULK and plan.where is not ALL_ROWS:
            # It goes with its filter, so the proof is fresh.
            self.dialect.filters.probe.void(plan.collection.name)
            await lookup.require_proof(self.dialect, LookUp(plan.collection, plan.view), self.channel)
        if plan.permissions.unrestricted and kind is Kind.CREATE:
            await self._check_admins_id()
        if plan.permissions.unrestricted or kind in SESSION:
            return
        if kind is Kind.FILE:
            await self._check_file()
        elif plan.view.is_history and plan.parent is not ALL_ROWS:
            await self._check_history()
        elif kind not in READS:
            self.checked = await self._check_write(plan)
            self.plan = plan if self.checked.row_by_row else self.checked.plans[0]

    async def request(self, plan: AuthorizedPlan) -> UpstreamRequest:
        try:
            request = await self.dialect.routes.build(plan, self.channel)
        except (MissingFields, UnfitForForm) as found:
            raise refusal_for(found) from None
        if self.passed and plan.kind in READS and isinstance(request.body, Form):
            request.body.fields = [*request.body.fields, *self.passed]  # A long query, sent as a body.
        elif self.passed:
            return replace(request, query=[*request.query, *self.passed])
        return request

    async def forward(self) -> Reply:
        plans, replies = self.checked.plans, []
        for plan in plans:
            request = await self.request(plan)
            replies.append(await self.dialect.routes.send(plan, request, self.channel))
        merges = self.checked.row_by_row and not (replies and all(r.is_text and not r.ok for r in replies))
        reply = self.dialect.writes.merge_replies(plans, replies) if merges else replies[0]
        reply.extras = request.extras
        return reply

    async def prune(self, reply: Reply, filtered: bool = True) -> Reply:
        """`filtered` is False for a reply to some other request than this plan's."""
        pruner = ReplyPruner(self.plan, self.dialect, self.channel, self.loader, self.hidden)
        if not await pruner.prune(reply, self.checked.written, filtered):
            return await self._instead_of_hidden_row()
        if self.plan.kind is Kind.ACCESS and reply.data is not NO_BODY:
            return await self._narrow_access(reply)
        return reply

    async def _instead_of_hidden_row(self) -> Reply:
        """Without a draft that the caller may not read, the CMS would show the live row."""
        plan = self.plan
        if plan.view.stage is not Stage.DRAFT or not plan.collection.drafts:
            raise not_found()
        self.plan = replace(plan, view=replace(plan.view, stage=Stage.LIVE))
        self.checked = Checked([self.plan])
        return await self.prune(await self.forward())

    async def _check_write(self, plan: AuthorizedPlan) -> Checked:
        return await WriteCheck(plan, self.dialect, self.channel, self.loader, self.locks).run()

    async def _check_admins_id(self) -> None:
        collection = self.plan.collection
        if (key := sent_id(collection, self.plan.body)) is not None:
            await self.loader.resolve(lambda: require_no_row(collection, key, self.loader.facts))

    async def _check_sign_up(self) -> None:
        """Only the upstream knows whether the user is new, so a refused create still lets others log in."""
        plan, checked = self.plan, Checked([])
        try:
            create = make_plan(replace(plan.operation, kind=Kind.CREATE), plan.permissions)
            allowed = await self._check_write(create)
            await self.locks.lock_tenants(allowed.entered)
            checked = allowed
        except Refusal as refusal:
            if refusal.is_fault:
                raise
            self.plan = replace(plan, body=None, no_sign_up=refusal)
        else:
            (created,) = checked.plans
            self.plan = replace(plan, body=created.body, operation=replace(created.operation, kind=plan.kind))
        self.checked = Checked([self.plan], stripped=checked.stripped)

    async def _check_file(self) -> None:
        plan = self.plan
        if plan.collection.public_files:
            return
        assert plan.operation.locate is not None
        where = all_of([plan.operation.locate, plan.where])
        look_up = LookUp(plan.collection, plan.view, where, limit=1, whole_rows=False)
        if where is NO_ROWS or not await self.loader.find(look_up):
            raise not_found()

    async def _check_history(self) -> None:
        """A version is readable only while its row is. For a list of versions the filter sees to that."""
        plan = self.plan
        if plan.collection.is_global:
            row, authorizer = await stored.by_id(plan, None, self.loader), self._judge()
            if await self.loader.resolve(lambda: authorizer.readable_after(row.live)) is None:
                raise not_found()
        elif plan.id is not None:
            look_up = LookUp(
                plan.collection, plan.view, keys=(plan.id,), whole_rows=False, parent=plan.parent
            )
            if not any(str(entry.key) == str(plan.id) for entry in await self.loader.find(look_up)):
                raise not_found()

    async def _narrow_access(self, reply: Reply) -> Reply:
        plan = self.plan
        abilities = abilities_of(plan.permissions)
        if plan.id is not None and not plan.permissions.unrestricted:
            row, authorizer = await stored.by_id(plan, plan.id, self.loader), self._judge()
            abilities = await self.loader.resolve(lambda: abilities_on(row, authorizer))
        if reply.ok:
            await self.dialect.narrow_access(plan, reply, abilities, self.channel)
        return reply

    def _judge(self) -> WriteAuthorizer:
        return WriteAuthorizer(self.plan, self.loader.facts, self.dialect.writes.references)
