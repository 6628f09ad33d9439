"""Refuses a PocketBase before 0.23, which has another schema and reads a body's keys in other ways."""

from gateway.errors import upstream_broken
from gateway.messages import Channel, Reply, UpstreamRequest

TOO_OLD = "This PocketBase is older than 0.23, where the gateway cannot enforce its rules. Upgrade it."
# No route gives the version. This one gives an error, whose form changed in 0.23.
PROBE_PATH = ("api", "collections", "gateway_probe_0", "records")


def is_too_old(error: Reply) -> bool:
    return type(error.data) is dict and error.data.get("code") == error.status and "status" not in error.data


class Release:
    def __init__(self) -> None:
        self.is_supported = False  # Once it is, it stays so: the data cannot go back.

    async def require_supported(self, channel: Channel) -> None:
        if self.is_supported:
            return
        reply = await channel.send(UpstreamRequest("GET", PROBE_PATH, look_up=True))
        if is_too_old(reply):
            raise upstream_broken(TOO_OLD)
        if reply.status >= 500 or reply.is_text:
            raise upstream_broken(f"PocketBase failed to tell its release (status {reply.status}).")
        self.is_supported = True
