"""/api is Django REST framework as it comes. /v2 serves the notes again, in the styles of other APIs."""

# ruff: noqa: RUF012 (the framework takes its settings as class attributes)

from django.http import Http404
from django.urls import include, path
from django_filters import rest_framework as filters
from newsroom.models import Article, Author, Comment, Label, Note, Org, Paper, User
from rest_framework import exceptions, pagination, permissions, routers, serializers, viewsets
from rest_framework.authtoken.models import Token
from rest_framework.authtoken.views import ObtainAuthToken
from rest_framework.decorators import action
from rest_framework.generics import get_object_or_404
from rest_framework.response import Response
from rest_framework.views import APIView

EQUALITY = ["exact", "in"]
ORDER = [*EQUALITY, "gt", "gte", "lt", "lte"]


class Expanding(serializers.ModelSerializer):
    """`?expand=author.org` puts rows in the place of their ids, and `?fields=id,title` selects."""

    def to_representation(self, instance):
        row = super().to_representation(instance)
        query = self.context["request"].query_params if "request" in self.context else {}
        asked = [
            each.partition(".") for each in self.context.get("expand", query.get("expand", "").split(","))
        ]
        for name in {head for head, _, _ in asked} & row.keys():
            deeper = {"expand": [rest for head, _, rest in asked if head == name]}
            many, related = isinstance(row[name], list), getattr(instance, name)
            if row[name]:
                serializer = SERIALIZERS[instance._meta.get_field(name).related_model]
                row[name] = serializer(related.all() if many else related, many=many, context=deeper).data
        selected = query.get("fields")
        return {name: value for name, value in row.items() if not selected or name in selected.split(",")}


def serializer_for(model, **declared):
    meta = type("Meta", (), {"model": model, "fields": "__all__"})
    return type(f"{model.__name__}Serializer", (Expanding,), {"Meta": meta, **declared})


class UserSerializer(Expanding):
    class Meta:
        model = User
        fields = ["id", "username", "email", "password", "org", "role"]
        extra_kwargs = {"password": {"write_only": True}}

    def save(self):
        user = super().save()
        if "password" in self.validated_data:
            user.set_password(self.validated_data["password"])
            user.save()
        return user


SERIALIZERS = {model: serializer_for(model) for model in (Org, Author, Label, Comment, Note, Paper)} | {
    Article: serializer_for(Article, comments=serializers.PrimaryKeyRelatedField(many=True, read_only=True)),
    User: UserSerializer,
}


class Pages(pagination.PageNumberPagination):
    page_size = 20
    page_size_query_param = "page_size"
    max_page_size = 100


class OneNotFound:
    """A description has one 404 for all collections, and the framework's own names the model."""

    def handle_exception(self, error):
        return super().handle_exception(exceptions.NotFound() if isinstance(error, Http404) else error)


class Rows(OneNotFound, viewsets.ModelViewSet):
    pagination_class = Pages
    ordering_fields = "__all__"

    def get_serializer_class(self):
        return SERIALIZERS[self.queryset.model]


class Orgs(Rows):
    queryset = Org.objects.order_by("id")
    filterset_fields = {"id": EQUALITY, "name": EQUALITY}


class Authors(Rows):
    queryset = Author.objects.order_by("id")
    filterset_fields = {"id": EQUALITY, "org": EQUALITY, "name": EQUALITY, "salary": ORDER}


class Labels(Rows):
    queryset = Label.objects.order_by("id")
    filterset_fields = {"id": EQUALITY, "org": EQUALITY, "name": EQUALITY}


class ArticleFilters(filters.FilterSet):
    # `note__in` cannot hold a comma.
    any_note = filters.AllValuesMultipleFilter(field_name="note", null_value="(none)")

    class Meta:
        model = Article
        fields = {
            **dict.fromkeys(["id", "org", "author", "title", "state", "secret", "note"], EQUALITY),
            **dict.fromkeys(["author__name", "author__org", "labels__name"], EQUALITY),
            **dict.fromkeys(["views", "due", "author__salary"], ORDER),
            **dict.fromkeys(["labels", "featured", "shared"], ("exact",)),
        }


class Articles(Rows):
    queryset = Article.objects.order_by("id").prefetch_related("labels", "comments").distinct()
    filterset_class = ArticleFilters
    ordering_fields = ["id", "title", "state", "secret", "views", "author__salary"]
    search_fields = ["title", "secret", "note"]


class Comments(Rows):
    queryset = Comment.objects.order_by("id")
    filterset_fields = dict.fromkeys(
        ["id", "org", "article", "body", "article__state", "article__author"], EQUALITY
    )


class Users(Rows):
    queryset = User.objects.order_by("id")
    filterset_fields = {"id": EQUALITY, "org": EQUALITY}

    @action(detail=False, permission_classes=[permissions.IsAuthenticated])
    def me(self, request):
        return Response(UserSerializer(request.user).data)


class Notes(Rows):
    queryset = Note.objects.order_by("id")
    filterset_fields = {"id": EQUALITY, "org": EQUALITY, "owner": EQUALITY, "body": ["icontains"]}

    @action(detail=True, methods=["post"])
    def pin(self, request, pk):
        return Response(self.get_serializer(self.get_object()).data)


class Papers(Rows):
    queryset = Paper.objects.order_by("id")


class Login(ObtainAuthToken):
    def post(self, request):
        credentials = self.get_serializer(data=request.data)
        credentials.is_valid(raise_exception=True)
        user = credentials.validated_data["user"]
        token, _ = Token.objects.get_or_create(user=user)
        return Response(
            {"token": token.key, "user": UserSerializer(user).data, "users": User.objects.count()}
        )


class Logout(APIView):
    def post(self, request):
        request.auth.delete()
        return Response({"detail": "Logged out.", "users": User.objects.count()})


def new_token(user):
    Token.objects.filter(user=user).delete()
    return Token.objects.create(user=user).key


class Refresh(APIView):
    """Takes the present token in its body and replaces it."""

    def post(self, request):
        user = get_object_or_404(Token, key=request.data["refresh"]).user
        return Response({"token": new_token(user), "expires": 60, "users": User.objects.count()})


class Reset(APIView):
    """The code is `code-` and the user's name."""

    def post(self, request):
        user = get_object_or_404(User, username=request.data["code"].removeprefix("code-"))
        user.set_password(request.data["password"])
        user.save()
        return self.answer(new_token(user), UserSerializer(user).data)

    def answer(self, token, user):
        return Response({"token": token, "user": user})


class CookieReset(Reset):
    def answer(self, token, user):
        return in_cookie(Response({"token": token, "user": user}))


class CookieLogin(Login):
    def post(self, request):
        return in_cookie(super().post(request))


def in_cookie(response):
    response.set_cookie("token", response.data.pop("token"), httponly=True)
    return response


class Offsets(pagination.LimitOffsetPagination):
    default_limit = 3
    max_limit = 4

    def get_paginated_response(self, data):
        meta = {"total": self.count, "next": self.get_next_link(), "everyones": Note.objects.count()}
        return Response({"ok": True, "data": data, "meta": meta}, headers={"X-Row-Count": self.count})


class WrappedNotes(Rows):
    """Envelopes everywhere, paging by offset, and no filters."""

    queryset = Note.objects.order_by("id")
    pagination_class = Offsets

    def get_serializer(self, *args, **options):
        if "data" in options:
            options["data"] = options["data"]["note"]
        return super().get_serializer(*args, **options)

    def dispatch(self, request, **url):
        response = super().dispatch(request, **url)
        if self.action != "list" and response.status_code in (200, 201):
            response.data = {"ok": True, "data": response.data}
        return response


class NotesOfOrg(Rows):
    """The path alone decides which org a row is in."""

    queryset = Note.objects.order_by("id")

    def get_queryset(self):
        return super().get_queryset().filter(org=self.kwargs["org"])

    def perform_create(self, serializer):
        serializer.save(org=Org.objects.get(pk=self.kwargs["org"]))


class DeepNote(serializers.ModelSerializer):
    url = serializers.HyperlinkedIdentityField("deep-detail")
    owner = UserSerializer(read_only=True)

    class Meta:
        model = Note
        fields = ["id", "url", "org", "owner", "body", "data"]


class DeepNotes(Rows):
    """Embeds the owner unasked, links to itself, and does not show `private`."""

    queryset = Note.objects.order_by("id")

    def get_serializer_class(self):
        return DeepNote


api = routers.DefaultRouter()
for views in (Orgs, Authors, Labels, Articles, Comments, Users, Notes, Papers):
    api.register(views.__name__.lower(), views)
v2 = routers.SimpleRouter(trailing_slash=False)
v2.register("wrapped", WrappedNotes, "wrapped")
v2.register(r"orgs/(?P<org>\d+)/notes", NotesOfOrg, "nested")
v2.register("deep", DeepNotes, "deep")

urlpatterns = [
    path("api/login/", Login.as_view()),
    path("api/logout/", Logout.as_view()),
    path("api/refresh/", Refresh.as_view()),
    path("api/reset/", Reset.as_view()),
    path("api/cookie/login/", CookieLogin.as_view()),
    path("api/cookie/reset/", CookieReset.as_view()),
    path("api/", include(api.urls)),
    path("v2/", include(v2.urls)),
]
