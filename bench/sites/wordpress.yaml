version: 1
upstream: { dialect: wordpress }

collections:
  department: { tenant: id }
  categories: {}
  posts: { tenant: department, relations: { department: department, categories: categories } }

roles:
  member:
    permissions:
      department: { read: true }
      categories: { read: true }
      posts:
        read: { fields: { exclude: [meta.budget, meta.contact.phone] } }
        update: true
