version: 1
upstream: { dialect: pocketbase }

collections:
  tenants: { tenant: id }
  users: { auth: true, tenant: tenant, relations: { tenant: tenants }, file_fields: [avatar] }
  media: { tenant: tenant, relations: { tenant: tenants }, file_fields: [file] }
  posts: { tenant: tenant, relations: { tenant: tenants, author: users }, list_fields: [tags] }

roles:
  member:
    permissions:
      tenants: { read: { fields: [name] } }
      users: { read: { fields: [name] } }
      media: { read: true, create: true }
      posts:
        read: &published
          filter: { status: published }
          fields: &shown { exclude: [notes, meta.private] }
        create: { fields: *shown }
        update: *published
