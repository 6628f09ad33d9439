# yaml-language-server: $schema=routes.schema.json
#
# A newsroom on djangorestframework-jsonapi. Callers bring a JWT with their roles and their org.
# The description's keys are in docs/rest.md, the others in docs/configuration.md.
#   JWT_SECRET=... CMS_URL=http://127.0.0.1:8000 gateway serve -c config/jsonapi.yaml
version: 1
listen: 127.0.0.1:8080

upstream:
  url: ${CMS_URL:-http://127.0.0.1:8000}
  dialect: rest
  preset: jsonapi
  base_path: /jsonapi

auth:
  - jwt: { secret: "${JWT_SECRET}" }
    collection: authors
    roles: roles
    tenant: tenant

# `filterable` and `sortable` repeat each view's filterset_fields and ordering_fields.
collections:
  orgs:
    type: Org
    tenant: id
    filterable: { id: [eq, in] }
  authors:
    type: Author
    tenant: org
    relations: { org: orgs }
    filterable: { id: [eq, in], org: [eq, in] }
  labels:
    type: Label
    tenant: org
    relations: { org: orgs }
    filterable: { id: [eq, in], org: [eq, in] }
  articles:
    type: Article
    tenant: org
    relations: { org: orgs, author: authors, labels: labels }
    joins: { comments: comments }
    filterable: { id: [eq, in], org: [eq, in], author: [eq, in], state: [eq, in] }
    sortable: [id, title, views, secret]
  comments:
    type: Comment
    tenant: org
    relations: { org: orgs, article: articles }
    filterable: { id: [eq, in], org: [eq, in], article: [eq, in] }

roles:
  admin:
    admin: true

  reader:
    permissions:
      orgs: { read: { fields: [name] } }
      authors: { read: { fields: { exclude: [salary] } } }
      labels: { read: { fields: { exclude: [secret] } } }
      comments: { read: { fields: { exclude: [secret] } } }
      articles: { read: { filter: { state: live }, fields: { exclude: [secret] } } }

  writer:
    inherits: [reader]
    permissions:
      articles:
        read: { fields: { exclude: [secret] } }
        create: { set: { author: $CURRENT_USER } }
        update: { filter: { author: $CURRENT_USER } }
        delete: { filter: { author: $CURRENT_USER } }
