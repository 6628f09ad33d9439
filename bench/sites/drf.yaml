version: 1
upstream:
  dialect: rest
  base_path: /api
  trailing_slash: true
  envelope: { list: results }
  errors: { message: detail, not_found: { detail: Not found. } }
  paging:
    page_param: page
    size_param: page_size
    default_size: 20
    max_size: 100
    past_end: not_found
    in_body: { total: count, next: next, previous: previous }
  filtering: { operators: { eq: "{field}", in: "{field}__in", lt: "{field}__lt" } }
  embedding: { param: expand, only_on_request: true }

collections:
  orgs: { tenant: id, filterable: { id: [eq, in] } }
  authors: { tenant: org, relations: { org: orgs }, filterable: { id: [eq, in], org: [eq, in] } }
  labels: { tenant: org, relations: { org: orgs }, filterable: { id: [eq, in], org: [eq, in] } }
  articles:
    tenant: org
    relations: { org: orgs, author: authors, labels: labels }
    filterable: { id: [eq, in], org: [eq, in], state: [eq, in], views: [lt] }

roles:
  member:
    permissions:
      orgs: { read: { fields: { exclude: [secret] } } }
      authors: { read: { fields: { exclude: [salary] } } }
      labels: { read: { fields: { exclude: [secret] } } }
      articles:
        read: &published
          filter: { state: published }
          fields: &shown { exclude: [secret, meta.secret, links.secret] }
        create: { fields: *shown }
        update: *published
