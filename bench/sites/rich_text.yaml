version: 1
upstream: { dialect: payload, locales: [en, de] }

collections:
  tenants: { tenant: id }
  users: { auth: true, tenant: tenants.tenant, relations: { tenants.tenant: tenants } }
  categories:
    tenant: tenant
    relations: { tenant: tenants, parent: categories, breadcrumbs.doc: categories }
  media: { upload: true, tenant: tenant, relations: { tenant: tenants } }
  posts:
    tenant: tenant
    drafts: true
    relations:
      tenant: tenants
      heroImage: media
      relatedPosts: posts
      categories: categories
      authors: users
      meta.image: media

roles:
  member:
    permissions:
      tenants: { read: { fields: [name, slug] } }
      users: { read: { fields: [name] } }
      categories: { read: { fields: { exclude: [internalNotes] } } }
      media: { read: { fields: { exclude: [licenceNotes] } } }
      posts: { read: { fields: { exclude: [internalNotes, content.root.children.fields.editorNote] } } }
