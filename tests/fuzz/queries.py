"""Strategies for query strings in each upstream's own language, mostly well-formed."""

from functools import cache

from hypothesis import strategies as st

from gateway import jsonio
from tests.fuzz.sites import Site
from tests.fuzz.values import anything, either, mostly, spliced, text, trees, words

_counts = words("0", "1", "2", "10", "1000")
_flags = words("true", "false", "1")


@cache
def paths(site: Site, collection: str, separator: str = "."):
    """The collection's fields, and those one relation away."""
    found = set(_paths_in(site.rows[collection]))
    for path, targets in site.settings.policy.collections[collection].links.items():
        found |= {path, *((*path, key) for key in site.rows[targets[0]][0])}
    found |= {
        (*path, *back) * times + (site.key,) for path, back in _cycles(site, collection) for times in (1, 99)
    }
    return words(*sorted(separator.join(path) for path in found))


def _cycles(site, collection):
    schema = site.settings.policy.collections
    for path, (target, *_) in schema[collection].links.items():
        yield from ((path, back) for back, names in schema[target].links.items() if names == (collection,))


def _paths_in(value, prefix=()):
    for holder in value if type(value) is list else [value]:
        for key, member in holder.items() if type(holder) is dict and len(prefix) < 2 else ():
            yield (*prefix, key)
            yield from _paths_in(member, (*prefix, key))


def operands(site: Site):
    return either(st.sampled_from([*map(str, site.ids), "true", "false", "null", "draft"]), text)


def _entry(keys, values):
    return st.dictionaries(keys, values, min_size=1, max_size=2)


def _groups(leaves, joiners, depth=2):
    if not depth:
        return leaves
    members = st.lists(_groups(leaves, joiners, depth - 1), min_size=1, max_size=3)
    return either(leaves, leaves, _entry(st.sampled_from(joiners), members))


def _listed(members):
    return st.lists(members, min_size=1, max_size=3).map(",".join)


def _signed(fields):
    return _listed(st.builds(str.__add__, st.sampled_from(["", "-"]), fields))


def _nested(path, value):
    for key in reversed(path.split(".")):
        value = {key: value}
    return value


@cache
def payload_where(site: Site, collection: str):
    operators = words(
        *("equals", "not_equals", "in", "not_in", "all", "exists", "contains", "like", "not_like"),
        *("greater_than", "less_than_equal", "near", "within"),
    )
    plain = operands(site)
    polymorphic = st.fixed_dictionaries({"relationTo": words("posts"), "value": plain})
    operand = mostly(either(plain, st.lists(plain, max_size=3)), either(polymorphic, anything))
    fields = paths(site, collection)
    fields = mostly(fields, fields.map("version.".__add__))
    return _groups(_entry(fields, _entry(operators, operand)), ["and", "or", "OR"])


@cache
def strapi_filters(site: Site, collection: str):
    operators = words("$eq", "$ne", "$in", "$notIn", "$between", "$null", "$notNull", "$lt", "$containsi")
    operand = either(operands(site), st.lists(operands(site), max_size=3))
    test = mostly(_entry(operators, operand), operand)
    leaf = st.builds(_nested, paths(site, collection), mostly(test, _entry(st.just("$not"), test)))
    return _groups(mostly(leaf, _entry(st.just("$not"), leaf)), ["$and", "$or"])


@cache
def pocketbase_filter(site: Site, collection: str):
    field = st.builds(str.__add__, paths(site, collection), mostly(st.just(""), words(":each", ":length")))
    quoted = operands(site).map(lambda t: "'" + t.replace("\\", "\\\\").replace("'", "\\'") + "'")
    value = either(quoted, st.sampled_from(["1", "-2.5", "null", "TRUE", "@now", "@request.auth.id"]))
    operand = mostly(either(value, value, field), st.builds("strftime({}, {})".format, value, field))
    operator = st.sampled_from(["=", "!=", "~", "!~", ">", "<=", "?=", "?!=", "?~"])
    found = leaf = st.builds("{} {} {}".format, mostly(field, operand), operator, operand)
    for _ in range(2):
        found = either(leaf, st.builds("({}{}{})".format, found, st.sampled_from([" && ", "||"]), found))
    return mostly(found, spliced(found, text))


def _payload(site, collection):
    fields, where = paths(site, collection), payload_where(site, collection)
    selection = st.builds(_nested, fields, _flags)
    join = st.fixed_dictionaries({}, optional={"where": payload_where(site, "posts"), "sort": fields})
    return [
        *[("where", where), ("where", where.map(lambda tree: jsonio.dumps(tree).decode()))] * 3,
        *(
            ("sort", _signed(fields)),
            ("select", selection),
            ("populate", _entry(words(*site.rows), selection)),
        ),
        ("joins", _entry(either(words("posts"), fields), either(join, _flags))),
        *((name, _counts) for name in ("depth", "limit", "page")),
        *((name, _flags) for name in ("draft", "trash", "pagination", "flattenLocales", "publishAllLocales")),
        *((name, words("en", "all", "none")) for name in ("locale", "fallback-locale", "prefix")),
    ]


def _strapi(site, collection):
    fields, filters = paths(site, collection), strapi_filters(site, collection)
    sort = _listed(st.builds(str.__add__, fields, words("", ":asc", ":DESC")))
    names = paths(site, "labels")
    inner = {"fields": _listed(names), "filters": strapi_filters(site, "labels"), "sort": names}
    nested = st.fixed_dictionaries({}, optional=inner | {"count": _flags, "populate": words("*", "org")})
    zone = _entry(words("site.card"), either(_flags, nested)).map(lambda on: {"on": on})
    links = words("labels", "org", "owner", "seo", "blocks", "cover", "localizations", "role", "pinned")
    return [
        *[("filters", filters), ("populate", _entry(links, either(_flags, nested, zone)))] * 3,
        *(("sort", sort), ("fields", _listed(fields)), ("populate", either(words("*"), _listed(fields)))),
        ("pagination", _entry(words("page", "pageSize", "start", "limit"), _counts)),
        *(("status", words("draft", "published")), ("locale", words("en", "fr", "*")), ("_q", text)),
    ]


def _pocketbase(site, collection):
    fields = paths(site, collection)
    picks = _listed(st.builds(str.__add__, fields, mostly(st.just(""), words(":excerpt(2,true)", ".*"))))
    return [
        *[("filter", pocketbase_filter(site, collection))] * 4,
        *(("sort", _signed(fields)), ("expand", _listed(fields)), ("fields", picks), ("skipTotal", _flags)),
        *((name, _counts) for name in ("page", "perPage", "token", "thumb")),
    ]


def _wordpress(site, collection):
    fields, ids = paths(site, collection), _listed(operands(site))
    return [
        *((name, ids) for name in ("include", "author", "department", "department_exclude", "post", "id")),
        *(("_fields", _listed(fields)), ("orderby", fields), ("search", text), ("_embed", text)),
        *(("status", _listed(words("any", "draft", "trash"))), ("context", words("edit", "embed"))),
        *(
            ("tax_relation", words("OR")),
            ("rest_route", words("/wp/v2/posts/101")),
            ("_method", words("PUT")),
        ),
        *((name, _counts) for name in ("page", "per_page")),
    ]


def _jsonapi(site, collection):
    fields = paths(site, collection)
    return [
        *((name, operands(site)) for name in ("filter[org]", "filter[id.in]", "filter[secret]")),
        *((name, _listed(fields)) for name in ("include", "include", "fields[Article]", "fields[Author]")),
        ("sort", _listed(_signed(fields))),
        *((name, _counts) for name in ("page[number]", "page[size]")),
    ]


def _rest(site, collection):
    if site.name == "json-server":
        suffixes, paging = ("", "_ne", "_gte", "_like", "[]"), ("_page", "_limit", "_start", "_end")
        fields = paths(site, collection)
        own = [("_sort", _listed(fields)), ("_order", _listed(words("asc", "desc"))), ("q", text)]
        own += [(name, words("user", "tenant", "comments", "post")) for name in ("_embed", "_expand")]
    else:
        suffixes, paging = ("", "__in", "__gte", "__icontains"), ("page", "page_size")
        fields = paths(site, collection, "__")
        own = [("ordering", _signed(fields)), ("search", text)]
    test = (st.builds(str.__add__, fields, st.sampled_from(suffixes)), _listed(operands(site)))
    return [*[test] * 4, *own, *((name, _counts) for name in paging)]


def _pairs(name, value):
    if type(value) not in (dict, list):
        return [(name, str(value).encode(errors="replace").decode())]
    members = value.items() if type(value) is dict else enumerate(value)
    keyed = ((str(key).encode(errors="replace").decode(), member) for key, member in members)
    return [pair for key, member in keyed for pair in _pairs(f"{name}[{key}]", member)]


@cache
def queries(site: Site, collection: str):
    languages = {"payload": _payload, "strapi": _strapi, "pocketbase": _pocketbase, "wordpress": _wordpress}
    language = (languages | {"jsonapi": _jsonapi}).get(site.name, _rest)
    wild = trees(text, paths(site, collection), 2)
    parameters = [
        st.builds(_pairs, st.just(name) if type(name) is str else name, mostly(values, wild))
        for name, values in language(site, collection)
    ]
    return st.lists(either(*parameters), max_size=3).map(lambda parts: [p for part in parts for p in part])
