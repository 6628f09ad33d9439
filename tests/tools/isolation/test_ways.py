"""Each kind of way across, beside the nearest policy that has none."""

import pytest

from .support import collection, open_ways, role, routes

ALL = "all_tenants: true"
COMMENTS = collection("comments: { relations: { post: posts, author: users } }")
IN_TENANT = "{ filter: { post.org: $CURRENT_TENANT } }"
PUBLIC_POSTS = "roles: { guest: { public: true, permissions: { posts: { read: true } } } }"
NO_TENANT_USERS = """
auth: [{ upstream: {}, collection: people, user: id, roles: role, tenant: org }]
collections: { people: { auth: true, relations: { org: orgs } } }
"""
PAID = "roles: { member: { permissions: { posts: { read: { filter: { plan: $CLAIM.plan } } } } } }"
SHARES = collection(
    "posts: { joins: { shares_via_post: shares } }, "
    "shares: { tenant: org, relations: { org: orgs, post: posts, user: users } }"
)
SHARED_WITH_ME = "posts: { read: { filter: { shares_via_post.user: $CURRENT_USER } } }"

SEATS = """
auth: [{ upstream: {}, collection: people, user: id, roles: role }]
role_sources:
  - memberships: { collection: seats, user: user, tenant: org, roles: role, filter: { state: active } }
collections:
  people: { auth: true, joins: { seats_via_user: seats } }
  orgs: { joins: { seats_via_org: seats } }
  seats: { tenant: org, relations: { org: orgs, user: people } }
"""
OWNERS = """
role_sources: [{ memberships: { collection: orgs, user: boss, tenant: id, role: owner } }]
collections: { orgs: { relations: { boss: users } } }
"""
COLLEAGUES = "people: { read: { filter: { seats_via_user: { $some: { org: $CURRENT_TENANT } } } } }"


def comments_where(test):
    return role(f"comments: {{ read: {{ filter: {{ post: {test} }} }} }}")


def posts_of_seat(test):
    return role(f"posts: {{ read: {{ filter: {{ org.seats_via_org: {test} }} }} }}", ALL)


def own(rule):
    return collection(f"users: {{ self: {{ update: {rule} }} }}")


def sign_up(rule):
    return role(f"users: {{ create: {{ blind: true, {rule} }} }}", "public: true")


def route(text):
    return f"routes: [{{ {text} }}]"


CASES = {
    "nothing": ([], []),
    # Shared rows
    "shared": ([collection("posts: { shared: { open: true } }")], ["shared:posts"]),
    "shared rows of no tenant": ([collection("posts: { shared: { org: null } }")], []),
    # Roles that are not scoped
    "full admin": (["roles: { root: { admin: true } }"], ["admin:root"]),
    "heir of a full admin": (
        ["roles: { root: { admin: true }, heir: { inherits: [root] } }"],
        ["admin:root", "admin:heir"],
    ),
    "roles that only a membership gives": (
        [
            "auth: [{ jwt: { secret: $SECRET }, memberships: { list: seats, tenant: org, roles: roles } }]",
            "roles: { root: { admin: true } }",
            role("posts: { read: true }", ALL),
        ],
        [],
    ),
    "a role that a provider grants": (
        ["auth: [{ jwt: { secret: $SECRET }, grant: [r] }]", role("posts: { read: true }", ALL)],
        ["all-tenants:r.posts.read"],
    ),
    "public": ([PUBLIC_POSTS], ["public:guest.posts.read"]),
    "authenticated": ([role("posts: { read: true }", "authenticated: true")], []),
    "heir of a public role": (
        [PUBLIC_POSTS, "roles: { r: { inherits: [guest] } }"],
        ["public:guest.posts.read"],
    ),
    "inherited into every tenant": (
        [f"roles: {{ r: {{ {ALL}, inherits: [member] }} }}"],
        [f"all-tenants:r.posts.{action}" for action in ("read", "create", "update", "delete")],
    ),
    "all tenants, filtered to the own": (
        [role("posts: { read: { filter: { org: $CURRENT_TENANT } } }", ALL)],
        [],
    ),
    "one branch that is not filtered": (
        [role("posts: { read: { filter: { $or: [{ org: $CURRENT_TENANT }, { open: true }] } } }", ALL)],
        ["all-tenants:r.posts.read"],
    ),
    "filtered to the other tenants": (
        [role("posts: { read: { filter: { org: { $ne: $CURRENT_TENANT } } } }", ALL)],
        ["all-tenants:r.posts.read"],
    ),
    "filtered to the own tenant or one more": (
        [role("posts: { read: { filter: { org: { $in: [$CURRENT_TENANT, b] } } } }", ALL)],
        ["all-tenants:r.posts.read"],
    ),
    "filtered by the author's tenant": (
        [role("posts: { read: { filter: { author.org: $CURRENT_TENANT } } }", ALL)],
        ["all-tenants:r.posts.read"],
    ),
    "a write under the own tenant's filter": (
        [role("posts: { read: &own { filter: { org: $CURRENT_TENANT } }, update: *own }", ALL)],
        ["all-tenants:r.posts.update"],
    ),
    # Collections with no tenant
    "points into a tenant": ([COMMENTS, role("comments: { read: true }")], ["untenanted:r.comments.read"]),
    "points there in two steps": (
        [COMMENTS, collection("likes: { relations: { comment: comments } }"), role("likes: { read: true }")],
        ["untenanted:r.likes.read"],
    ),
    "follows its parent": (
        [COMMENTS, role(f"comments: {{ read: &own {IN_TENANT}, create: true, update: *own, delete: *own }}")],
        [],
    ),
    "follows its author, not its parent": (
        [COMMENTS, role("comments: { read: { filter: { author.org: $CURRENT_TENANT } } }")],
        ["untenanted:r.comments.read"],
    ),
    "may be linked to a public row": (
        [COMMENTS, PUBLIC_POSTS, role(f"comments: {{ read: {IN_TENANT}, create: true }}")],
        ["public:guest.posts.read", "untenanted:r.comments.create"],
    ),
    "is linked by force": (
        [COMMENTS, role(f"comments: {{ read: {IN_TENANT}, create: {{ set: {{ post: $CLAIM.id }} }} }}")],
        ["untenanted:r.comments.create"],
    ),
    "is the caller's own": (
        [
            collection("prefs: { relations: { user: users } }"),
            role("prefs: { read: &own { filter: { user: $CURRENT_USER } }, update: *own }"),
        ],
        [],
    ),
    "has a forgotten tenant field": (
        [collection("notes: { fields: [org, text] }"), role("notes: { read: true }")],
        ["untenanted:r.notes.read"],
    ),
    "is the tenants": (
        [
            collection("teams: {}, boards: { tenant: team, relations: { team: teams } }"),
            role("teams: { read: true }"),
        ],
        ["untenanted:r.teams.read"],
    ),
    "is written by tenants": (
        [collection("notes: {}"), role("notes: { read: true, create: true }")],
        ["untenanted:r.notes.read"],
    ),
    "is written by tenants, each for itself": (
        [collection("notes: {}"), role("notes: { read: { filter: { by: $CURRENT_USER } }, create: true }")],
        [],
    ),
    "is pointed at": (
        [collection("posts: { relations: { plan: plans } }"), role("plans: { read: true, delete: true }")],
        ["untenanted:r.plans.delete"],
    ),
    "holds the tenants' uploads": (
        [
            collection(
                "media: { upload: true, file_fields: [file] }, posts: { relations: { cover: media } }"
            ),
            role("media: { read: true }"),
        ],
        ["untenanted:r.media.read"],
    ),
    "holds accounts": ([NO_TENANT_USERS, role("people: { read: true }")], ["untenanted:r.people.read"]),
    "holds colleagues, who are read and not changed": (
        [NO_TENANT_USERS, role("people: { read: &own { filter: { org: $CURRENT_TENANT } }, delete: *own }")],
        ["untenanted:r.people.delete"],
    ),
    "takes its tenant from a row that has none": (
        [collection("boards: {}, cards: { tenant: board.org, relations: { board: boards } }")],
        ["tenant:cards"],
    ),
    "takes its tenant from its parent": (
        [collection("cards: { tenant: post.org, relations: { post: posts } }")],
        [],
    ),
    # Outside the rules
    "excluded": ([collection("logs: { excluded: true, relations: { post: posts } }")], ["excluded:logs"]),
    "excluded and linked with nothing": ([collection("locales: { excluded: true }")], []),
    "shadow": ([collection("posts: { mode: shadow }")], ["shadow:posts"]),
    "all in shadow": (["mode: shadow"], ["shadow:orgs", "shadow:users", "shadow:posts"]),
    "public files": ([collection("posts: { upload: true, files: public }")], ["files:posts"]),
    "a parameter": (["upstream: { params: [scope] }"], ["param:scope"]),
    "an open route": ([route("match: GET /api/stats, allow: [member]")], ["route:GET /api/stats"]),
    "a route for full admins": (
        ["roles: { root: { admin: true } }", route("match: GET /api/stats, allow: [root]")],
        ["admin:root"],
    ),
    "a route that checks its row": ([route("match: 'POST /go/{id}', collection: posts, action: update")], []),
    "a route that names no row": (
        [route("match: POST /go, collection: posts, action: create")],
        ["route:POST /go"],
    ),
    "a route over the own create": (
        [route("match: POST /api/collections/posts/records, collection: posts, action: create")],
        [],
    ),
    # Identity fields
    "all of one's own document": ([own("true")], []),
    "one's own role": ([own("{ fields: [name, role] }")], ["identity:self.users.update"]),
    "one's own tenant": ([own("{ fields: [org] }")], ["identity:self.users.update"]),
    "a colleague's password": (
        [role("users: { read: true, update: { fields: [password] } }")],
        ["identity:r.users.update"],
    ),
    "a colleague's other fields": ([role("users: { read: true, update: true, create: true }")], []),
    "a forced role": (
        [role("users: { read: true, create: { set: { role: owner } } }")],
        ["identity:r.users.create"],
    ),
    "the writer's own role, forced": ([role("users: { read: true, create: { set: { role: r } } }")], []),
    "a sign-up": ([sign_up("set: { role: member }")], []),
    "a sign-up that chooses its tenant": (
        [sign_up("fields: [email, password, org]")],
        ["identity:r.users.create", "public:r.users.create"],
    ),
    # Claims and tables of grants
    "a claim that nobody writes": ([PAID, own("{ fields: [name] }")], []),
    "a claim in one's own document": ([PAID, own("true")], ["claim:self.users.update"]),
    "a claim that a sign-up chooses": ([PAID, sign_up("fields: ['*']")], ["claim:r.users.create"]),
    "a claim that a sign-up is given": ([PAID, sign_up("set: { plan: free }")], []),
    "a claim that lifts a tenant's admin": (
        [role("plans: { read: { filter: { name: $CLAIM.plan } } }")],
        ["claim:owner.users.create", "claim:owner.users.update"],
    ),
    "a table of grants that only admins write": ([SHARES, role(SHARED_WITH_ME)], []),
    "a table of grants that its readers write": (
        [SHARES, role(f"{SHARED_WITH_ME}, shares: {{ read: true, create: true }}")],
        ["grant:r.shares.create"],
    ),
    # Rule forms
    "$can": ([COMMENTS, comments_where("{ $can: read }")], []),
    "$can on a public row": (
        [COMMENTS, PUBLIC_POSTS, comments_where("{ $can: read }")],
        ["public:guest.posts.read", "untenanted:r.comments.read"],
    ),
    "$can on a shared row": (
        [COMMENTS, collection("posts: { shared: { open: true } }"), comments_where("{ $can: read }")],
        ["shared:posts", "untenanted:r.comments.read"],
    ),
    "$can of an action that stays inside": (
        [COMMENTS, PUBLIC_POSTS, comments_where("{ $can: update }")],
        ["public:guest.posts.read"],
    ),
    "$can in every tenant, on the row's tenant": (
        [role("posts: { read: { filter: { org: { $can: read } } } }", ALL)],
        [],
    ),
    "$can in every tenant, on another link": (
        [role("posts: { read: { filter: { author: { $can: read } } } }", ALL)],
        ["all-tenants:r.posts.read"],
    ),
    "$some": ([COMMENTS, comments_where("{ $some: { org: $CURRENT_TENANT, open: true } }")], []),
    "$none": (
        [COMMENTS, comments_where("{ $none: { org: $CURRENT_TENANT } }")],
        ["untenanted:r.comments.read"],
    ),
    "$FIELD": (
        [role("posts: { read: { filter: { org: $FIELD.home } } }", ALL)],
        ["all-tenants:r.posts.read"],
    ),
    "a time and a mask": (
        [
            role(
                "posts: { read: { filter: { at: { $gt: $TODAY } }, fields: { mask: { a: { last: 1 } } } } }",
                ALL,
            )
        ],
        ["all-tenants:r.posts.read"],
    ),
    "a claim as a key": (
        [role("posts: { read: { filter: { $CLAIM.plan: pro } } }"), own("true")],
        ["claim:self.users.update"],
    ),
    "a claim inside $some": (
        [role("posts: { read: { filter: { author: { $some: { team: $CLAIM.team } } } } }"), own("true")],
        ["claim:self.users.update"],
    ),
    "a grant's other field": (
        [
            SHARES,
            role(
                "posts: { read: { filter: { shares_via_post: "
                "{ $some: { user: $CURRENT_USER, level: 2 } } } } }, "
                "shares: { read: true, update: { fields: [level] }, delete: true }"
            ),
        ],
        ["grant:r.shares.update"],
    ),
    "a row that keeps the caller out": (
        [
            SHARES,
            role(
                "posts: { read: { filter: { shares_via_post: { $none: { user: $CURRENT_USER } } } } }, "
                "shares: { read: true, delete: true }"
            ),
        ],
        ["grant:r.shares.delete"],
    ),
    # Memberships in the CMS
    "seats, whose writes are checked": (
        [SEATS, role("seats: { read: true, create: { fields: [user, role] } }")],
        [],
    ),
    "seats with no tenant": (
        [SEATS.replace("seats: { tenant: org, ", "seats: { "), role("seats: { read: true }")],
        ["untenanted:r.seats.read"],
    ),
    "seats of another tenant than their row's": (
        [SEATS, collection("seats: { tenant: home }")],
        ["tenant:seats"],
    ),
    "a seat that counts": ([SEATS, posts_of_seat("{ $some: { user: $CURRENT_USER, state: active } }")], []),
    "a seat that may not count": (
        [SEATS, posts_of_seat("{ $some: { user: $CURRENT_USER } }")],
        ["all-tenants:r.posts.read"],
    ),
    "a seat and another row's state": (
        [SEATS, posts_of_seat("{ $some: { user: $CURRENT_USER } }, org.seats_via_org.state: active")],
        ["all-tenants:r.posts.read"],
    ),
    "colleagues by seat": ([SEATS, role(COLLEAGUES)], []),
    "colleagues, while anyone can be given a seat": (
        [SEATS, role(COLLEAGUES), "roles: { owner: { permissions: { people: { read: { fields: [] } } } } }"],
        ["untenanted:owner.people.read", "untenanted:r.people.read"],
    ),
    "founding a tenant": (
        [OWNERS, role("orgs: { create: { set: { boss: $CURRENT_USER } } }", "authenticated: true")],
        [],
    ),
    "choosing a tenant's id": ([OWNERS, collection("orgs: { client_ids: true }")], ["client-ids:orgs"]),
    "choosing another row's id": ([OWNERS, collection("posts: { client_ids: true }")], []),
}


@pytest.mark.parametrize(("changes", "expected"), CASES.values(), ids=CASES)
def test_the_ways_across(tmp_path, changes, expected):
    changes = [text.replace("$SECRET", "s" * 40) for text in changes]
    assert open_ways(routes(tmp_path, *changes)) == set(expected)
