"""config/workspaces.yaml in front of a real PocketBase."""

from itertools import count

import pytest

from tests.support.gateways import ROOT
from tests.tools.support import run
from tests.upstreams.pocketbase.server import PASSWORD, running_pocketbase
from tests.upstreams.pocketbase.teams import Records, add_user, backdate, define_workspaces

from . import batches

ROUTES = ROOT / "config" / "workspaces.yaml"
LATER = "2999-01-01 00:00:00.000Z"
NUMBERS = count()


@pytest.fixture(scope="module")
def cms(tmp_path_factory):
    with running_pocketbase(tmp_path_factory.mktemp("workspaces")) as server:
        define_workspaces(server)
        yield server


@pytest.fixture
async def gateway(cms, start_gateway):
    return await start_gateway(ROUTES, cms.url, {"CMS_KEY": cms.superuser_token})


class User:
    """A new user, with each collection as an attribute."""

    def __init__(self, gateway, cms, **values):
        name = f"user{next(NUMBERS)}"
        self.id = add_user(cms, name, **values)
        for collection in ("users", "spaces", "members", "projects", "shares", "tasks", "comments"):
            setattr(self, collection, Records(gateway, cms.tokens[name], collection))


async def made(records, **values):
    return (await records.create(**values)).expect(200).json["id"]


@pytest.fixture
async def team(gateway, cms):
    """A workspace with its owner, a member on the pro plan who leads a project, a member and a guest."""
    owner = User(gateway, cms)
    space = cms.create("spaces", name="Acme", owner=owner.id)["id"]
    lead, member = User(gateway, cms, plan="pro", phone="030 555 0123"), User(gateway, cms, plan="free")
    guest = User(gateway, cms)
    for user, role in ((lead, "member"), (member, "member"), (guest, "guest")):
        user.seat = cms.create("members", space=space, user=user.id, role=role, state="active")["id"]
    owner.space, lead.project = space, await made(lead.projects, name="Site", private=False, budget=10)
    return owner, lead, member, guest


def test_it_has_no_warning_and_no_open_way_across():
    result = run("check", "--isolation", "--strict", "-c", ROUTES)
    assert result.exit_code == 0, result.output
    assert "0 open, 3 accepted" in result.stdout


async def test_a_visitor_signs_up_and_cannot_choose_a_plan(gateway, cms):
    account = {"email": "new@example.com", "password": PASSWORD, "passwordConfirm": PASSWORD}
    key = await made(Records(gateway, None, "users"), **account, name="New", plan="pro")
    assert cms.stored("users", key).items() >= {"name": "New", "plan": ""}.items()


async def test_from_founding_a_workspace_to_leaving_it(gateway, cms):
    owner, joiner = User(gateway, cms), User(gateway, cms)
    space = await made(owner.spaces, name="Nova")
    project = await made(owner.projects, name="First")
    seat = await made(joiner.members, space=space, role="admin", state="active")
    assert cms.stored("members", seat).items() >= {"role": "guest", "state": "asked"}.items()
    (await joiner.projects.list()).expect(403)
    (await joiner.members.update(seat, state="active")).expect(403)
    assert await owner.users.ids() == {owner.id, joiner.id}

    (await owner.members.update(seat, state="active", role="admin")).expect(200)
    assert await joiner.projects.ids() == {project}
    (await joiner.members.update(seat, role="owner")).expect(403, "check_failed")
    (await joiner.spaces.update(space, owner=joiner.id)).expect(403)
    (await joiner.spaces.delete(space)).expect(403)
    assert (cms.stored("members", seat)["role"], cms.stored("spaces", space)["owner"]) == ("admin", owner.id)

    (await owner.members.delete(seat)).expect(204)
    (await joiner.projects.list()).expect(403)


async def test_another_workspace_is_out_of_reach(team, gateway, cms):
    owner, lead, *_ = team
    task = await made(lead.tasks, project=lead.project, due=LATER)
    rival = User(gateway, cms, plan="pro")
    space = await made(rival.spaces, name="Bolt")
    assert (await rival.spaces.ids(), await rival.users.ids()) == ({space}, {rival.id})
    for records in (rival.members, rival.projects, rival.shares, rival.tasks, rival.comments):
        assert await records.ids() == set()
    (await rival.tasks.update(task, title="Mine")).expect(404)
    (await rival.projects.delete(lead.project)).expect(404)
    (await rival.shares.create(project=lead.project, user=rival.id, access="edit")).expect(403)
    (await rival.members.create(space=space, user=lead.id, role="guest", state="active")).expect(403)
    assert await rival.users.ids() == {rival.id}
    assert cms.stored("tasks", task)["title"] == ""
    assert await owner.tasks.ids() == {task}


async def test_shares_decide_who_sees_a_project_and_what_hangs_from_it(team, cms):
    _, lead, member, guest = team
    task = await made(lead.tasks, project=lead.project, due=LATER)
    assert (await guest.tasks.ids(), await member.tasks.ids()) == (set(), {task})
    (await member.shares.create(project=lead.project, user=member.id, access="edit")).expect(403)
    await made(lead.shares, project=lead.project, user=guest.id, access="edit")
    (await member.tasks.update(task, done=True)).expect(403, "row_denied")  # The edit share is the guest's.
    assert await guest.tasks.ids() == {task}
    assert "budget" not in (await guest.projects.get(lead.project)).expect(200).json

    share = await made(lead.shares, project=lead.project, user=member.id, access="edit")
    (await member.tasks.update(task, done=True)).expect(200)
    (await lead.shares.delete(share)).expect(204)
    await made(lead.shares, project=lead.project, user=member.id, access="none")
    assert (await member.projects.ids(), await member.tasks.ids()) == (set(), set())


async def test_a_new_task_has_its_own_id_a_date_to_come_and_budget_left(team, cms):
    _, lead, *_ = team
    key = "offline00000001"
    assert await made(lead.tasks, id=key, project=lead.project, title="First", due=LATER) == key
    assert (await lead.tasks.create(id=key, project=lead.project, title="Second", due=LATER)).status >= 400
    (await lead.tasks.create(project=lead.project, due="2020-01-01 00:00:00.000Z")).expect(
        403, "check_failed"
    )
    (await lead.projects.update(lead.project, spent=10)).expect(200)
    (await lead.tasks.create(project=lead.project, due=LATER)).expect(403, "check_failed")
    assert [row["title"] for row in cms.rows("tasks") if row["project"] == lead.project] == ["First"]


async def test_private_projects_are_for_the_pro_plan(team, cms):
    _, lead, member, _ = team
    await made(lead.projects, private=True)
    assert await member.projects.ids() == {lead.project}
    assert (await member.users.update(member.id, plan="pro")).stripped == ["plan"]
    (await member.projects.create(private=True)).expect(403, "check_failed")
    assert cms.stored("users", member.id)["plan"] == "free"


async def test_a_guest_has_short_pages_masked_phones_and_15_minutes(team, cms):
    _, lead, member, guest = team
    assert (await member.users.get(lead.id)).json["phone"] == "030 555 0123"
    masked = (await guest.users.get(lead.id)).json["phone"]
    assert masked.endswith("0123") and "555" not in masked
    pages = [(await user.projects.list(perPage=200)).json["perPage"] for user in (guest, member)]
    assert pages == [50, 200]

    await made(lead.shares, project=lead.project, user=guest.id, access="view")
    comment = await made(guest.comments, task=await made(lead.tasks, project=lead.project, due=LATER))
    (await guest.comments.update(comment, text="Soon")).expect(200)
    backdate(cms, "comments", comment, minutes=16)
    (await guest.comments.update(comment, text="Late")).expect(403, "row_denied")
    assert cms.stored("comments", comment)["text"] == "Soon"


async def test_a_list_costs_no_more_for_more_rows_and_asks_for_no_seats(team, gateway, cms):
    _, lead, member, _ = team
    costs = []
    for rows in (1, 20):
        for _ in range(rows):
            project = cms.create("projects", space=team[0].space, lead=lead.id)["id"]
            cms.create("tasks", project=project)
        await member.tasks.ids()
        with gateway.recording() as requests:
            assert len(await member.tasks.ids()) >= rows
        costs.append(len(requests))
        assert not [each for each in requests if "/members/" in each.target or "/spaces/" in each.target]
    assert costs[0] == costs[1]


async def test_a_member_of_a_thousand_workspaces_lists_colleagues_and_tasks(gateway, cms, team):
    owner, lead, member, guest = team
    task, stranger = await made(lead.tasks, project=lead.project, due=LATER), User(gateway, cms)
    batches.allow_batches(cms)
    busy = User(gateway, cms)
    seat = {"user": busy.id, "role": "member", "state": "active"}
    for start in range(0, 1000, 25):
        spaces = [f"many{n:011}" for n in range(start, start + 25)]
        items = [batches.create(batches.records("spaces"), id=space) for space in spaces]
        items += [batches.create(batches.records("members"), space=space, **seat) for space in spaces]
        cms.call("POST", "batch", {"requests": items})
    cms.create("members", space=owner.space, **seat)

    assert await busy.tasks.ids() == {task}
    assert (await busy.users.get(stranger.id)).status == 404
    before = len(gateway.upstream_requests)
    assert await busy.users.ids() == {each.id for each in (busy, owner, lead, member, guest)}
    assert len(gateway.upstream_requests) - before <= 100  # A long list of ids takes several filters.
