"""/jsonapi is djangorestframework-jsonapi, with the settings that its manual gives, on each view."""

# ruff: noqa: RUF012 (the framework takes its settings as class attributes)

from django.urls import include, path
from newsroom import api, stock
from newsroom.models import Article, Author, Comment, Label, Org
from rest_framework import routers
from rest_framework.filters import SearchFilter
from rest_framework_json_api import django_filters, filters, pagination, relations, serializers, views
from rest_framework_json_api.exceptions import exception_handler
from rest_framework_json_api.parsers import JSONParser
from rest_framework_json_api.renderers import JSONRenderer


class Speaking:
    renderer_classes = [JSONRenderer]
    parser_classes = [JSONParser]

    def get_exception_handler(self):
        return exception_handler


class Pages(pagination.JsonApiPageNumberPagination):
    page_size = 10


class Search(SearchFilter):
    search_param = "filter[search]"


class Filters(django_filters.DjangoFilterBackend):
    search_param = Search.search_param


class Resources(Speaking, api.OneNotFound, views.ModelViewSet):
    pagination_class = Pages
    filter_backends = [filters.QueryParameterValidationFilter, filters.OrderingFilter, Filters, Search]


class Root(Speaking, routers.APIRootView):
    pass


class OrgSerializer(serializers.ModelSerializer):
    class Meta:
        model = Org
        fields = "__all__"


class AuthorSerializer(serializers.ModelSerializer):
    included_serializers = {"org": OrgSerializer}

    class Meta:
        model = Author
        fields = "__all__"


class LabelSerializer(serializers.ModelSerializer):
    included_serializers = {"org": OrgSerializer}

    class Meta:
        model = Label
        fields = "__all__"


class CommentSerializer(serializers.ModelSerializer):
    included_serializers = {"org": OrgSerializer, "article": "newsroom.jsonapi.ArticleSerializer"}

    class Meta:
        model = Comment
        fields = "__all__"


def linked(**options):
    return relations.ResourceRelatedField(
        related_link_view_name="jsonapi:related", self_link_view_name="jsonapi:linkage", **options
    )


class ArticleSerializer(serializers.ModelSerializer):
    url = serializers.HyperlinkedIdentityField("jsonapi:article-detail")
    author = linked(queryset=Author.objects, allow_null=True, required=False)
    labels = linked(queryset=Label.objects, many=True, required=False)
    comments = linked(many=True, read_only=True)
    info = serializers.JSONField(source="meta", allow_null=True, required=False)  # `meta` is reserved.
    refs = serializers.JSONField(source="links", allow_null=True, required=False)  # So is `links`.
    included_serializers = {
        "org": OrgSerializer,
        "author": AuthorSerializer,
        "labels": LabelSerializer,
        "comments": CommentSerializer,
    }

    class Meta:
        model = Article
        exclude = ["meta", "links"]


class Linkage(Speaking, views.RelationshipView):
    queryset = Article.objects.all()


def resources(serializer, like):
    """Views with the filters of those under /api."""
    shared = ("queryset", "filterset_class", "filterset_fields", "ordering_fields", "search_fields")
    options = {name: getattr(like, name) for name in shared if hasattr(like, name)}
    return type("Views", (Resources,), {"serializer_class": serializer, **options})


Articles = resources(ArticleSerializer, api.Articles)
router = routers.DefaultRouter(trailing_slash=False)
router.APIRootView = Root
router.register("orgs", resources(OrgSerializer, api.Orgs))
router.register("authors", resources(AuthorSerializer, api.Authors))
router.register("labels", resources(LabelSerializer, api.Labels))
router.register("articles", Articles)
router.register("comments", resources(CommentSerializer, api.Comments))

below_a_row = [
    path("articles/<pk>/relationships/<related_field>", Linkage.as_view(), name="linkage"),
    path("articles/<pk>/<related_field>", Articles.as_view({"get": "retrieve_related"}), name="related"),
]
urlpatterns = [*stock.urlpatterns, path("jsonapi/", include(([*router.urls, *below_a_row], "jsonapi")))]
