# yaml-language-server: $schema=routes.schema.json
#
# A multi-tenant blog on PocketBase. docs/pocketbase.md explains what is particular to it.
#   CMS_URL=http://127.0.0.1:8090 gateway serve -c config/pocketbase.yaml
version: 1
listen: 127.0.0.1:8080

upstream:
  url: ${CMS_URL:-http://127.0.0.1:8090}
  dialect: pocketbase

auth:
  - upstream: { ttl: 30s }        # PocketBase checks the token; the user's record is the claims.
    collection: users
    user: id
    roles: role
    tenant: tenant

collections:
  tenants:
    tenant: id
  users:
    auth: true
    tenant: tenant
    relations: { tenant: tenants }
    joins: { posts_via_author: posts }
    file_fields: [avatar]
    upload: true
    files: public                 # An image tag sends no token.
    self: { update: { fields: [name, avatar] } }
  posts:
    tenant: tenant
    relations: { tenant: tenants, author: users, editors: users }
    joins: { comments_via_post: comments }
    file_fields: [cover, contracts]
    list_fields: [editors, tags]
  comments:
    tenant: post.tenant
    relations: { post: posts }

roles:
  admin:
    admin: true

  owner:
    admin: tenant

  public:
    public: true
    permissions:
      posts:
        read: { filter: { status: published }, fields: [title, body, cover] }

  viewer:
    permissions:
      tenants: { read: true }
      users: { read: { fields: [name, avatar] } }
      comments: { read: { filter: { approved: true } } }
      posts:
        read:
          filter: { status: published }
          fields: { exclude: [notes, contracts, meta.private] }

  editor:
    inherits: [viewer]
    permissions:
      posts:
        read:
          filter: { $or: [{ author: $CURRENT_USER }, { editors: { $contains: $CURRENT_USER } }] }
        create:
          fields: { exclude: [author, status] }
          set: { author: $CURRENT_USER, status: draft }
        update:
          filter: { author: $CURRENT_USER }
          check: { author: $CURRENT_USER, status: { $ne: published } }
        delete:
          filter: { author: $CURRENT_USER, status: draft }
