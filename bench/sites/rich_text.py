"""The Payload site on PostgreSQL: posts whose rich text holds links, an upload and a block."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

from bench.cases import HIDDEN, ROWS, TENANTS, TEXT, Case, Json, Seeded, Site, Tenant, get, post
from tests.upstreams.payload_site.site import running_site

_LIST = "/api/posts?depth=1&sort=-id&where[id][less_than]={nonce}&page={page}&limit="


@contextmanager
def _running(folder: Path) -> Iterator[Seeded]:
    with running_site(folder) as server:
        credential = f"Bearer {server.tokens['root']}"
        tenants = get(f"{server.url}/api/tenants?sort=id", credential)["docs"][:TENANTS]
        yield Seeded(server.url, [_seed(server.url, credential, each["id"]) for each in tenants], credential)


def _seed(url: str, credential: str, tenant: int) -> Tenant:
    """Adds posts to a tenant of the site's own seed."""

    def ids(collection: str, field: str = "tenant") -> list[int]:
        query = urlencode({f"where[{field}][equals]": tenant, "depth": 0, "sort": "id"})
        return [row["id"] for row in get(f"{url}/api/{collection}?{query}", credential)["docs"]]

    authors, categories, media = ids("users", "tenants.tenant"), ids("categories"), ids("media")[0]
    rows = []
    for n in range(ROWS):
        row = {
            "tenant": tenant,
            "_status": "published",
            "title": f"Post {n}",
            "slug": f"post-{n}",
            "heroImage": media,
            "content": _content(media, categories[0]),
            "categories": categories[:2],
            "authors": [authors[n % len(authors)]],
            "internalNotes": HIDDEN,
        }
        rows.append(post(f"{url}/api/posts?depth=0", row, credential)["doc"]["id"])
    return Tenant(tenant, authors[0], rows)


def _content(media: int, category: int) -> Json:
    """With the keys that Lexical's editor writes."""
    words = _node("text", text=TEXT, detail=0, format=0, mode="normal", style="")
    link = _element("link", words) | {
        "fields": {"linkType": "internal", "doc": {"relationTo": "categories", "value": category}}
    }
    paragraph = _element("paragraph", words, words)
    note = {"root": _element("root", paragraph)}
    banner = {"id": "a1", "blockType": "banner", "style": "info", "editorNote": HIDDEN, "content": note}
    children = [
        _element("heading", words) | {"tag": "h2"},
        _element("paragraph", words, link, words),
        _node("upload", version=3, id="a2", relationTo="media", value=media, fields=None),
        _node("block", version=2, fields=banner),
        *[paragraph] * 3,
    ]
    return {"root": _element("root", *children)}


def _element(type: str, *children: Json) -> Json:
    return _node(type, children=children, direction="ltr", format="", indent=0)


def _node(type: str, **more: object) -> Json:
    return {"type": type, "version": 1, **more}


SITE = Site(
    "rich_text",
    _running,
    [
        Case("rich-text-10", _LIST + "10", rows=10, variants=5),
        Case("rich-text-50", _LIST + "50", rows=50),
    ],
)
