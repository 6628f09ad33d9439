# yaml-language-server: $schema=routes.schema.json
#
# A headless WordPress with one term of the taxonomy `department` for each tenant. docs/wordpress.md says what
# the gateway protects, and what it cannot.
#   CMS_URL=http://127.0.0.1:8000 gateway serve -c config/wordpress.yaml
version: 1
listen: 127.0.0.1:8080

upstream:
  url: ${CMS_URL:-http://127.0.0.1:8000}
  dialect: wordpress

auth:
  - upstream: { ttl: 30s }        # WordPress checks the application password, or the cookie and its nonce.
    collection: users
    user: id
    roles: roles
    tenant: meta.dept

collections:
  department:
    tenant: id
  categories: {}
  users:
    auth: true
    tenant: meta.dept
    self: { update: { fields: [name, first_name, last_name, description] } }
  posts:
    tenant: department
    relations: { author: users, department: department, categories: categories, featured_media: media }
    joins: { replies: comments.post }
  media:
    tenant: department
    relations: { author: users, department: department, post: posts }
  comments:
    tenant: post.department
    relations: { post: posts, parent: comments, author: users }

roles:
  administrator:
    admin: true

  subscriber:
    permissions:
      department: { read: true }
      categories: { read: { fields: { exclude: [count] } } }    # It counts every department's posts.
      users: { read: { fields: [name] } }
      posts: { read: { fields: { exclude: [meta.budget, meta.contact.phone, password] } } }
      media: { read: true }
      comments:
        read: { fields: [post, parent, status, author_name, date, content] }
        create: { fields: [post, parent, content] }

  # A block in `content` can show other departments' published posts, so these roles do not write it.
  author:
    inherits: [subscriber]
    permissions:
      posts:
        create: { fields: [title, excerpt, categories, featured_media, meta.subtitle] }
        update:
          filter: { author: $CURRENT_USER, status: { $in: [draft, pending] } }
          fields: [title, excerpt, status, categories, featured_media, meta.subtitle]
      media:
        create: { fields: [title, alt_text, caption] }

  editor:
    inherits: [author]
    permissions:
      posts:
        read: { fields: { exclude: [meta.budget] } }
        read_versions: true
        create: { fields: { exclude: [content] } }
        update: { fields: { exclude: [content] } }
        delete: true
      media: { update: true, delete: true }
      comments: { read: true, update: { fields: [status] }, delete: true }
