"""The routes file that most tests use. Sam edits in sales, Lea in legal, and Ann is an author in sales."""

from tests.support.client import Client

API = "/wp-json/wp/v2"
SALES, LEGAL = 2, 3
SAM, LEA, ANN = 2, 3, 4
PUBLISHED = list(range(123, 100, -2))  # In sales, the newest first.
WRITES = {"create": True, "update": True, "delete": True}
POSTS = {"read": {"fields": {"exclude": ["meta.budget"]}}, **WRITES}

PLAIN_PERMALINKS = (
    "UPDATE wp_options SET option_value = '' WHERE option_name IN ('permalink_structure', 'rewrite_rules')"
)


def routes(collections=None, top=None, upstream=None, roles=None, **permissions):
    """Keywords replace the editors' permissions on a collection."""
    granted = {"department": {"read": True}, "comments": {"read": True}, "posts": POSTS} | permissions
    provider = {"upstream": {"ttl": "30s"}, "collection": "users", "user": "id", "roles": "roles"}
    return {
        "upstream": {"url": "${CMS_URL}", "dialect": "wordpress", **(upstream or {})},
        "auth": [provider | {"tenant": "meta.dept"}],
        "collections": {
            "users": {"auth": True, "tenant": "meta.dept"},
            "department": {"tenant": "id"},
            "posts": {"tenant": "department", "relations": {"author": "users", "department": "department"}},
            "comments": {"tenant": "post.department", "relations": {"post": "posts"}},
            **(collections or {}),
        },
        "roles": {
            "administrator": {"admin": True},
            "editor": {"permissions": granted},
            "author": {"inherits": ["editor"]},
            **(roles or {}),
        },
        **(top or {}),
    }


def hiding(*paths, **more):
    return {"read": {"fields": {"exclude": list(paths), **more}}, **WRITES}


def ids(reply):
    return [row["id"] for row in reply.expect(200).json]


def total(reply):
    return int(reply.expect(200).headers["X-WP-Total"])


async def log_in(wordpress, user):
    """As a browser does, at WordPress itself. Returns the cookies and the nonce."""
    browser = Client(wordpress.url)
    reply = await browser.post("/wp-login.php", data={"log": user, "pwd": f"{user}-password"})
    cookie = "; ".join(dict.fromkeys(each.partition(";")[0] for each in reply.headers.getall("Set-Cookie")))
    nonce = await browser.get("/wp-admin/admin-ajax.php?action=rest-nonce", headers={"Cookie": cookie})
    return cookie, nonce.expect(200).text
