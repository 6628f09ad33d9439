import pytest

from tests.dialects.payload.site import docs, fields

PATH = "/api/globals/settings"


@pytest.fixture
async def webmaster(extend):
    site = await extend("""
        roles:
          webmaster:
            permissions:
              settings:
                read: { fields: [siteName, owner] }
                read_versions: true
                update: { fields: [siteName] }
    """)
    return site.holding("webmaster")


async def test_a_global_is_pruned(site):
    assert fields((await site.anonymous.get(PATH)).expect(200).json) - {"globalType"} == {"siteName"}
    assert (await site.root.get(PATH)).json["internalNotes"] == "SECRET settings"


async def test_an_update_needs_a_grant(site, payload):
    (await site.anonymous.post(PATH, {"siteName": "Ours"})).expect(401)
    (await site.vera.post(PATH, {"siteName": "Ours"})).expect(403, "action_denied")

    assert (await payload.stored("globals", "settings"))["siteName"] == "Example"


async def test_an_update_is_stripped_and_its_result_pruned(webmaster, payload, ids):
    reply = (await webmaster.post(PATH, {"siteName": "New", "internalNotes": "x", "owner": ids.nora})).expect(
        200
    )

    assert reply.stripped == ["internalNotes", "owner"]
    assert (reply.json["result"]["siteName"], reply.json["result"]["owner"]) == ("New", ids.root)
    assert "SECRET" not in reply.text
    stored = await payload.stored("globals", "settings")
    assert (stored["siteName"], stored["internalNotes"], stored["owner"]) == (
        "New",
        "SECRET settings",
        ids.root,
    )


async def test_a_global_that_was_never_saved_is_read_and_written(webmaster, payload):
    payload.sql("DELETE FROM settings")

    assert (await webmaster.get(PATH)).expect(200).json == {}
    (await webmaster.post(PATH, {"siteName": "First"})).expect(200)

    assert (await payload.stored("globals", "settings"))["siteName"] == "First"


async def test_its_versions_are_pruned(site, webmaster):
    listed = await webmaster.get(f"{PATH}/versions")
    [version] = docs(listed)
    single = (await webmaster.get(f"{PATH}/versions/{version['id']}")).expect(200)

    assert version["version"]["siteName"] == single.json["version"]["siteName"] == "Example"
    assert "SECRET" not in listed.text + single.text
    (await site.vera.get(f"{PATH}/versions")).expect(403, "action_denied")


async def test_a_restore_changes_only_what_the_caller_may(webmaster, payload):
    [first] = await payload.rows("globals/settings/versions")

    await payload.direct.post(PATH, {"siteName": "Second"})
    reply = (await webmaster.post(f"{PATH}/versions/{first['id']}")).expect(200)
    assert "SECRET" not in reply.text
    assert (await payload.stored("globals", "settings"))["siteName"] == "Example"

    await payload.direct.post(PATH, {"internalNotes": "Newer"})
    await webmaster.post(f"{PATH}/versions/{first['id']}")
    assert (await payload.stored("globals", "settings"))["internalNotes"] == "Newer"


async def test_a_global_is_not_a_collection(site):
    (await site.root.get("/api/settings")).expect(404, "unknown_route")
    (await site.root.get("/api/globals/posts")).expect(404, "unknown_route")


async def test_a_filter_on_versions_is_obeyed(site, payload):
    for name in ("First", "Second"):
        (await payload.direct.post(PATH, {"siteName": name})).expect(200)

    reply = await site.root.get(f"{PATH}/versions", where={"version.siteName": {"equals": "First"}})

    assert ([each["version"]["siteName"] for each in reply.json["docs"]], reply.json["totalDocs"]) == (
        ["First"],
        1,
    )
