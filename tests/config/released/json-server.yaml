# yaml-language-server: $schema=routes.schema.json
#
# A multi-tenant blog on json-server 0.17, which has no accounts: callers bring a JWT that you sign.
# The description's keys are in docs/rest.md, the others in docs/configuration.md.
#   JWT_SECRET=... CMS_URL=http://127.0.0.1:3000 gateway serve -c config/json-server.yaml
version: 1
listen: 127.0.0.1:8080

upstream:
  url: ${CMS_URL:-http://127.0.0.1:3000}
  dialect: rest
  preset: json-server

auth:
  - jwt: { secret: "${JWT_SECRET}" }
    collection: users
    user: sub
    roles: roles
    tenant: tenant

# A relation is declared under both of its names: `userId` is stored, and `_expand=user` adds `user`.
collections:
  tenants:
    tenant: id
  users:
    tenant: tenantId
    relations: { tenantId: tenants, tenant: tenants }
    write_only: [password]
  posts:
    tenant: tenantId
    relations: { tenantId: tenants, tenant: tenants, userId: users, user: users }
    joins: { comments: comments }                  # `_embed=comments`
  comments:
    tenant: tenantId
    relations: { tenantId: tenants, tenant: tenants, postId: posts, post: posts }
  profile:
    global: true                                   # an object at the top of db.json

roles:
  admin:
    admin: true

  public:
    public: true
    permissions:
      posts: { read: { filter: { status: live }, fields: [title] } }
      profile: { read: { fields: [name] } }

  viewer:
    permissions:
      tenants: { read: true }
      users: { read: { fields: [name] } }
      comments: { read: true }
      posts: { read: { fields: { exclude: [notes] } } }

  editor:
    inherits: [viewer]
    permissions:
      comments: { create: true }
      posts:
        create: { set: { userId: $CURRENT_USER } }
        update: { filter: { userId: $CURRENT_USER } }
        # json-server would delete the post's comments with it, whoever they belong to.
        delete: { filter: { userId: $CURRENT_USER }, unless_referenced_by: [comments.postId] }
