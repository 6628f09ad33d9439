"""Writes a form as multipart/form-data, streaming its files."""

import os
import secrets
from collections.abc import AsyncIterator
from typing import IO

from gateway.limits import CHUNK
from gateway.messages import Form

# Quotes and line breaks as browsers spell them; a backslash would escape the closing quote.
_ESCAPES = str.maketrans({'"': "%22", "\r": "%0D", "\n": "%0A", "\\": "\\\\"})


def encode_multipart(form: Form) -> tuple[str, int, AsyncIterator[bytes]]:
    """The content type, the length and the content."""
    boundary = secrets.token_hex(16)
    pieces: list[bytes | IO[bytes]] = []

    def part(name: str, more: str, content: bytes | IO[bytes]) -> None:
        head = (
            f'--{boundary}\r\nContent-Disposition: form-data; name="{name.translate(_ESCAPES)}"{more}\r\n\r\n'
        )
        pieces.extend([head.encode(errors="surrogateescape"), content, b"\r\n"])

    for name, value in form.fields:
        part(name, "", value.encode(errors="surrogatepass"))
    for upload in form.files:
        content_type = "".join(upload.content_type.splitlines())
        more = f'; filename="{upload.filename.translate(_ESCAPES)}"\r\nContent-Type: {content_type}'
        part(upload.name, more, upload.content)
    pieces.append(f"--{boundary}--\r\n".encode())
    length = sum(len(piece) if isinstance(piece, bytes) else piece.seek(0, os.SEEK_END) for piece in pieces)
    return f"multipart/form-data; boundary={boundary}", length, _stream(pieces)


async def _stream(pieces: list[bytes | IO[bytes]]) -> AsyncIterator[bytes]:
    for piece in pieces:
        if isinstance(piece, bytes):
            yield piece
            continue
        piece.seek(0)
        while chunk := piece.read(CHUNK):
            yield chunk
