"""Judges a duplicate, which is a create from what the caller can read.

It is whole or refused: it never loses a translation or a file in silence.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from gateway.errors import Reason, Refusal, not_found
from gateway.policy.facts import WITH_TRASH, Stored
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, only
from gateway.policy.model.values import Row, copy_json, is_empty, same, slots
from gateway.policy.query.operation import ALL_LOCALES, Stage
from gateway.policy.read.pruning import prune
from gateway.policy.write.authorizer import Write
from gateway.policy.write.block_links import list_rows
from gateway.policy.write.create import CreateAuthorizer
from gateway.policy.write.tenancy import fields_in


class DuplicateAuthorizer(CreateAuthorizer):
    def duplicate(self, source: Stored) -> tuple[Write, bool]:
        """Also whether the upstream may make the copy itself. Otherwise the body goes as a create."""
        plan, conventions, status = self.plan, self.conventions, self.conventions.status_field
        scope = self.permissions.scope(self.collection, plan.view)
        for original in reversed(source.states):
            readable = scope.fields_on(original, self.facts, WITH_TRASH)
            if readable is not None:
                break
        else:
            raise not_found()
        own = (*conventions.locked, *conventions.derived_fields, status, conventions.trash_field)
        copy = self._copy(original, readable, own)
        write = self.create(copy)
        writable = fields_in(write.rules, self.tenants([write.after])) | only((name,) for name in own if name)
        exact = original is source.newest and readable is ALL_FIELDS and writable is ALL_FIELDS
        if exact and write.body:
            write.body = {key: value for key, value in write.body.items() if value != copy.get(key)}

        # A create has no file, and the upstream's own copy of an upload ignores the body.
        if self.collection.upload and ((write.body or {}).keys() - {status} or not exact):
            message = (
                "An upload can be duplicated only whole and unchanged, which your rules or body prevent."
            )
            raise Refusal(Reason.UNSUPPORTED, f"{message} Upload the file anew.")
        if conventions.localized_fields and not exact:
            stage = Stage.LIVE if original is source.live else Stage.DRAFT
            if plan.view.locale == ALL_LOCALES:  # This refuses groups whose fields cannot be judged so.
                self.normalised(write.body or {}, write.rules)
            elif (whole := self.in_all_locales(stage, source.key)) is not None:
                _require_one_locale(whole, original, readable, plan.operation.selected_locales)
        return write, exact

    def _copy(self, original: Row, readable: FieldSet, own: Sequence[str | None]) -> Row:
        conventions, shown = self.conventions, copy_json(original)
        prune([shown], readable.without_masks(), conventions, {id(shown): original})
        copy = {key: value for key, value in shown.items() if key not in own}
        for path in self.collection.joins:
            for holder, key in list(slots(copy, path)):
                del holder[key]
        for _, row in list_rows(copy, ()) if conventions.row_keys else ():
            row.pop(conventions.row_keys[0], None)
        if self.collection.drafts and conventions.status_field and self.plan.view.stage is Stage.LIVE:
            copy[conventions.status_field] = conventions.published_value
        return copy


def _require_one_locale(
    in_all_locales: Row, copied: Row, readable: FieldSet, selected: Sequence[str]
) -> None:
    """A create holds one locale. `selected` are those that the caller asks to copy; empty for all."""
    fields = [
        pair
        for name, value in in_all_locales.items()
        for pair in _localized(value, copied.get(name), readable.widest_child(name))
    ]
    filled = {locale for values, _ in fields for locale, value in values.items() if not is_empty(value)}
    wanted = sorted(filled.intersection(selected) if selected else filled)
    pairs = [(values.get(wanted[0]) if wanted else None, value) for values, value in fields]
    if len(wanted) > 1 or not all(same(one, other) and same(other, one) for one, other in pairs):
        raise Refusal(
            Reason.UNSUPPORTED,
            "You may not copy all of this row, and a partial copy holds only one of its locales. "
            "To copy just one, name it in both locale and selectedLocales[].",
        )


def _localized(whole: Any, flat: Any, readable: FieldSet) -> Iterator[tuple[Row, Any]]:
    """Each localized value as `{"en": "Hi", "de": "Hallo"}`, with the one that is copied, as `"Hi"`."""
    if readable is NO_FIELDS or whole == flat:
        return
    if type(whole) is list and type(flat) is list:
        for member, counterpart in zip(whole, flat, strict=False):
            yield from _localized(member, counterpart, readable)
    elif type(whole) is dict and type(flat) is dict and not whole.keys().isdisjoint(flat):
        for key, value in whole.items():
            yield from _localized(value, flat.get(key), readable.widest_child(key))
    elif type(whole) is dict:
        yield whole, flat
