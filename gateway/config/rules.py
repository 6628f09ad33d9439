"""From the permissions on one collection, as they are written, to rules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from gateway.config.filters import (
    MAX_NESTING,
    FilterCompiler,
    is_scalar,
    relation_objection,
    text_or_variable,
)
from gateway.config.forms import form_objection
from gateway.config.masks import mask_objection
from gateway.config.models import FieldsSection, MaskSection, OwnActions, RuleSection
from gateway.config.paths import own_path, stays_inside
from gateway.config.problems import Location, Mention, Report, WrittenFilter, did_you_mean
from gateway.config.spellings import respelled
from gateway.dialects.base import Dialect
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    Can,
    Condition,
    Leaf,
    Predicate,
    Some,
    Variable,
    plain_tests,
    prefixed,
)
from gateway.policy.model.fields import ALL_FIELDS, FieldSet, only
from gateway.policy.model.masks import Mask
from gateway.policy.model.rules import READ_ACTIONS, Action, ActionRules, Rule
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, dotted, parse_path, starts_with

# The keys of a rule that mean something for some actions only.
_APPLIES_TO = {
    "fields": (Action.READ, Action.CREATE, Action.UPDATE, Action.READ_VERSIONS),
    "check": (Action.CREATE, Action.UPDATE),
    "set": (Action.CREATE, Action.UPDATE),
    "blind": (Action.CREATE,),
    "unless_referenced_by": (Action.DELETE,),
}


@dataclass(frozen=True)
class RuleCompiler:
    schema: Schema
    collection: Collection
    dialect: Dialect | None
    report: Report

    def permissions(self, written: OwnActions, at: Location, label: str) -> ActionRules:
        """Holds only the actions that grant something."""
        found = {
            action: self._rules(action, getattr(written, action, False), (*at, action.value), label)
            for action in Action
        }
        return {action: rules for action, rules in found.items() if rules}

    def filter(self, written: Mapping[str, Any], at: Location) -> Condition:
        forms = partial(form_objection, self.schema, self.collection)
        return self._compile(
            FilterCompiler(self.report, self._objection, form_objection=forms), written, at, ()
        )

    def _compile(self, compiler: FilterCompiler, written: Any, at: Location, holder: Path) -> Condition:
        condition, name = compiler.compile(written, at), self.collection.name
        self.report.filters.append(WrittenFilter(at, name, written, holder, compiler.comparisons))
        self.report.mentions += [Mention(here, name, holder + path) for here, path in compiler.paths.items()]
        return respelled(condition, self.schema, self.collection, holder)

    def _objection(self, test: Predicate) -> str | None:
        found = relation_objection(self.schema, self.collection, test)
        return found or (self.dialect.unsupported_reason(self.collection, test) if self.dialect else None)

    def _rules(
        self, action: Action, written: bool | RuleSection | list[RuleSection], at: Location, label: str
    ) -> tuple[Rule, ...]:
        label = f"{label}.{action}"
        if isinstance(written, bool):
            return (Rule(self.report.origin(at, label)),) if written else ()
        if isinstance(written, list):
            return tuple(
                self._rule(action, rule, (*at, n), f"{label}[{n}]") for n, rule in enumerate(written)
            )
        return (self._rule(action, written, at, label),)

    def _rule(self, action: Action, written: RuleSection, at: Location, label: str) -> Rule:
        self.report.rules.append((at, self.collection.name, action, written))
        if not written.model_fields_set:
            self.report.add(at, "an empty rule would grant everything; write true if that is meant")
        for key, actions in _APPLIES_TO.items():
            if key in written.model_fields_set and action not in actions:
                cause = f"`{key}` means nothing for {action}; it applies to {', '.join(actions)}"
                self.report.add((*at, key), cause)
        if isinstance(written.fields, FieldsSection) and written.fields.mask and action not in READ_ACTIONS:
            cause = f"`mask` means nothing for {action}; under read it also keeps the field from writes"
            self.report.add((*at, "fields", "mask"), cause)
        fields, named = self._fields(written.fields, (*at, "fields"))
        return Rule(
            self.report.origin(at, label),
            filter=ALL_ROWS if written.filter is None else self.filter(written.filter, (*at, "filter")),
            fields=fields,
            named=named,
            check=self._check(written.check, (*at, "check")),
            set=self._forced(written.set, (*at, "set")),
            blind=written.blind,
            unless_referenced_by=self._referrers(written.unless_referenced_by, (*at, "unless_referenced_by")),
        )

    def _check(self, written: Mapping[str, Any] | bool | None, at: Location) -> Condition | None:
        if isinstance(written, Mapping):
            return self.filter(written, at)
        return ALL_ROWS if written else None

    def _fields(
        self, written: list[str] | FieldsSection | None, at: Location
    ) -> tuple[FieldSet, tuple[Path, ...]]:
        if written is None:
            return ALL_FIELDS, ()
        if isinstance(written, list):
            return self._included(written, at)
        if written.include is None and written.exclude is None and not (written.when or written.mask):
            self.report.add(at, 'empty `fields` would grant every field; write ["*"] for all or [] for none')
        include = ["*"] if written.include is None else written.include
        fields, named = self._included(include, (*at, "include"))
        excluded = self._paths(enumerate(written.exclude or ()), (*at, "exclude"))
        field_conditions = self._field_conditions(written.when or {}, excluded, (*at, "when"))
        masks = self._masks(written.mask or {}, excluded, list(field_conditions), (*at, "mask"))
        fields = (fields | only([*field_conditions, *masks])).without(excluded)
        for path in {**field_conditions, **masks}:
            fields = fields.when(path, field_conditions.get(path, NO_ROWS), masks.get(path))
        return fields, named

    def _included(self, written: list[str], at: Location) -> tuple[FieldSet, tuple[Path, ...]]:
        named = self._paths(((index, text) for index, text in enumerate(written) if text != "*"), at)
        return ALL_FIELDS if "*" in written else only(named), named

    def _paths(self, written: Iterable[tuple[int, str]], at: Location) -> tuple[Path, ...]:
        paths = (self._path(text, (*at, index)) for index, text in written)
        return tuple(path for path in paths if path)

    def _path(self, text: str, at: Location) -> Path | None:
        self.report.mentions.append(Mention(at, self.collection.name, parse_path(text)))
        return own_path(text, self.collection, at, self.report)

    def _masks(
        self,
        written: Mapping[str, MaskSection],
        excluded: Sequence[Path],
        conditional: list[Path],
        at: Location,
    ) -> dict[Path, Mask]:
        masks, others = {}, [*excluded, *conditional, *map(parse_path, written)]
        for text, section in written.items():
            if path := self._path(text, (*at, text)):
                if cause := mask_objection(path, section, self.collection, excluded, others):
                    self.report.add((*at, text), cause)
                masks[path] = Mask(section.first or 0, section.last or 0, section.text)
        return masks

    def _field_conditions(
        self, written: Mapping[str, Any], excluded: tuple[Path, ...], at: Location
    ) -> dict[Path, Condition]:
        field_conditions = {}
        for text, condition in written.items():
            here = (*at, text)
            if path := self._path(text, here):
                if any(starts_with(path, hidden) for hidden in excluded):
                    self.report.add(here, f"{text!r} is excluded, so `when` could never grant it")
                field_conditions[path] = self._field_condition(path[:-1], condition, here)
        return field_conditions

    def _field_condition(self, holder: Path, written: Any, at: Location) -> Condition:
        """Compiles a `when`. It never goes upstream, so it may use operators that the dialect lacks."""

        def objection(form: Leaf, inside: Path) -> str | None:
            if isinstance(form, Some | Can) and self.collection.hop(holder + inside + form.path):
                return "`when` tests the object that holds the field; for related rows, use a rule's `filter`"
            return form_objection(self.schema, self.collection, form, holder + inside)

        compiler = FilterCompiler(self.report, lambda _test: None, form_objection=objection)
        condition = self._compile(compiler, written, at, holder)
        for test in plain_tests(prefixed(condition, holder)):
            if stays_inside(test.path, self.collection, at, self.report) and (
                cause := relation_objection(self.schema, self.collection, test)
            ):
                self.report.add(at, cause)
        return condition

    def _forced(self, written: Mapping[str, Any], at: Location) -> tuple[tuple[Path, Any], ...]:
        forced: dict[Path, Any] = {}
        for text, value in written.items():
            here = (*at, text)
            if path := own_path(text, self.collection, here, self.report):
                if path[0] in self.collection.conventions.locked:
                    self.report.add(here, f"{text!r} is never writable")
                if clash := [
                    other for other in forced if starts_with(path, other) or starts_with(other, path)
                ]:
                    self.report.add(here, f"{text!r} overlaps {dotted(clash[0])!r}, which is also set")
                forced[path] = self._forced_value(value, here)
                self._mention_values(value, here, path)
        return tuple(forced.items())

    def _mention_values(self, value: Any, at: Location, path: Path) -> None:
        if isinstance(value, dict) and value and len(path) <= MAX_NESTING:
            for text, member in value.items():
                self._mention_values(member, (*at, text), path + parse_path(text))
        else:
            self.report.mentions.append(Mention(at, self.collection.name, path))

    def _forced_value(self, value: Any, at: Location, depth: int = 0) -> Any:
        if depth > MAX_NESTING:
            self.report.add(at, f"the value is nested more than {MAX_NESTING} deep")
        elif isinstance(value, list):
            return [self._forced_value(member, (*at, n), depth + 1) for n, member in enumerate(value)]
        elif isinstance(value, dict):
            # Counts double: a variable may be the value or a member of its list, but not in an object.
            return {key: self._forced_value(member, (*at, key), depth + 2) for key, member in value.items()}
        elif isinstance(value, str):
            value = text_or_variable(value, at, self.report)
            if isinstance(value, Variable) and depth > 1:
                self.report.add(at, "a variable cannot stand inside an object; set it by its dotted path")
        elif not is_scalar(value):
            self.report.add(at, "expected a JSON value")
        return value

    def _referrers(self, written: list[str], at: Location) -> tuple[tuple[str, Path], ...]:
        declared = {
            f"{source.name}.{dotted(path)}": (source.name, path)
            for source in self.schema.values()
            for path, targets in {**source.block_relations, **source.relations}.items()
            if self.collection.name in targets
        }
        for index, text in enumerate(written):
            if text not in declared:
                cause = f"{text!r} is not a declared relation to {self.collection.name}"
                self.report.add((*at, index), cause + did_you_mean(text, declared))
        return tuple(declared[text] for text in written if text in declared)
