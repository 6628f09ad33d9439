"""Starts the demo's servers, shows them at work, and stops them on a signal."""

import asyncio
import signal
import socket
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from importlib import resources
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp

from gateway.demo import content, display, live
from gateway.demo.pocketbase import SUPERUSER, DemoError, Running, failure, find_binary, running_pocketbase
from gateway.runtime.reloading import Reloader, load
from gateway.runtime.server import running
from gateway.settings import Address

HOST = "127.0.0.1"
_CALLERS = (("guest", None), ("editor: Alice of Acme", "alice"), ("admin: Dana", "dana"))


def run_demo(port: int, pocketbase_port: int, editor_port: int, bare: bool = False) -> None:
    """Blocks until a signal. Raises DemoError or StartError."""
    binary = find_binary()
    with TemporaryDirectory(prefix="gateway-demo-") as directory, suppress(asyncio.CancelledError):
        asyncio.run(_demo(binary, Path(directory), port, editor_port, pocketbase_port, bare))


async def _demo(
    binary: Path, directory: Path, port: int, editor_port: int, pocketbase_port: int, bare: bool
) -> None:
    _cancel_on_signals()
    async with AsyncExitStack() as stack:
        session = await stack.enter_async_context(aiohttp.ClientSession())
        address = f"{HOST}:{_free_port(pocketbase_port)}"
        pocketbase = await stack.enter_async_context(running_pocketbase(binary, directory, address, session))
        guest = content.Api(session, pocketbase.url)
        try:
            token = await guest.login("_superusers", SUPERUSER, pocketbase.password)
            await content.fill(content.Api(session, pocketbase.url, token))
            if bare:
                alice = await guest.login("users", content.USERS[0].email, content.PASSWORD)
                display.show_variables({"CMS": pocketbase.url, "SUPERUSER": token, "ALICE": alice})
            else:
                await _show_gateway(stack, session, pocketbase, directory, port, editor_port)
        except aiohttp.ClientError as error:
            raise DemoError(f"a request of the demo failed: {error}") from None
        if await pocketbase.process.wait() != 0:  # Ctrl-C reaches it too, and it then exits with 0.
            raise failure(directory)


async def _show_gateway(
    stack: AsyncExitStack,
    session: aiohttp.ClientSession,
    pocketbase: Running,
    directory: Path,
    port: int,
    editor_port: int,
) -> None:
    """Starts the gateway, which runs until the stack is closed."""
    routes = directory / "routes.yaml"
    template = resources.files(__package__).joinpath("routes.yaml").read_text()
    listen = Address(HOST, _free_port(port))
    editor = f"{HOST}:{_free_port(editor_port, besides=listen.port)}"
    routes.write_text(template.replace("${CMS_URL}", pocketbase.url).replace("${ADMIN_LISTEN}", editor))
    loaded = load(routes)
    gateway = await stack.enter_async_context(running(replace(loaded.settings, listen=listen)))

    await content.add_reviewer(gateway.dispatcher.services.resolver.service)
    tokens = await _log_in(session, gateway.url, directory)
    columns = await _ask_as_everyone(session, gateway.url, tokens)
    subscribers = {"guest": None, "Alice": tokens["alice"]}
    heard = await live.hear_a_change(session, gateway.url, tokens["dana"], subscribers)
    places = {
        "Gateway": gateway.url,
        "PocketBase": f"{pocketbase.url}/_/ ({SUPERUSER}, {pocketbase.password})",
        "Rules": f"{routes} (reloaded when you save it)",
    }
    reloader = Reloader(
        routes, loaded, gateway.metrics, lambda new: gateway.adopt(new.settings), asyncio.Event()
    )
    stack.callback(asyncio.create_task(reloader.watch()).cancel)
    display.show(columns, heard, gateway.url, f"http://{editor}", directory, places)


async def _log_in(session: aiohttp.ClientSession, url: str, directory: Path) -> dict[str | None, str]:
    tokens: dict[str | None, str] = {}
    for user in content.USERS:
        token = tokens[user.name] = await content.Api(session, url).login(
            "users", user.email, content.PASSWORD
        )
        (directory / user.name).write_text(f"Authorization: {token}\n")
    return tokens


async def _ask_as_everyone(
    session: aiohttp.ClientSession, url: str, tokens: dict[str | None, str]
) -> list[display.Column]:
    return [
        display.Column(
            heading, await content.Api(session, url, tokens.get(name)).call("GET", display.REQUEST)
        )
        for heading, name in _CALLERS
    ]


def _cancel_on_signals() -> None:
    """Only once: a second Ctrl-C must not cut the clean-up short."""
    task = asyncio.current_task()
    assert task is not None
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())


def _free_port(wanted: int, besides: int = 0) -> int:
    for port in (wanted, 0, 0):
        with suppress(OSError), socket.create_server((HOST, port)) as probe:
            if (found := int(probe.getsockname()[1])) != besides:
                return found
    raise DemoError(f"no port is free on {HOST}")
