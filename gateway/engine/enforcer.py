"""One plan, carried out: fetch and check, forward, prune."""

from collections import Counter
from dataclasses import replace
from functools import partial

from gateway.dialects.base import Dialect
from gateway.dialects.probe import unverified
from gateway.engine import lookup, stored
from gateway.engine.fact_loader import FactLoader
from gateway.engine.locks.table import Hold
from gateway.engine.locks.write_locks import WriteLocks
from gateway.engine.pruned import Hidden, by_shortcut
from gateway.engine.writes import Checked, WriteCheck
from gateway.errors import Refusal, not_found, upstream_broken
from gateway.messages import NO_BODY, Channel, Form, Pairs, Reply, UpstreamRequest
from gateway.policy.abilities import abilities_of, abilities_on
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, all_of
from gateway.policy.model.schema import resolve
from gateway.policy.query.operation import BULK, READS, SESSION, Kind, Stage
from gateway.policy.query.plan import Plan, make_plan
from gateway.policy.read.reading import Reader, Survey, embedded_view
from gateway.policy.write.authorizer import WriteAuthorizer
from gateway.policy.write.names import check_nested_names


class Enforcer:
    __slots__ = ("_loader", "channel", "checked", "dialect", "hidden", "hold", "passed", "plan", "survey")

    def __init__(self, plan: Plan, dialect: Dialect, channel: Channel, passed: Pairs) -> None:
        """`passed` are the query parameters that the routes file lets through."""
        self.plan = plan
        self.dialect = dialect
        self.channel = channel
        self.passed = passed
        self._loader: FactLoader | None = None
        self.checked = Checked([plan])
        self.survey: Survey | None = None
        self.hidden = Hidden()
        self.hold: Hold | None = None  # Takes a write's locks. Whoever sets it releases them.

    @property
    def loader(self) -> FactLoader:
        if self._loader is None:
            # It must not refer to `self`: a cycle would keep the whole reply until the next collection.
            find = partial(lookup.find, self.dialect, channel=self.channel)
            self._loader = FactLoader(self.plan.permissions.policy.collections, find)
        return self._loader

    async def check(self) -> None:
        """Everything that can refuse the request before it goes upstream."""
        plan, kind = self.plan, self.plan.kind
        if self.hold:
            await self._locks(plan).lock_named_row()
        await self.dialect.prepare(plan, self.channel)
        if self.hold and plan.permissions.unrestricted:
            await self._locks(plan).lock_for_admin()
        if plan.operation.signs_up and not plan.permissions.unrestricted:
            await self._check_sign_up()
        if plan.permissions.unrestricted and kind in BULK and plan.where is not ALL_ROWS:
            self.dialect.probe.void(plan.collection.name)  # It goes with its filter, so the proof is fresh.
            await lookup.require_proof(self.dialect, LookUp(plan.collection, plan.view), self.channel)
        if plan.permissions.unrestricted or kind in SESSION:
            return
        if kind is Kind.FILE:
            await self._check_file()
        elif plan.view.is_history and plan.parent is not ALL_ROWS:
            await self._check_history()
        elif kind not in READS:
            self.checked = await self._check_write(plan)
            self.plan = plan if self.checked.row_by_row else self.checked.plans[0]

    async def request(self, plan: Plan) -> UpstreamRequest:
        request = await self.dialect.build(plan, self.channel)
        if self.passed and plan.kind in READS and isinstance(request.body, Form):
            request.body.fields = [*request.body.fields, *self.passed]  # A long query, sent as a body.
        elif self.passed:
            return replace(request, query=[*request.query, *self.passed])
        return request

    async def forward(self) -> Reply:
        plans, replies = self.checked.plans, []
        for plan in plans:
            replies.append(await self.dialect.fetch(plan, await self.request(plan), self.channel))
        return self.dialect.merge_replies(plans, replies) if self.checked.row_by_row else replies[0]

    async def run(self) -> Reply:
        await self.check()
        return await self.prune(await self.forward())

    async def prune(self, reply: Reply, filtered: bool = True) -> Reply:
        """`filtered` is False for a reply to some other request than this plan's."""
        plan, dialect = self.plan, self.dialect
        if reply.status == 404 and plan.id is not None and plan.kind is not Kind.CUSTOM:
            raise not_found()  # In the same words as for a hidden row.
        if reply.data is NO_BODY:
            if reply.status == 200 and plan.kind in READS:
                raise upstream_broken("The upstream's reply is empty.")
            return reply
        if plan.kind is Kind.ACCESS:
            return await self._narrow_access(reply)
        if filtered and reply.ok and not plan.permissions.unrestricted:
            await self._require_proof(reply)
        if not plan.permissions.unrestricted and not by_shortcut(plan, reply, dialect, self.hidden):
            found = dialect.documents(plan, reply)
            reader = Reader(plan, self.loader.facts, dialect)
            filtered, written = filtered and plan.kind is Kind.LIST, self.checked.written
            self.survey = survey = await self.loader.resolve(lambda: reader.survey(found, filtered, written))
            if survey.broke_filter:
                self.survey = survey = await self._without_trust(reader, found, reply, survey.alarms)
            if survey.withheld:
                if plan.kind is Kind.GET:
                    return await self._instead_of_hidden_row()
                dialect.withhold(plan, reply, survey.withheld)
            reader.apply(survey)
            names = (embedded.collection or "(undeclared)" for embedded in survey.concealed)
            self.hidden.add(frozenset(survey.hidden), Counter(names))
        dialect.finish(plan, reply)
        return reply

    async def _require_proof(self, reply: Reply) -> None:
        """A total, and a test that crosses a relation, are the upstream's word."""
        plan, dialect = self.plan, self.dialect
        if plan.kind in (Kind.LIST, Kind.COUNT) and not (plan.where is plan.parent is ALL_ROWS):
            asked = LookUp(plan.collection, plan.view, plan.where, parent=plan.parent)
            has_rows = bool(dialect.total(plan, reply))
            await lookup.require_proof(dialect, asked, self.channel, has_rows, plan.kind is Kind.COUNT)
        for path in plan.operation.nested:
            owner, link = resolve(dialect.setup.collections, plan.collection, path)
            if (where := plan.nested.get(path, ALL_ROWS)) is not ALL_ROWS:
                target = dialect.setup.collections[owner.links[link][0]]
                await lookup.require_proof(
                    dialect, LookUp(target, embedded_view(plan.view), where), self.channel
                )

    async def _without_trust(
        self, reader: Reader, found: list[Record], reply: Reply, alarms: set[str]
    ) -> Survey:
        """After a row has failed the filter, a list is good only if all that it counts can be tested."""
        name = self.plan.collection.name
        self.dialect.probe.void(name)
        if self.dialect.total(self.plan, reply) not in (None, len(found)):
            raise unverified(name, "returns rows that fail the filter, so its total cannot be trusted")
        survey = await self.loader.resolve(lambda: reader.survey(found, False, {}))
        survey.alarms |= alarms
        return survey

    async def _instead_of_hidden_row(self) -> Reply:
        """Without a draft that the caller may not read, the CMS would show the live row."""
        plan = self.plan
        if plan.view.stage is not Stage.DRAFT or not plan.collection.drafts:
            raise not_found()
        self.plan = replace(plan, view=replace(plan.view, stage=Stage.LIVE))
        self.checked = Checked([self.plan])
        reply = await self.forward()
        if reply.ok:
            self.survey = None  # It is of the draft, and the shortcut makes no new one.
        return await self.prune(reply)

    async def _check_write(self, plan: Plan) -> Checked:
        if plan.body:
            holds_json = partial(self.dialect.holds_json, plan.collection, channel=self.channel)
            await check_nested_names(plan.body, plan.collection, holds_json)
        return await WriteCheck(
            plan,
            self.loader,
            self.dialect.setup.limits,
            self.dialect.references,
            lambda collection, path: self.dialect.keeps_omitted(collection, path, self.channel),
            lambda row: self.dialect.complete(plan, row, self.channel),
            self._locks(plan),
        ).run()

    async def _check_sign_up(self) -> None:
        """Only the upstream knows whether the user is new, so a refused create still lets others log in."""
        plan, checked = self.plan, Checked([])
        try:
            create = make_plan(replace(plan.operation, kind=Kind.CREATE), plan.permissions)
            checked = await self._check_write(create)
        except Refusal as refusal:
            if refusal.status >= 500:
                raise
            self.plan = replace(plan, body=None, no_sign_up=refusal)
        else:
            self.plan = replace(plan, body=checked.plans[0].body)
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

    def _locks(self, plan: Plan) -> WriteLocks:
        return WriteLocks(plan, self.dialect, self.channel, self.hold)

    def _judge(self) -> WriteAuthorizer:
        return WriteAuthorizer(self.plan, self.loader.facts, self.dialect.references)
