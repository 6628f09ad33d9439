# The site of config.mjs. In seed.mjs, every value that a guest must not see holds the word SECRET.
version: 1
upstream:
  url: ${CMS_URL}
  dialect: payload
  locales: [en, de]

auth:
  - jwt: { payload_secret: "${PAYLOAD_SECRET}" }
    require: { collection: users }
    collection: users
    user: id
    roles: roles
    memberships: { list: tenants, tenant: tenant, roles: roles }

blocks:
  mediaBlock: { relations: { media: media } }
  cta: { relations: { links.link.reference: [pages, posts] } }
  mention: { relations: { user: users } }

collections:
  tenants: { tenant: id }
  users:
    auth: true
    tenant: tenants.tenant
    relations: { tenants.tenant: tenants }
  pages:
    tenant: tenant
    drafts: true
    relations:
      tenant: tenants
      parent: pages
      breadcrumbs.doc: pages
      hero.media: media
      layout.form: forms # By path too, so that a filter can cross it.
    blocks:
      teaser: { relations: { media: posts } }
      archive: { relations: { categories: categories, selectedDocs: [posts] } }
      formBlock: { relations: { form: forms } }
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
  categories:
    tenant: tenant
    relations: { tenant: tenants, parent: categories, breadcrumbs.doc: categories }
  media:
    upload: true
    tenant: tenant
    relations: { tenant: tenants }
  attachments: { upload: true }
  header:
    tenant: tenant
    one_per_tenant: true
    relations: { tenant: tenants, navItems.link.reference: [pages, posts] }
  forms:
    tenant: tenant
    relations: { tenant: tenants }
  form-submissions:
    tenant: tenant
    relations: { tenant: tenants, form: forms }
  search:
    tenant: tenant
    relations: { tenant: tenants, doc: [posts] }
  announcement: { global: true, drafts: true }

roles:
  super-admin: { admin: true }
  tenant-admin: { admin: tenant }

  public:
    public: true
    permissions:
      pages: { read: { fields: { exclude: [internalNotes] } } }
      posts:
        read:
          filter: { slug: { $ne: hidden } }
          fields: { exclude: [internalNotes, content.root.children.fields.editorNote] }
      categories: { read: { fields: { exclude: [internalNotes] } } }
      media: { read: { fields: { exclude: [licenceNotes] } } }
      header: { read: true }
      forms: { read: { fields: { exclude: [emails] } } }
      form-submissions: { create: { blind: true } }
      search: { read: true }
      announcement: { read: { filter: { audience: all } } }

  viewer:
    inherits: [public]
    permissions:
      tenants: { read: { fields: [name, slug] } }
      users: { read: { fields: [name] } }

  editor:
    inherits: [viewer]
    permissions:
      pages: { read_versions: true, create: true, update: true, delete: true }
      posts: { read_versions: true, create: true, update: true, delete: true }
      categories: { create: true, update: true, delete: true }
      media: { create: true, update: true, delete: true }
