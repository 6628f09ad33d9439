"""A kept-alive connection never hands one caller's reply to another, be it pruned or streamed."""

import asyncio
import datetime
import ipaddress
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.http.scripted import CHUNKED, OPEN_ROUTES, OWN, page, reset, response, scripted, token
from tests.runtime.support import until
from tests.upstreams.process import HOST

both_paths = pytest.mark.parametrize("path", ["/api/categories", "/open"], ids=["pruned", "streamed"])

KEPT = response(page(OWN), keep_alive=True)
LAST = response(page(OWN))
STRAYS = {
    "a reply": response(page(OWN | {"name": "SECRET"}), keep_alive=True),
    "half a reply": response(page(OWN | {"name": "SECRET"}), keep_alive=True)[:-9],
    "half a head": b"HTTP/1.1 200 OK\r\nSet-Cookie: session=SECRET\r\nX-Rest: ",
    "half a word": b"HTT",
    "hints": b"HTTP/1.1 103 Early Hints\r\nLink: SECRET\r\n\r\n",
}


async def gets_its_own_reply(gateway, path):
    reply = (await gateway.client(token("viewer")).get(path)).expect(200)
    assert reply.json["docs"] == [OWN]
    assert "SECRET" not in str(reply.headers)


@both_paths
@pytest.mark.parametrize(
    "reply",
    [
        KEPT,
        CHUNKED + b"%x\r\n%s\r\n0\r\n\r\n" % (len(page(OWN)), page(OWN)),
        b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: SECRET\r\n\r\n" + KEPT,
    ],
    ids=["plain", "chunked", "after 1xx"],
)
async def test_a_clean_connection_is_used_again(gateway, upstream, path, reply):
    upstream.answer(reply)
    for _ in range(10):
        await gets_its_own_reply(gateway, path)

    assert upstream.connections < 10
    upstream.calls[-1].writer.close()


@both_paths
async def test_an_idle_connection_is_closed(gateway, upstream, path):
    upstream.answer(KEPT)
    await gets_its_own_reply(gateway, path)

    await until(upstream.calls[0].reader.at_eof)


@both_paths
@pytest.mark.parametrize("stray", STRAYS)
@pytest.mark.parametrize("late", [False, True], ids=["with the reply", "later"])
async def test_bytes_that_nobody_asked_for_end_the_connection(gateway, upstream, path, stray, late):
    upstream.answer(KEPT if late else KEPT + STRAYS[stray])
    await gets_its_own_reply(gateway, path)
    if late:
        await upstream.calls[0].send(STRAYS[stray])
        (await gateway.client().get("/_gateway/health")).expect(200)  # By now it has read them.

    upstream.answer(LAST)
    await gets_its_own_reply(gateway, path)

    assert (len(upstream.calls), upstream.connections) == (2, 2)


@both_paths
async def test_a_reply_that_comes_after_its_timeout_reaches_nobody(impatient, upstream, path):
    release = upstream.hold(STRAYS["a reply"])
    (await impatient.client(token("viewer")).get(path)).expect(504)
    upstream.answer(LAST)

    release.set()

    await gets_its_own_reply(impatient, path)
    assert upstream.connections == 2


async def test_the_unread_body_of_a_head_request_reaches_nobody(gateway, upstream):
    inner = STRAYS["a reply"]
    upstream.answer(response(inner, keep_alive=True).removesuffix(inner))
    (await gateway.client().head("/open")).expect(200)
    upstream.calls[0].writer.write(inner)

    upstream.answer(LAST)

    await gets_its_own_reply(gateway, "/open")


@both_paths
@pytest.mark.parametrize("ending", [asyncio.StreamWriter.close, reset])
async def test_a_read_survives_a_connection_that_closes_as_it_is_used(gateway, upstream, path, ending):
    async def close_the_kept_one(call):
        if call.writer is upstream.calls[0].writer:
            ending(call.writer)
        else:
            await call.send(LAST)

    upstream.answer(KEPT)
    await gets_its_own_reply(gateway, path)
    upstream.script = close_the_kept_one

    await gets_its_own_reply(gateway, path)


@both_paths
async def test_concurrent_callers_get_their_own_replies_while_connections_fail(gateway, upstream, path):
    async def echo(call):
        id, turn = call.head.partition(b"X-Request-Id: ")[2].split()[0].decode(), len(upstream.calls)
        reply = response(page(OWN | {"name": id}), keep_alive=True)
        await call.send(b"HTTP/1.1 103 Early Hints\r\n\r\n" * (turn % 3) + reply[:50])
        await asyncio.sleep(turn % 4 / 1000)
        await call.send(reply[50:] + (STRAYS["a reply"] if turn % 7 == 0 else b""))
        if turn % 5 == 0:
            call.writer.close()

    async def caller(number):
        for id in (f"caller-{number}-{turn}" for turn in range(20)):
            reply = await gateway.client(token("viewer")).get(path, headers={"X-Request-Id": id})
            if reply.status != 502 or path != "/open":  # A streamed read is sent again once only.
                assert reply.expect(200).json["docs"] == [OWN | {"name": id}]

    upstream.script = echo

    await asyncio.gather(*map(caller, range(15)))

    for call in upstream.calls:
        call.writer.close()


def certificate(path, address):
    """Saves a self-signed certificate with its key, and gives a server's context for it."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string(f"CN={path.stem}"), datetime.timedelta(days=1)
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(signed.public_bytes(pem) + secret)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return context


async def test_an_https_upstream(serve, tmp_path):
    async with scripted(tls=certificate(tmp_path / "cms.pem", HOST)) as upstream:
        gateway = serve(upstream.url, OPEN_ROUTES, env={"SSL_CERT_FILE": str(tmp_path / "cms.pem")})
        before = gateway.descriptors()
        upstream.answer(KEPT)

        for path in ["/api/categories", "/open"] * 5:
            await gets_its_own_reply(gateway, path)
        (await gateway.client().post("/open", data=b"x" * 900_000)).expect(200)

        assert upstream.connections < 10
        await until(lambda: gateway.descriptors() <= before)


@pytest.mark.parametrize(("address", "trusted"), [(HOST, "other.pem"), ("127.0.0.2", "cms.pem")])
async def test_an_https_upstream_with_the_wrong_certificate_gets_nothing(serve, tmp_path, address, trusted):
    certificate(tmp_path / "other.pem", HOST)
    async with scripted(tls=certificate(tmp_path / "cms.pem", address)) as upstream:
        gateway = serve(upstream.url, OPEN_ROUTES, env={"SSL_CERT_FILE": str(tmp_path / trusted)})

        for path in ("/api/categories", "/open"):
            reply = await gateway.client(token("viewer")).get(path)
            assert "certificate" in reply.expect(502, "upstream_broken").text

        assert upstream.calls == []


@pytest.mark.parametrize("status", [204, 304])
async def test_a_status_without_a_body_is_whole_whatever_its_length(impatient, upstream, status):
    upstream.answer(response(b"12345", status=status, keep_alive=True)[:-5])

    for _ in range(2):
        assert (await impatient.client().get("/open")).expect(status).body == b""

    assert upstream.connections == 1
    upstream.calls[-1].writer.close()


async def test_a_relayed_body_of_no_stated_length_goes_in_chunks(gateway, upstream):
    async def echo(call):
        await call.send(response(await call.reader.readuntil(b"0\r\n\r\n")))

    async def body():
        yield b"a piece"

    upstream.script = echo

    assert (await gateway.client().post("/open", data=body())).body == b"7\r\na piece\r\n0\r\n\r\n"
    assert b"Transfer-Encoding: chunked" in upstream.calls[0].head
