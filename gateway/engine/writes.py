"""Checks a write against the stored rows, and turns its plan into what may go upstream."""

from dataclasses import dataclass, field, replace
from functools import partial

from gateway.dialects.base import Dialect
from gateway.engine import stored
from gateway.engine.fact_loader import FactLoader
from gateway.engine.locks.write_locks import WriteLocks, entered_tenants
from gateway.engine.pending import restated
from gateway.errors import Reason, Refusal, not_found
from gateway.messages import Channel
from gateway.policy.facts import Facts, Record, Stored
from gateway.policy.model.conditions import NO_ROWS, one_of
from gateway.policy.model.fields import NO_FIELDS, FieldSet
from gateway.policy.model.rules import Action, Origin
from gateway.policy.model.values import Id, Path
from gateway.policy.query.findings import check_findings
from gateway.policy.query.operation import Kind, Stage
from gateway.policy.query.planner import AuthorizedPlan, moves_to_trash
from gateway.policy.write.authorizer import Write, WriteAuthorizer
from gateway.policy.write.client_ids import chosen_id, require_unused
from gateway.policy.write.create import CreateAuthorizer
from gateway.policy.write.delete import DeleteAuthorizer
from gateway.policy.write.duplicate import DuplicateAuthorizer
from gateway.policy.write.forms import typed_form
from gateway.policy.write.links import FindReferences
from gateway.policy.write.names import check_nested_names
from gateway.policy.write.side_effects import SideEffectAuthorizer
from gateway.policy.write.update import UpdateAuthorizer, has_pending_draft

_SKIPPED_IN_BULK = (Reason.NOT_FOUND, Reason.ROW_DENIED)


@dataclass(slots=True)
class Checked:
    plans: list[AuthorizedPlan]  # One; for a bulk write that goes `row_by_row`, one for each row.
    written: dict[str | None, FieldSet | None] = field(default_factory=dict)
    stripped: set[Path] = field(default_factory=set)
    rules: list[Origin] = field(default_factory=list)  # Those that allowed it.
    row_by_row: bool = False
    entered: list[Id] = field(default_factory=list)  # The tenants whose `one_per_tenant` place it takes.
    skipped_rows: int = 0  # Readable rows that a bulk write matched and the caller may not write.

    @property
    def is_demoted(self) -> bool:
        """Whether a write that was meant for the live row is saved as a draft."""
        return any(
            plan.view.stage is Stage.DRAFT or plan.operation.kind is Kind.DUPLICATE
            for plan in self.plans
            if not plan.may_publish and plan.operation.view.stage is Stage.LIVE
        )

    def note(self, key: Id | None, write: Write) -> None:
        self.written[None if key is None else str(key)] = NO_FIELDS if write.blind else write.readable
        self.stripped |= write.stripped
        self.rules += [rule.origin for rule in write.rules if rule.origin not in self.rules]


@dataclass(slots=True)
class WriteCheck:
    plan: AuthorizedPlan
    dialect: Dialect
    channel: Channel
    loader: FactLoader
    locks: WriteLocks

    async def run(self) -> Checked:
        """Raises a Refusal before anything is written."""
        plan, writes = self.plan, self.dialect.writes
        if plan.body:
            holds_json = partial(writes.holds_json, plan.collection, channel=self.channel)
            await check_nested_names(plan.body, plan.collection, holds_json)
        checked = await self._check()
        if plan.kind in (Kind.CREATE, Kind.UPDATE):
            effects = await writes.side_effects(checked.plans[0], self.channel)
            await self.loader.resolve(lambda: SideEffectAuthorizer(plan, self.loader.facts).check(effects))
        return checked

    async def _check(self) -> Checked:
        plan = self.plan
        match plan.kind:
            case Kind.CREATE:
                return await self._create()
            case Kind.DUPLICATE:
                return await self._duplicate()
            case Kind.UPDATE | Kind.DELETE:
                row = await stored.by_id(plan, plan.id, self.loader)
                self.dialect.writes.check_stored(plan, row)
                if plan.kind is Kind.UPDATE:
                    body = await self.loader.resolve(lambda: WriteAuthorizer(*self._case).unmasked_body(row))
                    self.plan = replace(plan, body=body)
                    await self._normalize(row)
                ((_, write),) = await self.loader.resolve(lambda: self._judge_rows([row], skip=()))
                self.plan = replace(self.plan, id=plan.id if row.key is None else row.key)
                return self._one(row, write)
            case Kind.BULK_UPDATE | Kind.BULK_DELETE:
                return await self._bulk()
            case Kind.RESTORE:
                return await self._restore()
            case Kind.UNLOCK:
                return await self._unlock()
        return await self._custom()

    async def _create(self) -> Checked:
        await self._normalize(None)
        write = await self.loader.resolve(CreateAuthorizer(*self._case).create)
        checked, collection = self._one(None, write), self.plan.collection
        if (key := chosen_id(collection, write.body)) is not None:  # Only one who may create learns of it.
            schema = self.plan.permissions.policy.collections
            await self.loader.resolve(lambda: require_unused(collection, key, schema, self.loader.facts))
            checked.note(key, write)
        return checked

    async def _normalize(self, row: Stored | None) -> None:
        """What is judged is what the upstream would store, not what was sent."""
        if self.plan.operation.untyped:
            self.plan = replace(self.plan, body=typed_form(self.plan, row.live if row else {}))
        self.plan = await self.dialect.writes.normalize_body(self.plan, row, self.channel)
        check_findings(self.plan)

    @property
    def _case(self) -> tuple[AuthorizedPlan, Facts, FindReferences]:
        return self.plan, self.loader.facts, self.dialect.writes.references

    def _one(self, row: Stored | None, write: Write) -> Checked:
        checked = Checked([self._planned(write)])
        checked.note(row.key if row and not self.plan.collection.is_global else None, write)
        checked.entered = entered_tenants(self.plan.collection, write.after, row.states if row else ())
        return checked

    def _planned(self, write: Write) -> AuthorizedPlan:
        view = replace(self.plan.view, stage=Stage.DRAFT) if write.as_draft else self.plan.view
        return replace(
            self.plan, body=write.body, files=write.files, view=view, may_publish=write.may_publish
        )

    async def _restore(self) -> Checked:
        version = await self.locks.find_row(
            lambda: stored.version(self.plan, self.loader), lambda found: found.parent
        )
        if version is None:
            raise not_found()
        row = await stored.by_id(self.plan, version.parent, self.loader)
        return self._one(
            row, await self.loader.resolve(lambda: UpdateAuthorizer(*self._case).restore(row, version))
        )

    async def _duplicate(self) -> Checked:
        source = await stored.by_id(self.plan, self.plan.id, self.loader)
        write, exact = await self.loader.resolve(lambda: DuplicateAuthorizer(*self._case).duplicate(source))
        checked = self._one(None, write)
        if not exact:
            checked.plans = [replace(checked.plans[0], kind=Kind.CREATE)]
        return checked

    def _judge_rows(self, rows: list[Stored], skip: tuple[Reason, ...]) -> list[tuple[Stored, Write]]:
        plan = self.plan
        updates, deletes = UpdateAuthorizer(*self._case), DeleteAuthorizer(*self._case)
        is_delete = plan.kind in (Kind.DELETE, Kind.BULK_DELETE)
        judged = []
        for row in rows:
            try:
                write = deletes.delete(row) if is_delete else updates.update(row)
                if not is_delete and updates.changes_trash(row):
                    plan.permissions.require(plan.collection, Action.DELETE)
                    write.rules = [*write.rules, *deletes.allowed(Action.DELETE, row)]
            except Refusal as refusal:
                if refusal.reason not in skip:
                    raise
            else:
                judged.append((row, write))
                if is_delete:  # Afterwards the row cannot be looked up for pruning the reply.
                    self.loader.facts.remember(plan.collection, plan.view, Record(row.live, row.key))
        if is_delete or moves_to_trash(plan.operation):
            deletes.check_references([row for row, _ in judged if is_delete or updates.changes_trash(row)])
        return judged

    async def _bulk(self) -> Checked:
        limit = self.dialect.setup.limits.bulk_rows
        rows = await self.locks.find_rows(
            lambda: stored.in_bulk(self.plan, limit, self.loader), lambda row: row.key
        )
        judged = await self.loader.resolve(lambda: self._judge_rows(rows, _SKIPPED_IN_BULK))
        # By id, since an upstream that drops a filter would write every row.
        checked, id_path = Checked([], row_by_row=True), (self.plan.collection.conventions.id_field,)
        await self._keep_drafts_out(judged)
        for row, write in judged:
            checked.note(row.key, write)
            checked.entered += entered_tenants(self.plan.collection, write.after, row.states)
            assert row.key is not None
            checked.plans.append(replace(self._planned(write), id=row.key, where=one_of(id_path, [row.key])))
        written = {str(row.key) for row, _ in judged}
        matched = await stored.readable_in_bulk(self.plan, rows, limit, self.loader)
        checked.skipped_rows = len(matched - written)
        if not checked.plans:
            checked.plans.append(replace(self.plan, where=NO_ROWS, body=None, files=(), may_publish=False))
        return checked

    async def _keep_drafts_out(self, judged: list[tuple[Stored, Write]]) -> None:
        collection = self.plan.collection
        if self.plan.view.stage is not Stage.LIVE or moves_to_trash(self.plan.operation):
            return
        pending = [
            (row, write)
            for row, write in judged
            if write.body is not None and not write.as_draft and has_pending_draft(collection, row.draft)
        ]
        fetch, stages = WriteAuthorizer(*self._case).in_all_locales, (Stage.LIVE, Stage.DRAFT)
        in_all_locales = await self.loader.resolve(
            lambda: [[fetch(stage, row.key) or {} for stage in stages] for row, _ in pending]
        )
        keeps_omitted = partial(self.dialect.writes.keeps_omitted, channel=self.channel)
        for (row, write), (live, draft) in zip(pending, in_all_locales, strict=True):
            states = (row.live, row.newest)
            write.body = await restated(write.body or {}, collection, states, (live, draft), keeps_omitted)

    async def _unlock(self) -> Checked:
        plan, authorizer = self.plan, WriteAuthorizer(*self._case)
        row = await self.locks.find_row(lambda: stored.located(plan, self.loader), lambda found: found.key)
        if row is None:
            raise authorizer.row_denied(Action.UNLOCK)
        rules = await self.loader.resolve(lambda: authorizer.allowed(Action.UNLOCK, row))
        return Checked([plan], rules=[rule.origin for rule in rules])

    async def _custom(self) -> Checked:
        """The action is checked on the row. What the route then does is out of sight."""
        plan, action = self.plan, self.plan.action
        if action is None or action is Action.CREATE:
            return Checked([plan])
        row, authorizer = await stored.by_id(plan, plan.id, self.loader), DeleteAuthorizer(*self._case)
        self.dialect.writes.check_stored(plan, row)

        def decide() -> Checked:
            if action is Action.READ:
                authorizer.require_visible(row)
                return Checked([plan])
            readable = authorizer.readable(row)
            rules = [rule.origin for rule in authorizer.allowed(action, row)]
            if action is Action.DELETE:
                authorizer.check_references([row])
            key = None if plan.collection.is_global else str(row.key)
            return Checked([plan], {} if action is Action.READ_VERSIONS else {key: readable}, rules=rules)

        return await self.loader.resolve(decide)
