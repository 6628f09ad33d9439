from contextlib import AsyncExitStack

import pytest

from tests.dialects.pocketbase.conftest import filled_pocketbase, pocketbase, site, start  # noqa: F401
from tests.support.streams import open_stream


@pytest.fixture
async def listen():
    """`await listen(client, *topics)` gives a stream that has subscribed."""
    async with AsyncExitStack() as stack:

        async def listen(client, *topics, at=None):
            stream = await stack.enter_async_context(open_stream(at or client.url))
            if topics:
                (await stream.subscribe(client, *topics)).expect(204)
            return stream

        yield listen
