"""Uploads and downloads."""

import asyncio

from tests.support.client import Client
from tests.support.gateways import COMMAND
from tests.upstreams.pocketbase.blog import ALICE, BOB, DRAFT, LIVE
from tests.upstreams.process import HOST, free_port, serving

from .site import EXAMPLE, POSTS, USERS, example, form


async def upload(site, id):
    """The paths of a new cover and a new contract."""
    parts = form(("cover", b"picture"), ("contracts+", b"terms"))
    post = (await site.olga.patch(f"{POSTS}/{id}", data=parts)).expect(200).json
    return [
        f"/api/files/{post['collectionId']}/{id}/{name}" for name in (post["cover"], post["contracts"][-1])
    ]


async def test_a_download_with_no_credential_is_judged_as_public(site, pocketbase):
    (published, _), (unpublished, _) = await upload(site, LIVE), await upload(site, DRAFT)
    pocketbase.alter("posts", viewRule=None)
    assert (await pocketbase.direct.get(unpublished)).body == b"picture"
    (await site.guest.get(unpublished)).expect(404, "not_found")
    reply = await site.guest.get(published, download=1)
    assert reply.body == b"picture" and "attachment" in reply.headers["Content-Disposition"]
    assert reply.headers["Cache-Control"].startswith("max-age=")
    assert "Authorization" in reply.headers["Vary"]


async def test_a_file_needs_its_own_field(site, pocketbase):
    cover, contract = await upload(site, LIVE)
    pocketbase.update("posts", LIVE, title=contract.rpartition("/")[2])
    assert (await site.vera.get(cover)).body == b"picture"
    (await site.vera.get(contract)).expect(404, "not_found")
    assert (await site.alice.get(contract)).body == b"terms"


async def test_a_file_follows_the_when_of_its_field(site, start):
    (published, _), (unpublished, _) = await upload(site, LIVE), await upload(site, DRAFT)
    conditional = await start(example(read={"fields": {"when": {"cover": {"status": "published"}}}}))
    assert (await conditional.alice.get(published)).body == b"picture"
    (await conditional.alice.get(unpublished)).expect(404, "not_found")


async def test_a_file_token_stands_for_whoever_obtained_it(site, pocketbase):
    _, contract = await upload(site, DRAFT)
    pocketbase.alter("posts", viewRule="@request.auth.id != ''")
    tokens = {
        name: (await getattr(site, name).post("/api/files/token")).json["token"] for name in ("alice", "carl")
    }
    assert (await site.guest.get(contract, token=tokens["alice"])).body == b"terms"
    (await site.guest.get(contract, token=tokens["carl"])).expect(404, "not_found")
    unseen = await pocketbase.direct.post(
        "/api/files/token", headers={"Authorization": pocketbase.tokens["bob"]}
    )
    (await site.guest.get(contract, token=unseen.json["token"])).expect(404, "not_found")
    assert (await site.guest.get(POSTS, token=tokens["alice"])).json["totalItems"] == 3
    (await site.guest.post("/api/files/token")).expect(401, "credential_required")


async def test_public_files_need_no_permission(site):
    user = (await site.alice.patch(f"{USERS}/{ALICE}", data=form(("avatar", _GIF)))).expect(200).json
    assert (await site.guest.get(f"/api/files/_pb_users_auth_/{ALICE}/{user['avatar']}")).body == _GIF


_GIF = b"GIF89a\x01\x00\x01\x00\x00\x00\x00,\x00\x00\x00\x00\x01\x00\x01\x00\x00\x02\x00;"


async def test_a_download_needs_file_fields(start):
    routes = example()
    del routes["collections"]["posts"]["file_fields"]
    site = await start(routes)
    cover, _ = await upload(site, LIVE)
    assert "file_fields" in (await site.olga.get(cover)).expect(403, "unsupported").text


async def test_an_upload_or_a_removal_is_a_write_of_the_field(site, start, pocketbase):
    await upload(site, DRAFT)
    before = pocketbase.stored("posts", DRAFT)["contracts"]
    narrow = await start(example(read=True, update={"fields": ["title"]}))
    for part in (("contracts", b"x"), ("contracts+", b"x"), ("+contracts", b"x"), ("contracts-", before[0])):
        assert (await narrow.alice.patch(f"{POSTS}/{DRAFT}", data=form(part))).stripped == ["contracts"]
        assert pocketbase.stored("posts", DRAFT)["contracts"] == before
    parts = form(("contracts-", before[0]), ("contracts+", b"x"), ("contracts+", b"y"))
    after = (await site.alice.patch(f"{POSTS}/{DRAFT}", data=parts)).json["contracts"]
    assert len(after) == 2 and before[0] not in after


async def test_a_check_on_a_file_field_sees_the_upload(start):
    rule = {"check": {"cover": {"$exists": True}, "contracts": {"$exists": False}}}
    site = await start(example(read=True, create=rule))
    (await site.alice.post(POSTS, {"title": "x"})).expect(403, "check_failed")
    (await site.alice.post(POSTS, data=form(("cover", b"x"), ("contracts", b"x")))).expect(
        403, "check_failed"
    )
    assert (await site.alice.post(POSTS, data=form(("cover", b"x")))).expect(200).json["cover"]


async def test_a_file_name_does_not_stand_in_for_a_checked_value(site, pocketbase):
    data = form(("author", BOB))
    data.add_field("author", b"x", filename=ALICE)
    assert "file_fields" in (await site.alice.patch(f"{POSTS}/{DRAFT}", data=data)).expect(400).text
    assert pocketbase.stored("posts", DRAFT)["author"] == ALICE


async def test_a_file_that_pocketbase_ignores_passes_no_check(start, pocketbase):
    site = await start(example(read=True, create={"check": {"cover": {"$exists": True}}}))
    for key in ("cover-", "cover:autogenerate"):
        (await site.alice.post(POSTS, data=form((key, b"x")))).expect(403, "check_failed")
    assert len(pocketbase.rows("posts")) == 5
    assert (await site.alice.post(POSTS, data=form(("cover+", b"x")))).expect(200).json["cover"]


async def test_an_upload_yields_to_a_forced_value(start, pocketbase):
    site = await start(example(read=True, create={"set": {"cover": None}}))
    reply = await site.alice.post(POSTS, data=form(("cover", b"x"), ("contracts", b"x")))
    post = pocketbase.stored("posts", reply.expect(200).json["id"])
    assert (reply.stripped, post["cover"], len(post["contracts"])) == (["cover"], "", 1)


async def test_a_file_token_works_on_every_worker(site, pocketbase, tmp_path):
    _, contract = await upload(site, DRAFT)
    port = free_port()
    command = [COMMAND, "serve", "-c", EXAMPLE, "--listen", f"{HOST}:{port}", "--workers", "2"]
    env = {"CMS_URL": pocketbase.url}
    with serving(command, port=port, log=tmp_path / "gateway.log", cwd=tmp_path, env=env) as server:
        guest, alice = Client(server.url), Client(server.url, {"Authorization": pocketbase.tokens["alice"]})
        token = (await alice.post("/api/files/token")).expect(200).json["token"]
        # Each request is a new connection, so this many reach both workers.
        replies = await asyncio.gather(*(guest.get(contract, token=token) for _ in range(30)))
        assert {reply.body for reply in replies} == {b"terms"}
        (await guest.get(contract)).expect(404, "not_found")
