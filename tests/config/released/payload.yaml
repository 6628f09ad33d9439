# yaml-language-server: $schema=routes.schema.json
#
# A multi-tenant blog on Payload. Every key is described in docs/configuration.md.
#   PAYLOAD_SECRET=... CMS_URL=http://127.0.0.1:3000 gateway serve -c config/payload.yaml
version: 1
listen: 127.0.0.1:8080
mode: enforce
on_forbidden_field: strip      # reject: 403 naming the fields. A collection may override it.

upstream:
  url: ${CMS_URL:-http://127.0.0.1:4100}
  dialect: payload

# Who is calling. The first provider that accepts the credential wins.
# user, roles and memberships name claims; give those fields `saveToJWT: true` in Payload.
auth:
  - jwt: { payload_secret: "${PAYLOAD_SECRET}" }   # the `secret` of the Payload config
    require: { collection: users }                 # claims the token must carry
    collection: users                              # where these callers' own documents live
    user: id
    roles: roles                                   # held in each of the caller's tenants
    memberships: { list: tenants, tenant: tenant, roles: roles }   # held in one tenant only

# Sites on another origin that write with Payload's cookie.
# origins: [https://app.example.com]

tenancy:
  select: { header: X-Tenant, cookie: payload-tenant }   # narrows a request to one tenant; never widens

# A collection that is not listed does not exist for callers.
collections:
  tenants:
    tenant: id
  users:
    auth: true                                     # has login routes
    tenant: tenants.tenant
    relations: { tenants.tenant: tenants }
    write_only: [password]
    self: { update: { fields: [name, password] } }
  posts:
    tenant: tenant                                 # the field that holds a row's tenant
    drafts: true
    relations:
      tenant: tenants
      author: users
      categories: categories
      cover: media
      layout.user: users
      related: [posts, categories]
  categories:
    tenant: tenant
    relations: { tenant: tenants }
    joins: { posts: posts }                        # back-references
  media:
    upload: true
    tenant: tenant
    relations: { tenant: tenants }
    # files: public                                # downloads need no permission (image tags send no token)
    # shared: { isShared: true }                   # rows that readers in any tenant may read
  settings:
    global: true
    relations: { owner: users }
  # navigation: { tenant: tenant, one_per_tenant: true }
  # locales: { excluded: true }                    # outside the permission model

# Endpoints that the dialect does not know.
routes:
  - { match: GET /api/health, allow: public }      # public | authenticated | a list of roles
  - { match: "POST /api/posts/{id}/approve", collection: posts, action: update, allow: [tenant-admin] }

roles:
  admin:
    admin: true

  public:
    public: true                                   # callers with no credential; authenticated: true is every other caller
    permissions:
      posts:
        read:
          filter: { status: published, publishedAt: { $lte: $NOW } }
          fields: { exclude: [internalNotes, meta.privateNote, links.privateNote, layout.privateNote] }
      settings: { read: { fields: [siteName] } }

  viewer:
    permissions:
      tenants: { read: { fields: [name, slug] } }
      users: { read: { fields: [name] } }
      categories: { read: true }
      media: { read: true }
      settings: { read: { fields: [siteName] } }
      posts:
        read:
          filter: { status: published }
          fields:
            exclude: [internalNotes, meta.privateNote, links.privateNote, layout.privateNote]
            when: { links.url: { label: { $ne: internal } } }   # tested on the object that holds the field

  editor:
    inherits: [viewer]
    permissions:
      media: { read: true, create: true }
      categories: { delete: { unless_referenced_by: [posts.categories] } }
      posts:
        read:                                      # a list is several rules
          - filter: { author: $CURRENT_USER }
          - fields: { exclude: [internalNotes] }
        read_versions: { filter: { author: $CURRENT_USER } }
        create:
          fields: { exclude: [status, _status] }
          set: { author: $CURRENT_USER, status: draft }
        update:
          filter: { author: $CURRENT_USER, status: draft }
          check: { author: $CURRENT_USER, status: { $in: [draft, review] } }
          fields: { exclude: [_status, publishedAt] }
        delete: false

  tenant-admin:
    admin: tenant                                  # everything, inside the holder's tenant

  auditor:
    all_tenants: true
    permissions:
      posts: { read: { fields: ["*"] } }
