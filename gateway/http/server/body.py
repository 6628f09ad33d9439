"""Reads a request's body within the limits: JSON, a URL-encoded form, or multipart with spooled files."""

import asyncio
import os
import re
import time
import warnings
from collections.abc import AsyncIterator, Awaitable
from contextlib import ExitStack
from email.message import Message
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeVar

from aiohttp import BodyPartReader, MultipartReader, web

from gateway import jsonio
from gateway.errors import Reason, Refusal, malformed, over_limit
from gateway.http.client.capacity import BODY_VALUE_SIZE, Quota
from gateway.http.server.target import parse_pairs
from gateway.limits import CHUNK, KB, Limits
from gateway.messages import NO_BODY, Form, Upload

T = TypeVar("T")

IN_MEMORY = 256 * KB
_MAX_PARTS = 1000
_JSON_SUFFIX = re.compile(r"application/[a-z0-9._-]+\+json")
_SLOWEST_RATE = 1 * KB  # Bytes a second, on average, once idle_timeout has passed.

# Its warnings quote a part's headers, which are the client's to choose.
warnings.filterwarnings("ignore", module=r"aiohttp\.multipart")


class BodyReader:
    def __init__(
        self, request: web.BaseRequest, limits: Limits, quota: Quota, spooled: IO[bytes] | None = None
    ) -> None:
        """`spooled` holds the body, if it has been taken off the connection already."""
        self._request = request
        self._limits = limits
        self._quota = quota
        self._content: Any = request.content if spooled is None else _Replay(spooled)
        self._started = time.monotonic()
        self._received = 0
        self._values = 0
        self.values_limit = "json_values"  # Its name under `limits`.

    async def parse(
        self, spool: ExitStack, media_type: str = "application/json", takes_bare_file: bool = False
    ) -> Any:
        """JSON (also under a `+json` type), a Form or NO_BODY. Closing `spool` removes the form's files."""
        request = self._request
        if request.headers.get("Content-Encoding", "identity").lower() != "identity":
            raise malformed("A compressed request body is not accepted.")
        if takes_bare_file and request.content_type != "multipart/form-data":
            return await self._bare_file(spool)
        if (request.charset or "utf-8").lower() not in ("utf-8", "utf8"):
            raise malformed("A request body must be UTF-8.")
        if request.content_type == "multipart/form-data":
            return await self._multipart(spool)
        text = await self.read()
        if not text:
            return NO_BODY
        if request.content_type == "application/x-www-form-urlencoded":
            self._count(text.count(b"&") + 1)
            fields = parse_pairs(_decoded(text))
            for _, value in fields:
                self._count_inside(value)
            return Form(fields, multipart=False)
        self._count(jsonio.count_values(text, self._limits.json_values))
        if request.content_type in ("application/json", media_type):
            return jsonio.parse_input(text, self._limits, "The body")
        if not _JSON_SUFFIX.fullmatch(request.content_type):
            raise malformed(f"A body must be {media_type}, multipart/form-data or a URL-encoded form.")
        body = jsonio.parse_input(text, self._limits, "The body")
        if type(body) is not dict or "json-patch" in request.content_type:
            raise malformed("A body must be an object of fields. Patch operations cannot be judged.")
        return body

    def _count(self, values: int) -> None:
        """Before they are parsed."""
        self._values += values
        limit = getattr(self._limits, self.values_limit)
        if self._values > limit:
            raise over_limit("The body's number of values", self.values_limit, limit)
        self._quota.hold_parsed(values * BODY_VALUE_SIZE)

    def _count_inside(self, field: str) -> None:
        """A form's field may hold JSON, which a dialect then parses."""
        if field.lstrip("\ufeff \t\r\n").startswith(("[", "{")):
            self._count(jsonio.count_values(field.encode(), self._limits.json_values))

    async def read(self) -> bytes:
        chunks = []
        async for chunk in await self.chunks("json_body"):
            self._quota.hold(len(chunk))
            chunks.append(chunk)
        return b"".join(chunks)

    async def chunks(self, limit_name: str) -> AsyncIterator[bytes]:
        await self._begin(limit_name)
        return self._counted(limit_name)

    async def _counted(self, limit_name: str) -> AsyncIterator[bytes]:
        while not self._content.at_eof() and (chunk := await self._in_time(self._content.read(CHUNK))):
            self._received += len(chunk)
            self._check(self._received, limit_name)
            yield chunk

    async def _begin(self, limit_name: str) -> None:
        request = self._request
        self._check(request.content_length or 0, limit_name)
        is_waiting = request.headers.get("Expect", "").lower() == "100-continue"
        if is_waiting and self._content is request.content and (transport := request.transport):
            transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")

    def _check(self, size: int, limit_name: str) -> None:
        limit = getattr(self._limits, limit_name)
        if size > limit:
            raise over_limit("The size of the request body", limit_name, limit)

    async def _in_time(self, reading: Awaitable[T]) -> T:
        idle = self._limits.idle_timeout
        trickle = self._started + idle + self._received / _SLOWEST_RATE - time.monotonic()
        try:
            async with asyncio.timeout(min(idle, trickle)):
                return await reading
        except TimeoutError:
            message = f"The request body stalled or trickled past the limit idle_timeout ({idle:g} s)."
            raise Refusal(Reason.CLIENT_TIMEOUT, message) from None
        except OSError:  # The client has left.
            raise
        except Exception:  # aiohttp's parsers raise many kinds, some of them private.
            raise malformed("The request body is cut off or not well-formed.") from None

    async def _bare_file(self, spool: ExitStack) -> Form:
        """As if it had come in a form, under the name `file`."""
        headers = self._request.headers
        disposition = Message()
        disposition.set_raw("Content-Disposition", "file; " + headers.get("Content-Disposition", ""))
        if not (filename := disposition.get_filename()):
            raise malformed("An upload needs multipart, or a Content-Disposition header with a filename.")
        content = spool.enter_context(SpooledTemporaryFile(IN_MEMORY))  # noqa: SIM115
        async for chunk in await self.chunks("upload"):
            content.write(chunk)
            if content.tell() <= IN_MEMORY:
                self._quota.hold(len(chunk))
        return Form(files=[Upload("file", filename, self._request.content_type, content)])

    async def _multipart(self, spool: ExitStack) -> Form:
        await self._begin("upload")
        form, sizes = Form(), {"json_body": 0, "upload": 0}  # Of its text and of its files.
        try:
            reader = MultipartReader(self._request.headers, self._content)
        except (ValueError, AssertionError):
            raise malformed("The multipart body has no usable boundary.") from None
        while (part := await self._in_time(reader.next())) is not None:
            if not isinstance(part, BodyPartReader) or part.name is None:
                raise malformed("Each part of a multipart body needs a name, and cannot be multipart itself.")
            if "Content-Transfer-Encoding" in part.headers or "Content-Encoding" in part.headers:
                raise malformed("An encoded part of a multipart body is not accepted.")
            if len(form.fields) + len(form.files) >= _MAX_PARTS:
                raise over_limit("The number of parts", "of a multipart body", _MAX_PARTS)
            content = spool.enter_context(SpooledTemporaryFile(IN_MEMORY))  # noqa: SIM115
            is_file = part.filename is not None
            limit_name = "upload" if is_file else "json_body"
            while chunk := await self._in_time(part.read_chunk(CHUNK)):
                content.write(chunk)
                self._received += len(chunk)
                if not is_file or content.tell() <= IN_MEMORY:
                    self._quota.hold(len(chunk))
                sizes[limit_name] += len(chunk)
                self._check(sizes[limit_name], limit_name)
            content.seek(0)
            if part.filename:
                content_type = part.headers.get("Content-Type", "application/octet-stream")
                form.files.append(Upload(part.name, part.filename, content_type, content))
            elif not is_file:  # A browser sends a file part with no name where no file was chosen.
                form.fields.append((part.name, _decoded(content.read())))
                self._count(1)
                self._count_inside(form.fields[-1][1])
                content.close()
        return form


class _Replay:
    """A file, read as aiohttp reads a connection."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._size = file.seek(0, os.SEEK_END)
        file.seek(0)

    async def read(self, size: int = -1) -> bytes:
        return self._file.read(size)

    async def readline(self, **_: object) -> bytes:
        return self._file.readline(CHUNK)

    def unread_data(self, data: bytes) -> None:
        self._file.seek(-len(data), os.SEEK_CUR)

    def at_eof(self) -> bool:
        return self._file.tell() >= self._size


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        raise malformed("A form field is not UTF-8.") from None
