"""`drain`: after SIGTERM readiness fails, and requests are still served for a time."""

import signal
import time

import pytest

from tests.http.scripted import OWN, page, response, scripted, token
from tests.runtime.support import until


@pytest.mark.parametrize("workers", [1, 2])
async def test_readiness_fails_while_requests_are_still_served(serve, workers):
    async with scripted() as upstream:
        upstream.answer(response(page(OWN)))
        gateway = serve(upstream.url, "drain: 4s", workers=workers)
        client = gateway.client(token("viewer"))
        (await client.get("/_gateway/ready")).expect(200)

        async def is_leaving():
            replies = [await client.get("/_gateway/ready") for _ in range(8)]
            return all(reply.status == 503 and "shutting down" in reply.text for reply in replies)

        signalled = time.monotonic()
        gateway.signal(signal.SIGTERM)
        await until(is_leaving)

        assert (await client.get("/_gateway/health")).expect(200).headers["Connection"] == "close"
        assert (await client.get("/api/categories")).expect(200).json["docs"] == [OWN]
        assert await gateway.exit_code() == 0
        assert time.monotonic() - signalled >= 4
