"""Stands in for a real server, with the answers that it gave."""

import json
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import ClientSession, web
from yarl import URL

from bench.cases import Call, Failure, Seeded, Tenant, without_nonce
from tests.upstreams.process import HOST, free_port

_RECOMPUTED = {"connection", "content-length", "date", "keep-alive", "transfer-encoding", "accept-encoding"}

Answer = tuple[int, list[tuple[str, str]], bytes]


class Replay:
    """While `recording`, a new request goes on to the real server. Afterwards it is noted in `missed`."""

    def __init__(self, session: ClientSession, seeded: Seeded, recording: bool) -> None:
        self.seeded = seeded
        self.recording = recording
        self.received: list[Call] = []
        self.missed: list[str] = []
        self._session = session
        self._answers: dict[str, Answer] = {}

    @classmethod
    def load(cls, session: ClientSession, path: Path) -> "Replay":
        if not path.exists():
            raise Failure(f"There is no recording of {path.stem} yet. Run it once without --reuse.")
        (url, tenants, credential), answers = json.loads(path.read_text())
        replay = cls(session, Seeded(url, [Tenant(*each) for each in tenants], credential), recording=False)
        for key, (status, headers, body) in answers.items():
            replay._answers[key] = (status, [tuple(each) for each in headers], body.encode())
        return replay

    def save(self, path: Path) -> None:
        answers = {key: (*head, body.decode()) for key, (*head, body) in self._answers.items()}
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_text(json.dumps([self.seeded, answers]))
        unfinished.replace(path)

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[str]:
        runner, port = web.ServerRunner(web.Server(self._answer, access_log=None)), free_port()
        await runner.setup()
        await web.TCPSite(runner, HOST, port).start()
        try:
            yield f"http://{HOST}:{port}"
        finally:
            await runner.cleanup()

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        sent = await request.read()
        self.received.append(
            Call(request.method, request.raw_path, sent, request.headers.get("Authorization", ""))
        )
        # The credential is no part of the key: the servers answer every caller alike.
        key = without_nonce(f"{request.method} {request.raw_path} ".encode() + sent).decode()
        if key not in self._answers:
            if not self.recording:
                self.missed.append(key)
                return web.Response(status=500)
            self._answers.setdefault(key, await self._ask(request, sent))
        status, headers, body = self._answers[key]
        return web.Response(status=status, headers=headers, body=body)

    async def _ask(self, request: web.BaseRequest, body: bytes) -> Answer:
        url = URL(self.seeded.url + request.raw_path, encoded=True)
        headers = [each for each in request.headers.items() if each[0].lower() not in _RECOMPUTED]
        async with self._session.request(request.method, url, headers=headers, data=body or None) as reply:
            kept = [each for each in reply.headers.items() if each[0].lower() not in _RECOMPUTED]
            return reply.status, kept, await reply.read()
