"""The articles that the Strapi and Django sites share, so that their figures are of the same rows."""

from collections.abc import Callable

from bench.cases import HIDDEN, ROWS, TEXT, Json, Tenant


def seed_tenant(add: Callable[[str, Json], int | str], name: str) -> Tenant:
    """`add` stores a row in a collection and returns its id."""
    org = add("orgs", {"name": name, "secret": HIDDEN})
    authors = [add("authors", {"org": org, "name": f"Author {n}", "salary": 52000}) for n in range(3)]
    labels = [add("labels", {"org": org, "name": f"Label {n}", "secret": HIDDEN}) for n in range(4)]
    add("articles", {"org": org, "title": HIDDEN, "state": "draft", "views": 0})
    rows = []
    for n in range(ROWS):
        row = {
            "org": org,
            "author": authors[n % 3],
            "labels": [labels[n % 4], labels[(n + 1) % 4]],
            "title": f"Article {n} of {name}",
            "state": "published",
            "note": TEXT,
            "secret": HIDDEN,
            "views": n,
            "tags": ["news", "tech"],
            "meta": {"summary": TEXT, "secret": HIDDEN},
            "links": [{"label": "More", "url": "/more", "secret": HIDDEN}],
        }
        rows.append(add("articles", row))
    return Tenant(org, authors[0], rows)
