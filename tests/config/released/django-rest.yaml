# yaml-language-server: $schema=routes.schema.json
#
# Team notes on Django REST framework, with django-filter, page numbers and token authentication.
# The description's keys are in docs/rest.md, the others in docs/configuration.md.
#   CMS_URL=http://127.0.0.1:8000 gateway serve -c config/django-rest.yaml
version: 1
listen: 127.0.0.1:8080

upstream:
  url: ${CMS_URL:-http://127.0.0.1:8000}
  dialect: rest
  base_path: /api
  trailing_slash: true
  auth_schemes: [Token]
  envelope: { list: results }
  errors: { message: detail, not_found: { detail: Not found. } }
  paging:                                          # PageNumberPagination
    page_param: page
    size_param: page_size
    default_size: 20
    max_size: 100
    past_end: not_found
    in_body: { total: count, next: next, previous: previous }
  filtering:                                       # DjangoFilterBackend
    path_separator: __
    operators:
      eq: "{field}"
      in: "{field}__in"
      gte: "{field}__gte"
      lte: "{field}__lte"
      icontains: "{field}__icontains"
  sorting: { param: ordering }                     # OrderingFilter
  search_param: search                             # SearchFilter

# Django checks the token, and the user's row says which org and role the caller has.
auth:
  - upstream: { ttl: 30s }
    collection: users
    user: id
    roles: role
    tenant: org

# `filterable` and `sortable` repeat each view's filterset_fields and ordering_fields.
collections:
  orgs:
    tenant: id
    filterable: { id: [eq, in], name: [eq, in] }
  users:
    auth: true
    auth_routes: { me: /api/users/me/, login: /api/login/, logout: /api/logout/, user: user }
    tenant: org
    relations: { org: orgs }
    filterable: { id: [eq, in], org: [eq, in] }
  notes:
    tenant: org
    relations: { org: orgs, owner: users }
    timestamps: [updated]
    filterable: { id: [eq, in], org: [eq, in], owner: [eq, in], body: [icontains] }
    sortable: [id, body, updated]

roles:
  admin:
    admin: true

  reader:
    permissions:
      orgs: { read: { fields: [name] } }
      users: { read: { fields: [username] } }
      notes: { read: { filter: { private: false }, fields: { exclude: [data] } } }

  writer:
    inherits: [reader]
    permissions:
      notes:
        read: { filter: { owner: $CURRENT_USER } }
        create: { set: { owner: $CURRENT_USER } }
        update: { filter: { owner: $CURRENT_USER } }
        delete: { filter: { owner: $CURRENT_USER } }
