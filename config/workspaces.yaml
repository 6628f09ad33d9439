# yaml-language-server: $schema=routes.schema.json
#
# A team app on PocketBase: users found workspaces, ask for seats, and share projects.
#   CMS_KEY=... gateway serve -c config/workspaces.yaml
#   gateway check --isolation -c config/workspaces.yaml
version: 1
listen: 127.0.0.1:8080
timezone: Europe/Berlin           # For $TODAY.

upstream:
  url: ${CMS_URL:-http://127.0.0.1:8090}
  dialect: pocketbase

auth:
  - upstream: { ttl: 30s }        # The user's record is the claims. It holds no roles.
    collection: users
    user: id

# Who belongs where. CMS_KEY is a superuser's token.
role_sources:
  - memberships:
      collection: members
      user: user
      tenant: space
      roles: role
      filter: { state: active }
      headers: { Authorization: "${CMS_KEY}" }
  - memberships:
      collection: spaces
      user: owner
      tenant: id
      role: owner
      headers: { Authorization: "${CMS_KEY}" }

collections:
  users:                          # No tenant: one account works in many workspaces.
    auth: true
    joins: { members_via_user: members, spaces_via_owner: spaces }
    self: { update: { fields: [name, phone] } }   # Not `plan`, which a rule reads as a claim.
  spaces:
    tenant: id
    relations: { owner: users }
  members:
    tenant: space
    relations: { space: spaces, user: users }
  projects:
    tenant: space
    relations: { space: spaces, lead: users }
    joins: { shares_via_project: shares }
  shares:                         # Who may see (`view`) or work on (`edit`) a project, or is kept out (`none`).
    tenant: project.space
    relations: { project: projects, user: users }
  tasks:
    tenant: project.space
    relations: { project: projects }
    client_ids: true              # The app makes tasks offline.
  comments:
    tenant: task.project.space
    relations: { task: tasks, author: users }

roles:
  visitor:
    public: true
    permissions:
      users:
        create: { fields: [email, password, passwordConfirm, name], blind: true }

  user:
    authenticated: true
    all_tenants: true             # To ask for a seat in a workspace that is not yet theirs.
    permissions:
      spaces:
        create: { fields: [name], set: { owner: $CURRENT_USER } }
      members:
        create: { fields: [space], set: { user: $CURRENT_USER, role: guest, state: asked }, blind: true }

  # A client of the team. Sees the projects that are shared with them, and what hangs from those.
  guest:
    max_page_size: 50
    permissions:
      spaces: { read: { fields: [name] } }
      users:
        read:
          filter: &colleague
            $or:
              - members_via_user: { $some: { space: $CURRENT_TENANT, state: active } }
              - spaces_via_owner: { $some: { id: $CURRENT_TENANT } }
          fields: { include: [name], mask: { phone: { last: 4 } } }
      projects:
        read:
          filter: { shares_via_project: { $some: { user: $CURRENT_USER, access: { $in: [view, edit] } } } }
          fields: { exclude: [budget, spent] }
      tasks:
        read: { filter: { project: { $can: read } } }
      comments:
        read: { filter: { task: { $can: read } } }
        create: { fields: [task, text], set: { author: $CURRENT_USER } }
        update: { filter: { author: $CURRENT_USER, created: { $gte: $NOW(-15m) } }, fields: [text] }

  member:
    inherits: [guest]
    permissions:
      members: { read: true }
      users: { read: { filter: *colleague, fields: [name, phone] } }
      projects:
        read:
          - filter: { lead: $CURRENT_USER }
          - filter: { private: false, shares_via_project: { $none: { user: $CURRENT_USER, access: none } } }
        create:
          - { filter: { private: false }, set: { lead: $CURRENT_USER } }
          - { filter: { $CLAIM.plan: pro }, set: { lead: $CURRENT_USER } }   # Private projects are paid for.
        update:
          - filter: { lead: $CURRENT_USER }
            fields: [name, budget, spent]
          - filter: { shares_via_project: { $some: { user: $CURRENT_USER, access: edit } } }
            fields: [name]
      shares:
        read: &led { filter: { project.lead: $CURRENT_USER } }
        create: *led
        delete: *led
      tasks:
        create:
          filter:
            project: { $can: update, $some: { spent: { $lt: $FIELD.budget } } }
            due: { $gte: $TODAY }
        update: { filter: { project: { $can: update } }, fields: [title, done, due] }

  admin:
    inherits: [member]
    admin: tenant                 # Everything in the workspace, the others' seats too.
    permissions:
      users: { read: { filter: { members_via_user.space: $CURRENT_TENANT }, fields: [name] } }   # Who asks.

  owner:
    inherits: [admin]
    permissions:
      spaces: { delete: true }

isolation:
  accept:
    all-tenants:user.members.create: It only asks for a seat, which gives nothing until an admin switches it on.
    grant:member.shares.create: Only a project's lead shares it, and holds more than any share gives.
    grant:member.shares.delete: No share keeps a lead out of their own project.
