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
}


@pytest.mark.parametrize(("changes", "expected"), CASES.values(), ids=CASES)
def test_the_ways_across(tmp_path, changes, expected):
    changes = [text.replace("$SECRET", "s" * 40) for text in changes]
    assert open_ways(routes(tmp_path, *changes)) == set(expected)
