# yaml-language-server: $schema=routes.schema.json
#
# A multi-tenant blog on Strapi 5. See docs/strapi.md; every key is described in docs/configuration.md.
#   STRAPI_TOKEN=... CMS_URL=http://127.0.0.1:1337 gateway serve -c config/strapi.yaml
version: 1
listen: 127.0.0.1:8080

upstream:
  url: ${CMS_URL:-http://127.0.0.1:1337}
  dialect: strapi
  schema_token: ${STRAPI_TOKEN}          # an API token that may read the content types

auth:
  # Strapi's tokens name no role, so Strapi checks the token and the API token loads its user.
  - upstream: { ttl: 30s, headers: { Authorization: "Bearer ${STRAPI_TOKEN}" } }
    collection: users
    user: documentId
    roles: role                          # the `type` of the user's Strapi role
    tenant: org

tenancy:
  select: { header: X-Tenant }

# Collection types go by their plural name, single types by their singular name.
collections:
  orgs:
    tenant: documentId
  users:
    auth: true                           # /api/users and /api/auth
    tenant: org
    relations: { org: orgs }
    self: { update: { fields: [bio] } }
  labels:
    tenant: org
    relations: { org: orgs }
  posts:
    tenant: org
    drafts: true                         # Draft & Publish is on
    relations:
      org: orgs
      owner: users
      labels: labels
      cover: files
      blocks.label: labels               # inside a dynamic zone, whichever component has it
      blocks.image: files
  files:
    upload: true                         # the media library
    files: public                        # image tags send no token
  setting:
    global: true
    relations: { pinned: posts }

roles:
  admin:
    admin: true

  public:
    public: true
    permissions:
      posts: { read: { fields: [title, seo.label] } }
      setting: { read: { fields: [motto] } }

  viewer:
    authenticated: true
    permissions:
      orgs: { read: { fields: [name] } }
      users: { read: { fields: [username] } }
      labels: { read: { fields: [name] } }
      files: { read: true }
      setting: { read: { fields: [motto, pinned] } }
      posts:
        read: { fields: { exclude: [internalNotes, seo.note, blocks.note] } }

  editor:                                # without publishedAt, every write is saved as a draft
    permissions:
      files: { read: true, create: true }
      posts:
        read: { filter: { owner: $CURRENT_USER }, fields: { exclude: [seo.note, blocks.note] } }
        create:
          fields: { exclude: [publishedAt, featured] }
          set: { owner: $CURRENT_USER }
        update:
          filter: { owner: $CURRENT_USER }
          fields: { exclude: [publishedAt, featured] }

  publisher:
    permissions:
      posts:
        read: true
        create: { fields: { exclude: [featured] } }
        update: { fields: { exclude: [featured] } }
        delete: true

  manager:
    admin: tenant                        # everything, inside the holder's tenant
