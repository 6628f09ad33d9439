"""Sets of field paths."""

from gateway.policy.model.conditions import one_of
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, only

MINE = one_of(("owner",), [7])


def test_sets_of_fields():
    title, meta = only([("title",)]), only([("meta",)])
    part = meta.without([("meta", "secret")])
    assert (part.grants(("meta",)), part.touches(("meta",)), part.grants(("meta", "x"))) == (
        False,
        True,
        True,
    )
    assert (title | part) & meta == part
    assert title & meta is NO_FIELDS
    assert ALL_FIELDS.without([("title",)]) | title is ALL_FIELDS
    conditional = ALL_FIELDS.when(("salary",), MINE)
    assert (conditional.grants(("salary",)), conditional.touches(("salary",))) == (False, True)
