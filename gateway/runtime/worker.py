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
    async with AsyncExitStack() as stack:
        await process.until_stopped(signals, _obey(stack, signals))


async def _obey(stack: AsyncExitStack, signals: process.Signals) -> None:
    """Each order is a routes file's content; each answer is null, or why the file was refused."""
    orders, answers = await asyncio.open_connection(sock=socket.socket(fileno=int(sys.argv[1])), limit=GB)
    stack.callback(answers.close)
    path, *inherited = jsonio.loads(await orders.readline())
    gateway: Gateway | None = None
    with suppress(ConnectionError):
        while order := await orders.readline():
            problem = None
            try:
                content = bytes.fromhex(order.decode())
                settings = await asyncio.to_thread(load_settings, Path(path), content=content)
                if gateway:
                    await gateway.adopt(settings)
                else:
                    gateway = await stack.enter_async_context(running(settings, Inherited(*inherited)))
            except (ConfigError, StartError) as error:
                problem = str(error)
            answers.write(jsonio.dumps(problem) + b"\n")
            if gateway is None:
                break
    signals.stop.set()


if __name__ == "__main__":
    process.run(work)
