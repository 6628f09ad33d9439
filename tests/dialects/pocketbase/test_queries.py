"""A caller's filter, sort, paging, `fields` and `expand`."""

from urllib.parse import quote

import pytest

from tests.upstreams.pocketbase.blog import BOB, BOBS, CARL, DRAFT, FOREIGN, LIVE, VERA

from .site import POSTS, USERS, example, ids

PUBLISHED = sorted([LIVE, BOBS])


async def test_each_role_of_the_example_reads_its_own_share(site):
    assert ids(await site.guest.get(POSTS)) == sorted([LIVE, BOBS, FOREIGN])
    assert ids(await site.vera.get(POSTS)) == PUBLISHED
    assert ids(await site.alice.get(POSTS)) == sorted([LIVE, BOBS, DRAFT])
    assert [len(ids(await user.get(POSTS))) for user in (site.carl, site.olga, site.root)] == [1, 4, 5]
    assert "hush" not in (await site.vera.get(POSTS)).text
    assert (await site.bob.get(f"{POSTS}/{LIVE}")).json["notes"] == "hush live"


async def test_a_pair_that_pocketbase_would_drop_still_filters(site, pocketbase):
    with_semicolon = f"{POSTS}?filter=title=%22a;b%22"
    assert len(ids(await pocketbase.direct.get(with_semicolon))) == 5
    assert ids(await site.vera.get(with_semicolon)) == []
    (await site.vera.get(f"{POSTS}?filter=title=%22%zz%22")).expect(400, "malformed")
    assert ids(await site.vera.get(f"{POSTS}?{'x&' * 10_500}filter=views>10")) == [BOBS]


async def test_the_first_of_a_repeated_parameter_counts(site):
    assert ids(await site.vera.get(f"{POSTS}?filter=&filter=views>10")) == PUBLISHED
    assert ids(await site.vera.get(f"{POSTS}?%66ilter=views>10&filter=")) == [BOBS]


@pytest.mark.parametrize("text", ["views>0) || (views>0", "views>0) //"])
async def test_a_filter_cannot_break_out_of_its_parentheses(site, pocketbase, text):
    assert len(ids(await pocketbase.direct.get(POSTS, filter=f"({text}) && (id='{LIVE}')"))) == 5
    (await site.vera.get(POSTS, filter=text)).expect(400, "malformed")
    assert ids(await site.vera.get(POSTS, filter="views>0 || 1=1 //")) == PUBLISHED


async def test_with_every_right_a_query_means_what_it_means_to_pocketbase(start, pocketbase):
    routes = example()
    everything = {name: {"read": True} for name in routes["collections"]}
    routes["roles"]["viewer"] = {"all_tenants": True, "permissions": everything}
    site = await start(routes)
    filters = ["tags?='a'", "tags!='a'", "tags:each?='a'", "editors:length=0", f"editors.id?='{BOB}'"]
    filters += ["editors.name='Bob'", "editors.name!='Bob'", "title~'B%T'", "title:lower=meta.topic"]
    filters += ["comments_via_post.approved?=true", "author.tenant.name='Bolt'", "created<@tomorrow"]
    filters += ["strftime('%Y',created)>'2000' && views>=30", "meta.nothing=null", "title~'\\%'"]
    queries = [{"filter": text} for text in filters]
    queries += [{"sort": text} for text in ("-views", "+author.name,-title:lower", "-@rowid", "meta.topic")]
    queries += [{"perPage": 0, "page": -1}, {"perPage": 5000}, {"perPage": 2, "page": 3, "skipTotal": 1}]
    queries += [{"expand": " author.tenant, editors,nope,comments_via_post"}]
    picks = [
        "title",
        "*,meta.topic",
        "meta.topic,meta",
        "meta.*",
        "title.x",
        " id , nope",
        ",",
        "views:excerpt(1)",
    ]
    picks += ["body:excerpt(200)", "body:excerpt(10,true),id", "body:excerpt(12)", "expand.editors.name"]
    queries += [{"fields": text, "expand": "editors"} for text in picks]
    for query in queries:
        query = {"sort": "id", **query}
        expected = (await pocketbase.direct.get(POSTS, **query)).expect(200).json
        through = (await site.vera.get(POSTS, **query)).json
        assert _without_own_email(through) == expected, query


def _without_own_email(value):
    """PocketBase shows it to Vera, and not to the guest that she is compared with."""
    if isinstance(value, dict):
        return {key: _without_own_email(held) for key, held in value.items() if key != "email"}
    return [_without_own_email(member) for member in value] if isinstance(value, list) else value


async def test_no_form_of_a_comparison_reads_a_hidden_field(site):
    for text in ("'x'=notes", "title=notes", "strftime('%Y',notes)=1", "notes:lower~'h'", "meta~'hush'"):
        (await site.vera.get(POSTS, filter=text)).expect(403, "query_denied")
    (await site.vera.get(POSTS, filter="author.role='editor'", sort="author.role")).expect(
        403, "query_denied"
    )
    (await site.vera.get(POSTS, filter="@collection.posts.notes?~'h'")).expect(403, "unsupported")
    assert ids(await site.vera.get(POSTS, filter="meta.topic='live'")) == [LIVE]


async def test_a_modifier_does_not_spell_the_name_of_a_hidden_key(start, pocketbase):
    site = await start(example(read={"fields": {"exclude": ["meta.flower"]}}))
    assert len(ids(await pocketbase.direct.get(POSTS, filter="meta.f:lower='rose'"))) == 5
    (await site.alice.get(POSTS, filter="meta.f:lower='rose'")).expect(403, "query_denied")
    (await site.alice.get(POSTS, sort="meta.f:lower")).expect(403, "query_denied")


async def test_an_undeclared_relation_is_neither_queried_nor_expanded(site):
    for text in ("tenant.posts_via_tenant.notes?~'hush'", "tenant.users_via_tenant.id?!=''"):
        (await site.vera.get(POSTS, filter=text)).expect(403, "query_denied")
    reply = await site.vera.get(f"{POSTS}/{LIVE}", expand="tenant.posts_via_tenant")
    assert reply.json["expand"]["tenant"]["expand"] == {}


async def test_a_hop_over_a_list_sees_only_readable_members(site):
    """The editors of Bob's post are Bob, Vera, and Carl of another tenant."""

    async def found(text):
        return ids(await site.vera.get(POSTS, filter=text))

    assert await found("editors.name?='Vera'") == [BOBS]
    assert await found("editors.name?='Carl'") == []
    assert await found("editors.name!='Carl'") == PUBLISHED
    assert await found("editors.name!='Vera'") == [LIVE]
    assert await found("editors.name='Bob'") == [LIVE]
    assert await found("editors.name?='Bob' && editors.name?='Vera'") == [BOBS]
    assert await found("comments_via_post.text?~'Nice'") == [LIVE]
    assert await found("comments_via_post.text?~'hush'") == []


async def test_a_filter_and_a_rule_on_one_list_do_not_hide_each_other(start):
    site = await start(example(read={"filter": {"editors": {"$contains": "$CURRENT_USER"}}}))
    for text in (f"editors.id?='{VERA}'", f"editors:each?='{CARL}'"):
        assert ids(await site.bob.get(POSTS, filter=text)) == [BOBS]


async def test_an_expansion_goes_with_its_field(site, start):
    assert (await site.guest.get(f"{POSTS}/{LIVE}", expand="author")).json["expand"] == {}
    conditional = {"exclude": ["comments_via_post"], "when": {"author": {"status": "draft"}}}
    other = await start(example(read={"fields": conditional}))
    for id, expected in ((LIVE, []), (DRAFT, ["author"])):
        reply = await other.alice.get(f"{POSTS}/{id}", expand="author,comments_via_post", fields="expand")
        assert list(reply.json["expand"]) == expected


async def test_hidden_back_references_look_like_none_at_all(site):
    reply = await site.alice.get(POSTS, expand="comments_via_post")
    expanded = {post["id"]: post["expand"] for post in reply.json["items"]}
    assert expanded[BOBS] == expanded[DRAFT] == {}
    assert [comment["text"] for comment in expanded[LIVE]["comments_via_post"]] == ["Nice"]
    assert all("comments_via_post" not in post for post in reply.json["items"])


async def test_a_back_reference_does_not_reveal_a_hidden_relation(start):
    for fields, shown in ((["title"], False), (["title", "author"], True)):
        site = await start(example(read={"fields": fields}))
        reply = await site.bob.get(f"{USERS}/{BOB}", expand="posts_via_author")
        assert bool(reply.json["expand"]) == shown


async def test_fields_cannot_remove_what_pruning_needs(site):
    assert (await site.alice.get(f"{POSTS}/{LIVE}", fields="notes")).json == {"notes": "hush live"}
    assert (await site.alice.get(f"{POSTS}/{BOBS}", fields="notes,title")).json == {"title": "bobs"}
    (await site.alice.get(f"{POSTS}/{FOREIGN}", fields="title")).expect(404, "not_found")
    reply = await site.alice.get(
        f"{POSTS}/{BOBS}", expand="author", fields="expand.author.role,expand.author.name"
    )
    assert reply.json == {"expand": {"author": {"name": "Bob"}}}


async def test_an_excerpt_is_not_what_a_rule_tests(start):
    site = await start(example(read={"filter": {"title": {"$ne": "bobs"}}}))
    (await site.alice.get(f"{POSTS}/{BOBS}", fields="title:excerpt(2)")).expect(404)
    assert (await site.alice.get(f"{POSTS}/{LIVE}", fields="title:excerpt(2)")).json == {"title": "li"}


async def test_a_collection_is_the_same_by_id_and_in_any_case(site, pocketbase):
    for name in ("POSTS", quote("po\u017fts"), "%70osts", pocketbase.stored("posts", LIVE)["collectionId"]):
        assert ids(await site.vera.get(f"/api/collections/{name}/records")) == PUBLISHED
    assert VERA in ids(await site.vera.get("/api/collections/_pb_users_auth_/records"))
    (await site.root.get("/api/collections/_superusers/records")).expect(404, "unknown_route")


async def test_the_id_of_a_renamed_collection_is_learnt_or_declared(start, pocketbase):
    id = pocketbase.define("old", [])
    pocketbase.call("PATCH", "collections/old", {"name": "pages"})
    page = pocketbase.create("pages")["id"]
    routes = example()
    routes["collections"]["pages"] = {"collection_id": id}
    assert ids(await (await start(routes)).root.get(f"/api/collections/{id}/records")) == [page]
    routes["collections"]["pages"] = {}
    site = await start(routes)
    (await site.root.get(f"/api/collections/{id}/records")).expect(404)
    for name in ("pages", id):
        assert ids(await site.root.get(f"/api/collections/{name}/records")) == [page]
