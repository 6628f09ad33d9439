"""Blocks and rich text as the site takes them, and routes files that know less than the site's own."""

from tests.dialects.payload.site import ENV, Site, merged, parse, rich_text
from tests.upstreams.payload_site.site import ROUTES

# The rows of seed.mjs.
ACME_MEDIA, BOLT_MEDIA = 1, 2
ACME_POST, BOLT_POST = 1, 3
ACME_EDITOR, BOLT_EDITOR = 2, 5


def node(kind, *children, **more):
    return {"type": kind, "version": 1, **({"children": list(children)} if children else {}), **more}


def words(text):
    return node("text", text=text)


def block(kind, id="b1", **fields):
    return node("block", fields={"id": id, "blockType": kind, **fields})


def mention(user, id="m1"):
    return node("inlineBlock", fields={"id": id, "blockType": "mention", "user": user})


def in_list(inline):
    return node("list", node("listitem", inline, value=1), listType="bullet", tag="ul")


def nodes(post):
    return post["content"]["root"]["children"]


def post(*children):
    return {"title": "New", "_status": "published", "content": rich_text(*children)}


def page(*layout):
    return {"title": "New", "_status": "published", "layout": list(layout)}


async def without_blocks(start_gateway, payload, *pieces):
    """A routes file from before `blocks`: it declares by path alone."""
    routes = parse(ROUTES.read_text())
    del routes["blocks"], routes["collections"]["pages"]["blocks"]
    routes["collections"]["pages"]["relations"] |= {
        "layout.media": "media",
        "layout.categories": "categories",
    }
    for piece in pieces:
        routes = merged(routes, parse(piece))
    return Site(await start_gateway(routes, payload.url, ENV), payload)
