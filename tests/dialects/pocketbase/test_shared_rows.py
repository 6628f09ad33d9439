"""`$can` of a write, on a row that is in several tenants."""

import pytest

from tests.upstreams.pocketbase.server import field, relation, running_pocketbase
from tests.upstreams.pocketbase.teams import USERS, Records, add_user, open_users

from .batches import allow_batches, failure, records, send, update

ROUTES = """
version: 1
upstream: { url: "${CMS_URL}", dialect: pocketbase }
auth:
  - { upstream: { ttl: 30s }, collection: users, user: id }
role_sources:
  - memberships: { collection: members, user: user, tenant: team, roles: role }
collections:
  users: { auth: true }
  teams: { tenant: id }
  kits: { tenant: teams, relations: { teams: teams } }
  boxes: { tenant: kit.teams, relations: { kit: kits } }
  sites: { tenant: team, relations: { team: teams } }
  tours: { tenant: sites.team, relations: { sites: sites } }
  notes: { tenant: team, relations: { team: teams, kit: kits, box: boxes, tour: tours } }
roles:
  viewer:
    permissions: { kits: { read: true }, boxes: { read: true }, tours: { read: true } }
  editor:
    inherits: [viewer]
    permissions:
      kits: { update: true }
      boxes: { update: true }
      tours: { update: true }
      notes: { read: READ, update: { filter: { LINK: { $can: update } } } }
"""


@pytest.fixture(scope="module")
def cms(tmp_path_factory):
    with running_pocketbase(tmp_path_factory.mktemp("shared")) as server:
        open_users(server)
        allow_batches(server)
        name, teams = field("name"), server.define("teams", [field("name")])
        team = relation("team", teams)
        server.define("members", [team, relation("user", USERS), field("role")])
        kit = relation("kit", server.define("kits", [relation("teams", teams, 9), name]))
        box = relation("box", server.define("boxes", [kit, name]))
        sites = relation("sites", server.define("sites", [team]), 9)
        tour = relation("tour", server.define("tours", [sites, name]))
        server.define("notes", [team, kit, box, tour, name])

        def add(collection, **values):
            return server.create(collection, **values)["id"]

        home, other = add("teams"), add("teams")
        for who, abroad in (("ann", "viewer"), ("bob", "editor")):
            user = add_user(server, who)
            add("members", team=home, user=user, role="editor")
            add("members", team=other, user=user, role=abroad)
        server.notes = []
        for owners in ([home], [home, other]):
            key = add("kits", teams=owners)
            tours = add("tours", sites=[add("sites", team=each) for each in owners])
            server.notes.append(
                server.create("notes", team=home, kit=key, box=add("boxes", kit=key), tour=tours)
            )
        yield server


LINKS = {"kit": "kits", "box": "boxes", "tour": "tours"}


@pytest.mark.parametrize("link", LINKS)
async def test_a_list_follows_the_right_to_write(cms, start_gateway, link):
    routes = ROUTES.replace("READ", "{ filter: { LINK: { $can: update } } }").replace("LINK", link)
    gateway, (own, shared) = await start_gateway(routes, cms.url), cms.notes
    ann, bob = (Records(gateway, cms.tokens[who], "notes") for who in ("ann", "bob"))
    assert (await ann.of(LINKS[link]).update(shared[link], name="x")).status == 403
    assert await ann.ids() == {own["id"]}
    assert (await ann.get(shared["id"])).status == 404
    assert (await bob.of(LINKS[link]).update(shared[link], name="x")).status == 200
    assert await bob.ids() == {own["id"], shared["id"]}


@pytest.mark.parametrize("link", LINKS)
async def test_a_write_follows_it_too(cms, start_gateway, link):
    gateway = await start_gateway(ROUTES.replace("READ", "true").replace("LINK", link), cms.url)
    own, shared = cms.notes
    ann, bob = (Records(gateway, cms.tokens[who], "notes") for who in ("ann", "bob"))
    before = cms.stored("notes", shared["id"])
    assert (await ann.update(shared["id"], name="ann")).reason == "row_denied"
    items = [
        update(own[link], records(LINKS[link]), name=link),
        update(shared["id"], records("notes"), name="ann"),
    ]
    reply = await send(gateway.client(headers={"Authorization": cms.tokens["ann"]}), *items)
    assert failure(reply) == (1, 403, "row_denied")
    assert cms.stored("notes", shared["id"]) == before
    assert (await ann.update(own["id"], name=link)).status == 200
    assert (await bob.update(shared["id"], name=link)).status == 200
