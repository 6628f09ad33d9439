"""One of several workers. The supervisor starts it with the descriptor of a socket to take orders from."""

import asyncio
import socket
import sys
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from gateway import jsonio
from gateway.config import ConfigError, load_settings
from gateway.limits import GB
from gateway.runtime import process
from gateway.runtime.server import Gateway, Inherited, running
from gateway.runtime.sockets import StartError


async def work(signals: process.Signals) -> None:
    orders, answers = await asyncio.open_connection(sock=socket.socket(fileno=int(sys.argv[1])), limit=GB)
    async with AsyncExitStack() as stack:
        await process.until_stopped(signals, _obey(orders, answers, stack, signals))


async def _obey(
    orders: asyncio.StreamReader,
    answers: asyncio.StreamWriter,
    stack: AsyncExitStack,
    signals: process.Signals,
) -> None:
    """Each order is a routes file's content; each answer is null, or why the file was refused."""
    start = jsonio.loads(await orders.readline())
    proxy, *admin = (socket.socket(fileno=descriptor) for descriptor in start["sockets"])
    inherited = Inherited(proxy, admin[0] if admin else None, start["shared_store"], start["lock_file"])
    gateway: Gateway | None = None
    with suppress(ConnectionError):
        while order := await orders.readline():
            problem = None
            try:
                content = bytes.fromhex(order.decode())
                settings = await asyncio.to_thread(load_settings, Path(start["path"]), content=content)
                if gateway:
                    await gateway.adopt(settings)
                else:
                    gateway = await stack.enter_async_context(running(settings, inherited))
            except (ConfigError, StartError) as error:
                problem = str(error)
            answers.write(jsonio.dumps(problem) + b"\n")
            if gateway is None:
                break
    signals.stop.set()


if __name__ == "__main__":
    process.run(work)
