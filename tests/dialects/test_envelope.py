"""Finding the rows in a reply, dropping strange keys, withholding and recounting."""

from dataclasses import replace

import pytest
from multidict import CIMultiDict

from gateway.dialects.layout import SCALARS, Envelope, Layout
from gateway.errors import Refusal
from gateway.messages import Reply

ROW, OTHER = {"id": 1}, {"id": 2}
ONE = Envelope(("row",))
PAGE = Envelope(("rows",), (list,), total=("meta", "total"), page_size=("size",), page_count=("pages",))


def withheld(envelope, data, shown):
    class Fixed(Layout):
        def envelope(self, plan, reply):
            return envelope

    Fixed().withhold(None, Reply(200, CIMultiDict(), data), shown)
    return data


@pytest.mark.parametrize(
    ("kept", "harmless", "left"),
    [
        ([], (), {}),
        ([], SCALARS, {"took": 3}),
        ([("meta", "total")], SCALARS, {"took": 3, "meta": {"total": 1}}),
        ([("included",), ("took", "ms")], (), {"included": [OTHER]}),
    ],
)
def test_only_known_keys_stay_beside_the_rows(kept, harmless, left):
    data = {"rows": [ROW], "included": [OTHER], "took": 3, "meta": {"total": 1, "all": 9}}

    assert replace(PAGE, kept=kept, harmless=harmless).rows_in(data) == [ROW]
    assert data == {"rows": [ROW], **left}


@pytest.mark.parametrize("data", [None, [ROW], {}, {"rows": ROW}, {"rows": [ROW, 2]}, {"rows": [[ROW]]}])
def test_another_shape_is_502(data):
    with pytest.raises(Refusal) as raised:
        PAGE.rows_in(data)

    assert raised.value.status == 502


def test_a_withheld_row_leaves_the_list_and_its_counts():
    data = {"rows": [ROW, OTHER], "meta": {"total": 5}, "size": 2, "pages": 3}

    assert withheld(PAGE, data, [False, True]) == {
        "rows": [OTHER],
        "meta": {"total": 4},
        "size": 2,
        "pages": 2,
    }


def test_a_single_withheld_row_is_null_or_404():
    assert withheld(replace(ONE, is_nullable=True), {"row": ROW}, [False]) == {"row": None}
    with pytest.raises(Refusal) as raised:
        withheld(ONE, {"row": ROW}, [False])

    assert raised.value.status == 404
