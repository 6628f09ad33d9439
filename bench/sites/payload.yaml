version: 1
upstream: { dialect: payload }

collections:
  tenants: { tenant: id }
  users: { auth: true, tenant: tenants.tenant, relations: { tenants.tenant: tenants } }
  categories: { tenant: tenant, relations: { tenant: tenants }, joins: { posts: posts } }
  media: { upload: true, tenant: tenant, relations: { tenant: tenants } }
  posts:
    tenant: tenant
    drafts: true
    relations:
      tenant: tenants
      author: users
      categories: categories
      cover: media
      layout.user: users
      related: [posts, categories]

roles:
  member:
    permissions:
      tenants: { read: { fields: [name, slug] } }
      users: { read: { fields: [name] } }
      categories: { read: true }
      media: { read: true }
      posts:
        read: &published
          filter: { status: published }
          fields: &shown { exclude: [internalNotes, meta.privateNote, links.privateNote, layout.privateNote] }
        create: { fields: *shown }
        update: *published
