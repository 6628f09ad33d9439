"""One process's listeners, and the routes file that is in force behind them."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import NamedTuple

from aiohttp import web
from multidict import CIMultiDict

from gateway.engine.locks.file_locks import FileLocks
from gateway.engine.locks.table import Backend, Locks
from gateway.http.client.capacity import Capacity
from gateway.http.client.client import Upstream, UpstreamChannel
from gateway.http.client.service_credentials import ServiceCredentials
from gateway.http.client.tls import TlsError, tls_context
from gateway.http.server.counters import Counters, LocalCounters
from gateway.http.server.dispatcher import Dispatcher
from gateway.http.server.listener import listening
from gateway.http.server.services import Services
from gateway.http.server.streams.registry import Streams
from gateway.identity.provider import Link
from gateway.observe.metrics import Metrics
from gateway.observe.recorder import Recorder
from gateway.roles.backend import RoleBackend, open_backend
from gateway.roles.records import StoreError
from gateway.roles.resolver import RoleResolver
from gateway.runtime import dependencies
from gateway.runtime.sockets import StartError, bind, url_of
from gateway.runtime.tracing import traced_classes
from gateway.settings import Settings
from gateway.tasks import Tasks

log = logging.getLogger("gateway")

DRAIN_SECONDS = 25.0
_RETIRE_POLL = 0.25


class Inherited(NamedTuple):
    """What a supervisor hands a worker. The numbers are descriptors."""

    proxy: int
    admin: int | None
    lock_file: int
    folder: str  # For what the workers share.


class Gateway:
    dispatcher: Dispatcher
    url: str
    admin_url: str | None = None

    def __init__(self, backend: RoleBackend, folder: str | None, redis: str | None) -> None:
        self._backend = backend
        self.metrics = Metrics()
        self._recorder = Recorder(self.metrics)
        self._capacity = Capacity()
        self._locks = Locks()
        self._counters: Counters = LocalCounters()
        self._dispatcher_class, self._upstream_class = Dispatcher, Upstream
        self._streams = Streams(lambda: self.dispatcher.services, folder, redis)
        self._resources: AsyncExitStack | None = None
        self._retiring: set[asyncio.Task[None]] = set()

    @property
    def settings(self) -> Settings:
        return self.dispatcher.services.settings

    def handle(self, request: web.BaseRequest) -> Awaitable[web.StreamResponse]:
        return self.dispatcher.handle(request)

    async def share_locks(self, lock_file: int | None, redis: str | None, stack: AsyncExitStack) -> None:
        """Before the first `adopt`. Workers use the file even with Redis, which may fail."""
        backends: list[Backend] = [] if lock_file is None else [FileLocks(lock_file)]
        if redis:
            from gateway.engine.locks.redis_locks import RedisLocks  # redis-py takes memory.

            backends.append(await stack.enter_async_context(RedisLocks(redis, self._recorder.alarm)))
        self._locks = Locks(backends)

    def share_counters(self, redis: str, stack: AsyncExitStack) -> None:
        """Before the first `adopt`. It connects only once a request is counted."""
        from gateway.http.server.redis_counters import RedisCounters

        self._counters = counters = RedisCounters(redis, self._recorder.alarm)
        stack.push_async_callback(counters.close)

    def trace(self, stack: AsyncExitStack) -> None:
        """Before the first `adopt`."""
        self._dispatcher_class, self._upstream_class = traced_classes(stack)

    async def drain(self) -> None:
        """Gives a balancer the time to notice that readiness fails."""
        self._capacity.is_leaving = True
        if seconds := self.settings.drain:
            log.info("no longer ready; serving for another %g s", seconds)
            await asyncio.sleep(seconds)

    async def adopt(self, settings: Settings) -> None:
        """Puts the settings in force at one stroke. Requests under way finish under the old ones.

        Raises StartError, and then nothing has changed.
        """
        async with AsyncExitStack() as resources:
            dispatcher = self._dispatcher_class(await self._services(settings, resources), self._streams)
            try:
                await asyncio.to_thread(self._recorder.log_to, settings.decision_log)
            except OSError as error:
                raise StartError(f"cannot open the decision log: {error.strerror}") from None
            if self._resources:
                retiring = asyncio.create_task(_retire(self.dispatcher, self._resources))
                self._retiring.add(retiring)
                retiring.add_done_callback(self._retiring.discard)
            self.dispatcher, self._resources = dispatcher, resources.pop_all()
        self.metrics.shadowed.set(
            sum(collection.shadow for collection in settings.policy.collections.values())
        )

    async def _services(self, settings: Settings, resources: AsyncExitStack) -> Services:
        try:
            tls = tls_context(settings.upstream.tls)
        except TlsError as error:
            raise StartError(str(error)) from None
        upstream = self._upstream_class(settings.upstream.url, settings.limits, tls)
        resources.callback(upstream.close)
        await self._watch_dependencies(settings, upstream, resources)
        link = Link(
            settings.dialect,
            lambda headers: UpstreamChannel(upstream, CIMultiDict(headers)),
            self.settings.providers if self._resources else (),
        )
        for provider in settings.providers:
            provider.start(link)
            resources.push_async_callback(provider.stop)
        resolver = RoleResolver(settings, upstream, self._backend)
        resources.push_async_callback(resolver.close)
        return Services(
            settings, upstream, resolver, self._recorder, self._capacity, self._locks, self._counters
        )

    async def _watch_dependencies(
        self, settings: Settings, upstream: Upstream, resources: AsyncExitStack
    ) -> None:
        def channel(headers: Mapping[str, str]) -> UpstreamChannel:
            return UpstreamChannel(upstream, CIMultiDict(headers))

        earlier = self.dispatcher.services.upstream.credentials if self._resources else None
        credentials, tasks = ServiceCredentials(settings, self._recorder.alarm, earlier), Tasks()
        resources.push_async_callback(tasks.close)
        if credentials.by_value:
            upstream.credentials = credentials
            await credentials.check(channel)
            tasks.start(credentials.keep_alive(channel))
        tasks.start(dependencies.watch(self.metrics, self._backend, credentials))

    async def close(self) -> None:
        await self._streams.close()
        await asyncio.gather(*self._retiring)
        if self._resources:
            await self._resources.aclose()
        self._recorder.flush()
        await asyncio.to_thread(self._recorder.log_to, None)


async def _retire(dispatcher: Dispatcher, resources: AsyncExitStack) -> None:
    async with resources:
        await asyncio.sleep(_RETIRE_POLL)
        while dispatcher.in_flight:  # noqa: ASYNC110 (an event would cost every request)
            await asyncio.sleep(_RETIRE_POLL)


@asynccontextmanager
async def running(settings: Settings, inherited: Inherited | None = None) -> AsyncIterator[Gateway]:
    """Serves until the block ends, then lets the requests in flight finish. Raises StartError."""
    async with AsyncExitStack() as stack:
        if inherited:
            proxy = socket.socket(fileno=inherited.proxy)
            admin = socket.socket(fileno=inherited.admin) if inherited.admin else None
        else:
            proxy = stack.enter_context(bind(settings.listen))
            admin = stack.enter_context(bind(settings.admin_listen)) if settings.admin_listen else None
        folder = inherited.folder if inherited else None
        try:
            backend = open_backend(settings.roles, folder and f"sqlite:///{folder}/shared.sqlite")
            gateway = Gateway(await stack.enter_async_context(backend), folder, settings.roles.redis)
        except StoreError as error:
            raise StartError(str(error)) from None
        await gateway.share_locks(inherited.lock_file if inherited else None, settings.roles.redis, stack)
        if settings.roles.redis:
            gateway.share_counters(settings.roles.redis, stack)
        gateway.trace(stack)
        stack.push_async_callback(gateway.close)
        await gateway.adopt(settings)
        if admin:
            from gateway.admin.app import make_app  # Most deployments never need its imports.

            runner = web.AppRunner(make_app(lambda: gateway.dispatcher), access_log=None, shutdown_timeout=1)
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            await web.SockSite(runner, admin, backlog=socket.SOMAXCONN).start()
            gateway.admin_url = url_of(admin)
        await stack.enter_async_context(
            listening(proxy, gateway.handle, lambda: gateway.dispatcher.services, DRAIN_SECONDS)
        )
        gateway.url = url_of(proxy)
        if not inherited:
            gateway.metrics.loaded(good=True, is_reload=False)
            log_warnings(settings)
        yield gateway
        await gateway.drain()


def log_warnings(settings: Settings) -> None:
    for warning in settings.warnings:
        log.warning("%s", warning)
    names = [name for name, collection in settings.policy.collections.items() if collection.shadow]
    if settings.enforces_nothing:
        log.warning(
            "*** SHADOW MODE: NOTHING IS ENFORCED. Every request reaches the upstream as it came. ***"
        )
    elif names:
        log.warning("*** SHADOW MODE: NOTHING IS ENFORCED on %s. ***", ", ".join(names))


def announce(url: str, admin_url: str | None) -> None:
    log.info("listening on %s", url)
    if admin_url:
        log.info("admin listener on %s", admin_url)
