"""`upstream.tls`, against an upstream that asks for a client certificate."""

import ssl

import pytest
import trustme
from aiohttp import ClientSession, web
from click.testing import CliRunner
from cryptography.hazmat.primitives import serialization

from gateway.cli import main
from gateway.config import load_settings
from gateway.runtime.server import running
from gateway.runtime.sockets import StartError
from gateway.tools.probe.reader import reading
from tests.support import notes
from tests.support.client import Client
from tests.support.gateways import write_routes
from tests.upstreams.process import HOST


@pytest.fixture
def authority(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    ours = authority.issue_cert("gateway.example")
    ours.cert_chain_pems[0].write_to_path("cert.pem")
    ours.private_key_pem.write_to_path("key.pem")
    ours.private_key_and_cert_chain_pem.write_to_path("both.pem")
    trustme.CA().issue_cert("gateway.example").private_key_and_cert_chain_pem.write_to_path("stranger.pem")
    key = serialization.load_pem_private_key(ours.private_key_pem.bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (tmp_path / "locked.pem").write_bytes(
        key.private_bytes(*form, serialization.BestAvailableEncryption(b"x"))
    )
    return authority


@pytest.fixture
async def url(authority, aiohttp_server):
    async def answer(request):
        if not (socket := web.WebSocketResponse()).can_prepare(request):
            return web.json_response(request.transport.get_extra_info("peercert")["subjectAltName"])
        await socket.prepare(request)
        await socket.send_str("hello")
        await socket.close()
        return socket

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.configure_trust(context)
    authority.issue_cert(HOST).configure_cert(context)
    app = web.Application()
    app.router.add_get("/open", answer)
    return f"https://{HOST}:{(await aiohttp_server(app, ssl=context)).port}"


def routes_file(directory, url, **tls):
    piece = {"upstream": {"url": url, "tls": tls}, "routes": [{"match": "GET /open", "allow": "public"}]}
    return write_routes(notes.routes(piece), directory)


@pytest.mark.parametrize("files", [{"cert": "cert.pem", "key": "key.pem"}, {"cert": "both.pem"}])
async def test_the_certificate_is_shown_on_every_connection(tmp_path, url, files):
    settings = load_settings(routes_file(tmp_path, url, ca="ca.pem", **files))

    async with running(settings) as gateway, ClientSession() as session:
        assert (await Client(gateway.url).get("/open")).expect(200).json == [["DNS", "gateway.example"]]
        async with session.ws_connect(f"{gateway.url}/open") as socket:
            assert await socket.receive_str() == "hello"
    async with reading(url, (), {}, settings.upstream.tls) as reader:
        assert (await reader.get(["open"])).status == 200


@pytest.mark.parametrize(
    "files", [{"ca": "ca.pem"}, {"ca": "ca.pem", "cert": "stranger.pem"}, {"cert": "both.pem"}]
)
async def test_without_trust_on_both_sides_the_answer_is_502_and_names_the_certificate(tmp_path, url, files):
    async with running(load_settings(routes_file(tmp_path, url, **files))) as gateway:
        assert "certificate" in (await Client(gateway.url).get("/open")).expect(502, "upstream_broken").text


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"cert": "missing.pem"}, "upstream.tls.cert: cannot read the file: No such file"),
        ({"ca": "key.pem"}, "upstream.tls.ca: the file holds no certificate"),
        ({"cert": "cert.pem", "key": "stranger.pem"}, "not a certificate and its key"),
        ({"cert": "cert.pem", "key": "locked.pem"}, "the key is encrypted"),
    ],
)
async def test_a_bad_file_fails_the_check_and_the_start(tmp_path, authority, files, cause):
    path = routes_file(tmp_path, f"https://{HOST}:1", **files)

    checked = CliRunner().invoke(main, ["check", "-c", str(path)])

    assert checked.exit_code == 1 and cause in checked.output
    with pytest.raises(StartError, match=cause):
        async with running(load_settings(path)):
            pass


@pytest.mark.parametrize(("name", "exit_code"), [("missing.pem", 1), ("ca.pem", 0)])
def test_a_missing_ssl_cert_file_is_reported(tmp_path, authority, name, exit_code):
    path = routes_file(tmp_path, f"https://{HOST}:1")

    checked = CliRunner().invoke(main, ["check", "--strict", "-c", str(path)], env={"SSL_CERT_FILE": name})

    assert checked.exit_code == exit_code
    assert ("SSL_CERT_FILE names missing.pem, which does not exist" in checked.output) == bool(exit_code)
