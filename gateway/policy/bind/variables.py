"""Gives a rule's variables their values for one caller."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Final

from gateway.policy.bind.forms import AllowedRows, FormBinder
from gateway.policy.model.caller import Caller
from gateway.policy.model.conditions import (
    CURRENT_ROLE,
    CURRENT_TENANT,
    CURRENT_USER,
    NO_ROWS,
    Can,
    Condition,
    Constant,
    Leaf,
    Op,
    Predicate,
    Reference,
    Some,
    Time,
    Variable,
    plain_tests,
    rewrite,
    some,
)
from gateway.policy.model.evaluate import compile_field_condition
from gateway.policy.model.fields import FieldSet
from gateway.policy.model.rules import Rule
from gateway.policy.model.schema import Collection, Schema, resolve
from gateway.policy.model.times import with_zone
from gateway.policy.model.values import NUMBERS, Id, Path, as_list, dotted, id_of

NO_VALUE: Final = object()


def uses_tenant(rule: Rule) -> bool:
    conditions = [
        rule.filter,
        rule.check or NO_ROWS,
        *(field_condition for _, field_condition in rule.fields.field_conditions()),
    ]
    operands = [
        operand for condition in conditions for test in plain_tests(condition) for operand in test.operands
    ]
    for _, value in rule.set:
        operands += value if isinstance(value, list | tuple) else [value]
    return CURRENT_TENANT in operands


@dataclass(frozen=True, slots=True)
class Binder:
    schema: Schema
    collection: Collection
    caller: Caller
    role: str | None
    tenant: Id | None
    allowed_rows: AllowedRows | None = None

    def condition(self, condition: Condition, holder: Path = ()) -> Condition:
        forms = FormBinder(self.schema, self.allowed_rows)

        def linked(leaf: Leaf) -> Condition:
            return forms.bind(leaf, self.collection, holder) if isinstance(leaf, Some | Can) else leaf

        return rewrite(self._filled_in(condition, holder), linked)

    def _filled_in(self, condition: Condition, holder: Path) -> Condition:
        return rewrite(condition, lambda leaf: self._test(leaf, holder))

    def _some(self, form: Some, holder: Path) -> Condition:
        """Like `$ne`, a `$none` is false if one of its variables has no value."""
        for test in plain_tests(form) if form.negated else ():
            variables = (operand for operand in test.operands if isinstance(operand, Variable))
            if any(self._value(variable, holder + test.path) is NO_VALUE for variable in variables):
                return NO_ROWS
        return some(form.path, self._filled_in(form.condition, holder + form.path), form.negated)

    def fields(self, fields: FieldSet) -> FieldSet:
        return fields.rewritten(self.condition)

    def forced(self, path: Path, value: Any) -> Any:
        """What a `set` writes, with its variables filled in. NO_VALUE if the caller lacks one of them."""
        if isinstance(value, list | tuple):
            listed = [self.forced(path, member) for member in value]
            return NO_VALUE if any(member is NO_VALUE for member in listed) else listed
        if not isinstance(value, Variable):
            return value
        found = self._value(value, path)
        if isinstance(found, Reference) and self.collection.conventions.polymorphic:
            return dict(
                zip(self.collection.conventions.polymorphic, (found.collection, found.id), strict=True)
            )
        return found

    def _test(self, test: Leaf, holder: Path) -> Condition:
        if isinstance(test, Some):
            return self._some(test, holder)
        if not isinstance(test, Predicate):
            return test
        bound = self._with_values(self._without_trailing_id(test, holder), holder)
        if not isinstance(bound, Predicate):
            return bound
        if bound.is_of_caller:
            return Constant(self._caller_passes(bound))
        # So that a dialect reads a date in a rule as the policy does.
        operands = tuple(with_zone(operand, self.collection.conventions.zone) for operand in bound.operands)
        if operands == bound.operands:
            return bound
        return replace(bound, value=operands if bound.op is Op.IN else operands[0])

    def _caller_passes(self, test: Predicate) -> bool:
        """A claim with no value passes only `$exists: false`."""
        value = claim_value(self.caller.claims, test.path[1:])
        if value is None:
            return test.op is Op.EXISTS and test.negated
        passes = compile_field_condition(replace(test, path=("claim",)), self.collection.conventions, True)
        return passes({"claim": value}) is True

    def _with_values(self, test: Predicate, holder: Path) -> Condition:
        if not any(isinstance(operand, Variable) for operand in test.operands):
            return test
        values = [
            self._value(operand, holder + test.path) if isinstance(operand, Variable) else operand
            for operand in test.operands
        ]
        if test.op is not Op.IN:
            value = values[0]
            usable = isinstance(value, Time) or type(value) is str or type(value) in NUMBERS
            return replace(test, value=value) if usable else NO_ROWS
        if test.negated and any(value is NO_VALUE for value in values):
            return NO_ROWS
        operands = tuple(member for value in values if value is not NO_VALUE for member in as_list(value))
        return replace(test, value=operands) if operands else NO_ROWS

    def _without_trailing_id(self, test: Predicate, holder: Path) -> Predicate:
        """`author.id` is `author`, which needs no look-up."""
        if len(test.path) > 1:
            owner, path = resolve(self.schema, self.collection, holder + test.path[:-1])
            if path in owner.relations and test.path[-1] == owner.conventions.id_field:
                return replace(test, path=test.path[:-1])
        return test

    def _value(self, variable: Variable, path: Path) -> Any:
        found: Any
        if isinstance(variable, Time):
            zone = self.collection.conventions.zone
            return variable if variable.zone is zone else replace(variable, zone=zone)
        if variable == CURRENT_USER:
            found = self._user(path)
        elif variable == CURRENT_ROLE:
            found = self.role
        elif variable == CURRENT_TENANT:
            found = self.tenant
        else:
            found = claim_value(self.caller.claims, variable.claim)
        return NO_VALUE if found is None else found

    def _user(self, path: Path) -> Id | Reference | None:
        """The caller's id, unless the path holds ids of another collection."""
        caller = self.caller
        owner, within = resolve(self.schema, self.collection, path)
        targets = owner.links.get(within)
        if within == (owner.conventions.id_field,):
            targets = (owner.name,)
        if targets is None or caller.id is None:
            return caller.id
        if caller.collection is None or caller.collection not in targets:
            return None
        return caller.id if len(targets) == 1 else Reference(caller.collection, caller.id)


def claim_value(claims: Mapping[str, Any], path: Path) -> Any:
    """A scalar, a non-empty list of scalars, or None."""
    value = _value_at(claims, path)
    if type(value) is list:
        return [scalar for member in value if (scalar := _scalar(member)) is not None] or None
    return _scalar(value)


def _value_at(value: Any, path: Path) -> Any:
    """A name may hold dots, as a web address does. It counts where no nested path has a value."""
    if not path:
        return value
    if type(value) is list:
        return [_value_at(member, path) for member in value if type(member) is dict]
    for end in range(1, len(path) + 1) if isinstance(value, Mapping) else ():
        if (name := dotted(path[:end])) in value and (
            found := _value_at(value[name], path[end:])
        ) is not None:
            return found
    return None


def _scalar(value: Any) -> Any:
    return value if type(value) is bool or type(value) in NUMBERS else id_of(value)
