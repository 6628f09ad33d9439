"""Turns a body into the values that PocketBase would store, which is what the policy has to judge."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Generic

from gateway.dialects.pocketbase.bodies import AUTOGENERATE
from gateway.dialects.pocketbase.coercion import LIST_AS_TEXT, as_list, as_number, coerced
from gateway.dialects.pocketbase.comparisons import stored_date
from gateway.dialects.pocketbase.conventions import PASSWORD_FIELDS
from gateway.dialects.pocketbase.field_types import FieldType, FieldTypes, looks_like
from gateway.dialects.pocketbase.finder import Finder
from gateway.dialects.pocketbase.state import Restated, State
from gateway.errors import Reason, Refusal, malformed
from gateway.policy.model.conditions import Time
from gateway.policy.model.values import NUMBERS, Row, as_instant, id_of
from gateway.policy.plan import AnyPlan, Plan

_ZERO = {FieldType.NUMBER: 0, FieldType.BOOL: False}


def _decisive_fields(plan: Plan) -> set[str]:
    """The top-level fields that a rule sets or tests."""
    return {path[0] for path in plan.forced_paths} | {test.path[0] for test in plan.write_tests}


def require_shown(plan: Plan, shown: Iterable[str]) -> None:
    """A record lacks the fields that PocketBase hides. A rule must not take those for empty."""
    collection = plan.collection
    exempt = {*(path[0] for path in collection.joins), *(PASSWORD_FIELDS if collection.auth else ())}
    if missing := sorted(_decisive_fields(plan) - exempt - set(shown)):
        message = f"A rule uses {collection.name}.{missing[0]}, which PocketBase hides or does not have."
        raise Refusal(Reason.UNSUPPORTED, message)


class BodyNormalizer(Generic[AnyPlan]):
    """For one create or update. A field that a rule tests gets a value that can be read in one way only."""

    def __init__(self, plan: AnyPlan, stored: Row | None, types: FieldTypes, finder: Finder) -> None:
        self._plan = plan
        self._collection = plan.collection
        self._state: State = plan.operation.native
        self._restated: dict[str, Restated] = {}
        self._stored = stored or {}  # Empty for a create.
        self._types = types
        self._finder = finder
        self._limits = finder.limits
        self._coerced = partial(coerced, limits=finder.limits)
        self._tests = plan.write_tests
        self._tested = _decisive_fields(plan) | set((self._collection.tenant or ())[:1])
        self._looks: dict[str, FieldType] = dict.fromkeys(types.lists_in(self._collection), FieldType.LIST)

    async def run(self) -> AnyPlan:
        plan, state = self._plan, self._state
        await self._learn_types()
        hidden = set(self._types.hidden_in(self._collection.name)) - {"password"}
        written = {*(plan.body or {}), *state.modifiers, *plan.files}
        plan.operation.left_out.update((name,) for name in hidden & written)
        body = {
            name: await self._value(name, v) for name, v in (plan.body or {}).items() if name not in hidden
        }
        for name, modifiers in state.modifiers.items():
            if name not in hidden:
                await self._modify(body, name, modifiers)
        files = tuple(name for name in plan.files if name not in hidden)
        for name in self._tested.intersection(files):
            self._count_uploads(body, name)
        defaults = await self._defaults() if not self._stored else {}
        operation = replace(plan.operation, native=replace(state, restated=self._restated))
        return replace(plan, operation=operation, body=body, files=files, defaults=defaults)

    async def _learn_types(self) -> None:
        # A record that an earlier item of a batch creates has no `collectionId`, and shows no types.
        is_real = "collectionId" in self._stored or self._types.is_offline
        stored, sent = self._stored if is_real else {}, self._plan.body or {}
        sample: Mapping[str, FieldType] = {}
        if not stored or any(stored.get(name) == "" for name in self._tested.intersection(sent)):
            sample = await self._types.sample(self._collection, self._finder)
        if (stored or sample) and not self._types.is_offline:
            require_shown(self._plan, stored or sample)
        self._looks |= sample
        for name, value in stored.items():
            if value != "" or name not in sample:
                self._looks[name] = looks_like([value])
        for name in self._tested:
            could_be_date = self._looks.get(name, FieldType.TEXT) is FieldType.TEXT and not stored.get(name)
            if could_be_date and self._is_meant_as_date(name):
                self._looks[name] = FieldType.DATE

    def _is_meant_as_date(self, name: str) -> bool:
        """A blank date looks like text. PocketBase stores a blank for a date that it cannot read."""
        declared = self._collection.fields.get((name,))
        if declared and declared.kind != "any":
            return declared.kind == "date"
        operands = (value for test in self._tests if test.path == (name,) for value in test.operands)
        return any(isinstance(value, Time) or as_instant(value) for value in operands)

    async def _is_json(self, name: str) -> bool | None:
        return self._looks.get(name) is FieldType.JSON or await self._types.is_json(
            self._collection, name, self._finder
        )

    async def _value(self, name: str, sent: Any) -> Any:
        kind, is_tested = self._looks.get(name), name in self._tested
        if (name,) in self._collection.relations:
            sent = self._as_ids(sent)
        if kind is None and not is_tested:
            return sent
        as_json = self._coerced(sent, FieldType.JSON)
        plain = sent if kind is None else self._coerced(sent, kind)
        may_differ = not _identical(plain, as_json) or (is_tested and type(sent) is str)
        if kind in (None, FieldType.JSON) or may_differ:
            is_json = await self._is_json(name)
            if is_json:
                if type(as_json) is not str or _identical(as_json, self._coerced(as_json, FieldType.JSON)):
                    return as_json
                raise _ambiguous(name, "it is JSON inside JSON text")
            if is_json is None and not is_tested:
                return sent
        return self._unmistakable(name, plain, kind) if is_tested else plain

    def _as_ids(self, sent: Any) -> Any:
        if type(sent) is str and LIST_AS_TEXT.fullmatch(sent):
            return as_list(sent, self._limits)
        if type(sent) is list:
            return [id_of(member) if type(member) is dict else member for member in sent]
        return id_of(sent) if type(sent) is dict else sent

    def _unmistakable(self, name: str, value: Any, kind: FieldType | None) -> Any:
        if kind is None and type(value) is list:
            if len(value) > 1:
                raise _ambiguous(name, "no record shows that it holds several values (see `list_fields`)")
            value = value[0] if value else ""
        if type(value) is dict or (kind is None and type(value) is list):
            raise _ambiguous(name, "it is not a JSON field")
        if kind is None and (zero := self._implied_type(name)):
            return self._coerced(value, zero)
        if type(value) is str and LIST_AS_TEXT.fullmatch(value):
            raise _ambiguous(name, "PocketBase may read this text as a list")
        if kind is FieldType.DATE and value:
            instant = as_instant(value)
            if instant is None:
                raise _ambiguous(name, "it is not an ISO 8601 date")
            return stored_date(instant)
        return value

    def _implied_type(self, name: str) -> FieldType | None:
        """Where no record shows the type, the values that rules compare the field with do."""
        if (name,) in self._collection.links or (name,) == self._collection.tenant:
            return None
        types = {type(value) for test in self._tests if test.path == (name,) for value in test.operands}
        if types == {bool}:
            return FieldType.BOOL
        return FieldType.NUMBER if types and types <= set(NUMBERS) else None

    async def _defaults(self) -> Row:
        defaults: Row = {}
        for name in self._tested:
            kind = self._looks.get(name) or self._implied_type(name)
            if kind in _ZERO and not await self._is_json(name):
                defaults[name] = _ZERO[kind]
        return defaults

    async def _modify(self, body: Row, name: str, modifiers: list[tuple[str, Any]]) -> None:
        kind, is_tested = self._looks.get(name), name in self._tested
        if (kind or is_tested) and (kind is FieldType.BOOL or await self._is_json(name)):
            return  # PocketBase ignores these.
        if is_tested and any(key.endswith(AUTOGENERATE) for key, _ in modifiers):
            raise _ambiguous(name, "its value would be random")
        is_alone = name not in body and len(modifiers) == 1
        value = body.get(name, self._stored.get(name))
        for key, sent in sorted(modifiers, key=lambda modifier: modifier[0]):
            change: Any
            if key.endswith(AUTOGENERATE):
                value = change = self._coerced(sent, FieldType.TEXT)
            elif kind is FieldType.NUMBER or (kind is None and type(sent) in NUMBERS):
                change = as_number(sent)
                value = as_number(value) + change * {"+": 1, "-": -1}.get(key[-1], 0)
            else:
                held, change = as_list(value, self._limits), as_list(self._as_ids(sent), self._limits)
                if key.endswith("-"):
                    removed = set(change)
                    value = [member for member in held if member not in removed]
                else:
                    value = [*held, *change] if key.endswith("+") else [*change, *held]
        body[name] = await self._value(name, value)
        is_single_relation = kind is FieldType.TEXT and (name,) in self._collection.relations
        if not (is_tested or is_single_relation) and (is_alone or key.endswith(AUTOGENERATE)):
            # PocketBase applies it to the value of that moment, so a rival write is not lost.
            self._restated[name] = Restated(body[name], {key: change})

    def _count_uploads(self, body: Row, name: str) -> None:
        """A rule that asks whether the field holds a file must see the new one."""
        if name not in self._collection.conventions.file_fields:  # PocketBase would ignore the file.
            raise _ambiguous(name, "it is a file, and the field is not among the `file_fields`")
        uploads = self._state.uploads[name]
        sent = {name: body[name]} if name in body else {}
        replaces = any(upload.name == name for upload in uploads)
        kept = as_list(body.get(name, None if replaces else self._stored.get(name)), self._limits)
        body[name] = [*kept, *(upload.filename for upload in uploads)]
        self._restated[name] = Restated(body[name], sent)


def _identical(left: Any, right: Any) -> bool:
    return (type(left) is bool) == (type(right) is bool) and bool(left == right)


def _ambiguous(name: str, why: str) -> Refusal:
    return malformed(f"The value for {name} cannot be checked: {why}.")
