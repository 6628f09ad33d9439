"""/stock is Django REST framework as its tutorial sets it up: hyperlinks, cursors and a file field.

/v3 serves the notes in the styles of other APIs.
"""

# ruff: noqa: RUF012 (the framework takes its settings as class attributes)

from urllib.parse import parse_qs, urlsplit

from django.conf import settings
from django.urls import include, path
from django.views.static import serve
from newsroom import api
from newsroom.models import Article, Author, Comment, File, Label, Org
from rest_framework import pagination, routers, serializers, viewsets
from rest_framework.response import Response


class Hyperlink(serializers.HyperlinkedRelatedField):
    """/api has taken the usual names of the views."""

    def __init__(self, view_name, **options):
        super().__init__(f"stock:{view_name}", **options)


class Hyperlinked(serializers.HyperlinkedModelSerializer):
    serializer_related_field = Hyperlink

    def build_url_field(self, name, model):
        field, options = super().build_url_field(name, model)
        return field, {"view_name": f"stock:{options['view_name']}"}


class Cursors(pagination.CursorPagination):
    ordering = "id"
    page_size = 20
    page_size_query_param = "page_size"
    max_page_size = 100


def hyperlinked(model, like=None, **declared):
    """Views with the filters of those under /api."""
    meta = type("Meta", (), {"model": model, "fields": "__all__"})
    serializer = type("Serializer", (Hyperlinked,), {"Meta": meta, **declared})
    shared = ("queryset", "filterset_class", "filterset_fields", "ordering_fields", "search_fields")
    options = {name: getattr(like, name) for name in shared if hasattr(like, name)}
    options = {"queryset": model.objects.all(), "ordering": "id", **options}
    return type(
        "Views",
        (api.OneNotFound, viewsets.ModelViewSet),
        {"serializer_class": serializer, "pagination_class": Cursors, **options},
    )


class Tokens(Cursors):
    """A bare cursor, whose key the last page leaves out."""

    page_size_query_param = None
    page_size = 7

    def get_paginated_response(self, data):
        link = self.get_next_link()
        more = {"after": parse_qs(urlsplit(link).query)["cursor"][0]} if link else {}
        return Response({"results": data, **more})


class TokenNotes(api.Notes):
    pagination_class = Tokens
    ordering = "id"


class OrderedNotes(api.Notes):
    pagination_class = Cursors
    ordering = "body"


class PostedNotes(api.Notes):
    """Updates by POST, and shows `private` only under `?context=edit`."""

    http_method_names = ["get", "post", "delete"]

    def get_serializer(self, *args, **options):
        serializer = super().get_serializer(*args, **options)
        if self.request.method == "GET" and self.request.query_params.get("context") != "edit":
            del getattr(serializer, "child", serializer).fields["private"]
        return serializer


stock = routers.DefaultRouter()
stock.register("orgs", hyperlinked(Org, api.Orgs))
stock.register("authors", hyperlinked(Author, api.Authors))
stock.register("labels", hyperlinked(Label, api.Labels))
comments = Hyperlink("comment-detail", many=True, read_only=True)
stock.register("articles", hyperlinked(Article, api.Articles, comments=comments))
stock.register("comments", hyperlinked(Comment, api.Comments))
stock.register("files", hyperlinked(File))

v3 = routers.SimpleRouter()
v3.register("tokens", TokenNotes, "tokens")
v3.register("ordered", OrderedNotes, "ordered")

urlpatterns = [
    *api.urlpatterns,
    path("stock/", include((stock.urls, "stock"))),
    path("media/<path:path>", serve, {"document_root": settings.MEDIA_ROOT}),
    path("v3/", include(v3.urls)),
    path("v3/posted/", PostedNotes.as_view({"get": "list", "post": "create"})),
    path(
        "v3/posted/<pk>/",
        PostedNotes.as_view({"get": "retrieve", "post": "partial_update", "delete": "destroy"}),
    ),
]
