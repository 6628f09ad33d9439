version: 1
upstream: { dialect: strapi }

collections:
  orgs: { tenant: documentId }
  authors: { tenant: org, relations: { org: orgs } }
  labels: { tenant: org, relations: { org: orgs } }
  articles: { tenant: org, relations: { org: orgs, author: authors, labels: labels } }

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
