"""A duplicate that is sent as a create holds one locale. This refuses it if the others would be lost."""

from collections.abc import Iterator, Sequence
from typing import Any

from gateway.errors import Reason, Refusal
from gateway.policy.model.fields import NO_FIELDS, FieldSet
from gateway.policy.model.values import Row, is_empty, same


def require_one_locale(in_all_locales: Row, copied: Row, readable: FieldSet, selected: Sequence[str]) -> None:
    """`selected` are the locales that the caller asks to copy; empty for all."""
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
