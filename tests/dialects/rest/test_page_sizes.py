"""`max_page_size` in each style of paging."""

import pytest

from .site import example, ids, token
from .test_other_shapes import WRAPPED

NO_SIZE = WRAPPED | {"paging": WRAPPED["paging"] | {"size_param": ""}}


@pytest.mark.parametrize("style", [WRAPPED, NO_SIZE], ids=["offset", "no size"])
async def test_a_page_by_offset(start_gateway, django, style):
    notes = {"path": "/v2/wrapped", "trailing_slash": False, "filterable": {}, **style}
    routes = example("django-rest", permissions={"notes": {"read": True}}, collections={"notes": notes})
    routes["roles"]["member"]["max_page_size"] = 2
    client = (await start_gateway(routes, django.url)).client(token("member"))
    for query, rows in (("", [1, 2]), ("offset=24&limit=50", [25, 26])):
        assert ids((await client.get(f"/v2/wrapped?{query}")).expect(200).json["data"]) == rows
