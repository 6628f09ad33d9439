"""Each recipe of docs/recipes.md, as it is printed, in front of a real PocketBase."""

import re
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.gateways import ROOT
from tests.tools.support import run, write
from tests.upstreams.pocketbase.server import field, relation, running_pocketbase
from tests.upstreams.pocketbase.teams import USERS, Records, add_user, backdate, open_users

INTRO, *SECTIONS = (ROOT / "docs" / "recipes.md").read_text().split("\n## ")


def block(text):
    (found,) = re.findall(r"```yaml\n(.*?)```", text, re.DOTALL)
    return found


RECIPES = {section.partition("\n")[0]: block(INTRO) + block(section) for section in SECTIONS}
ROLES = {"ann": "", "bob": "", "eve": "editor", "sue": "support"}


@pytest.fixture(scope="module")
def cms(tmp_path_factory):
    with running_pocketbase(tmp_path_factory.mktemp("recipes")) as server:
        open_users(server, field("role"))
        user = relation("user", USERS)
        team = relation("team", server.define("teams", [field("name")]))
        project = relation("project", server.define("projects", [team, field("name")]))
        server.define("notes", [relation("owner", USERS), field("text")])
        server.define("members", [team, user, field("role"), field("state")])
        server.define("shares", [project, user, field("access")])
        server.define("tasks", [project, field("title")])
        server.define("articles", [field("title"), field("release", "date")])
        created = field("created", "autodate", onCreate=True)
        server.define("comments", [relation("author", USERS), field("text"), created])
        server.define("customers", [team, *map(field, ("name", "phone", "address", "note"))])
        server.users = {name: add_user(server, name, role=role) for name, role in ROLES.items()}
        yield server


@pytest.fixture
def cook(cms, start_gateway):
    """`await cook(title, collection)` gives that collection's records as each user, and a guest, has them."""

    async def cook(title, collection):
        gateway = await start_gateway(RECIPES[title], cms.url, {"CMS_KEY": cms.superuser_token})
        return {name: Records(gateway, cms.tokens.get(name), collection) for name in (*ROLES, "guest")}

    return cook


def test_the_page_has_the_recipes_that_are_tested_here():
    tested = [name.removeprefix("test_") for name in globals() if name.startswith("test_")]
    assert [title.lower().replace(" ", "_") for title in RECIPES] == tested[2:]


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_has_no_warning_and_no_open_way_across(title, tmp_path):
    options = ["--isolation"] * ("tenant:" in RECIPES[title])
    env = {"CMS_URL": "http://127.0.0.1:1", "CMS_KEY": "key"}
    result = run(
        "check", "--strict", *options, "-c", write(tmp_path / "routes.yaml", RECIPES[title]), env=env
    )
    assert result.exit_code == 0, result.output


async def test_owner_only(cook, cms):
    notes = await cook("Owner only", "notes")
    key = (await notes["ann"].create(text="Mine", owner=cms.users["bob"])).expect(200).json["id"]
    assert (await notes["ann"].ids(), await notes["bob"].ids()) == ({key}, set())
    (await notes["bob"].update(key, text="His")).expect(404)
    (await notes["bob"].delete(key)).expect(404)
    (await notes["ann"].update(key, owner=cms.users["bob"])).expect(403, "check_failed")
    (await notes["ann"].update(key, text="Still mine")).expect(200)
    assert cms.stored("notes", key).items() >= {"owner": cms.users["ann"], "text": "Still mine"}.items()
    (await notes["ann"].delete(key)).expect(204)


async def test_team_by_table(cook, cms):
    red, blue = (cms.create("teams", name=name)["id"] for name in ("Red", "Blue"))
    ours, _ = (cms.create("projects", team=team)["id"] for team in (red, blue))
    cms.create("members", team=red, user=cms.users["ann"], role="lead", state="active")
    seat = cms.create("members", team=red, user=cms.users["bob"], role="reader", state="invited")["id"]
    projects = await cook("Team by table", "projects")
    seats = projects["ann"].of("members")
    (await projects["bob"].list()).expect(403)
    (await seats.update(seat, state="active")).expect(200)
    assert await projects["bob"].ids() == await projects["ann"].ids() == {ours}
    (await projects["bob"].of("members").update(seat, role="lead")).expect(403)
    assert cms.stored("members", seat)["role"] == "reader"
    (await seats.delete(seat)).expect(204)
    (await projects["bob"].list()).expect(403)


async def test_inherit_from_the_parent(cook, cms):
    shared, other = (cms.create("projects", name=name)["id"] for name in ("Shared", "Other"))
    for name, access in (("ann", "edit"), ("bob", "view")):
        cms.create("shares", project=shared, user=cms.users[name], access=access)
    cms.create("tasks", project=other)
    tasks = await cook("Inherit from the parent", "tasks")
    key = (await tasks["ann"].create(project=shared, title="Plan")).expect(200).json["id"]
    assert [await tasks[name].ids() for name in ("ann", "bob", "eve")] == [{key}, {key}, set()]
    (await tasks["bob"].create(project=shared)).expect(403, "check_failed")
    (await tasks["bob"].update(key, title="His")).expect(403, "row_denied")
    (await tasks["ann"].update(key, project=other)).expect(403)
    assert cms.stored("tasks", key).items() >= {"project": shared, "title": "Plan"}.items()
    (await tasks["ann"].update(key, title="Done")).expect(200)


async def test_public_after_a_date(cook, cms):
    past, future = ((datetime.now(UTC) + timedelta(hours=hours)).isoformat() for hours in (-1, 1))
    out, soon, undated = (cms.create("articles", release=when)["id"] for when in (past, future, ""))
    articles = await cook("Public after a date", "articles")
    assert await articles["guest"].ids() == await articles["ann"].ids() == {out}
    assert await articles["eve"].ids() == {out, soon, undated}
    (await articles["eve"].update(soon, release=past)).expect(200)
    assert await articles["guest"].ids() == {out, soon}


async def test_edit_for_15_minutes(cook, cms):
    comments = await cook("Edit for 15 minutes", "comments")
    key = (await comments["ann"].create(text="Frist")).expect(200).json["id"]
    (await comments["bob"].update(key, text="His")).expect(403, "row_denied")
    backdate(cms, "comments", key, minutes=10)
    (await comments["ann"].update(key, text="First")).expect(200)
    backdate(cms, "comments", key, minutes=16)
    late = await comments["ann"].update(key, text="Late", created=datetime.now(UTC).isoformat())
    late.expect(403, "row_denied")
    assert cms.stored("comments", key)["text"] == "First"


async def test_support_staff_with_masked_contact_data(cook, cms):
    contact = {"phone": "030 555 0123", "address": "1 Main Street"}
    teams = [cms.create("teams")["id"] for _ in range(2)]
    for number in range(21):
        cms.create("customers", team=teams[number % 2], name="Kim", **contact)
    customers = await cook("Support staff with masked contact data", "customers")
    (await customers["ann"].list()).expect(403)
    page = (await customers["sue"].list(perPage=100)).expect(200)
    assert (len(page.json["items"]), page.json["totalItems"]) == (20, 21)
    assert "555" not in "".join(row["phone"] for row in page.json["items"])
    seen = page.json["items"][0]
    assert (seen["name"], seen["phone"][-4:], seen["address"]) == ("Kim", "0123", "hidden")
    (await customers["sue"].list(filter="phone~'555'")).expect(403, "query_denied")
    (await customers["sue"].list(sort="address")).expect(403, "query_denied")
    (await customers["sue"].update(seen["id"], **seen | {"note": "Called"})).expect(200)
    assert cms.stored("customers", seen["id"]).items() >= (contact | {"note": "Called"}).items()
