# Policy tests for payload.yaml. The format is described in docs/tools.md.
#   gateway test config/payload.tests.yaml
config: payload.yaml

callers:
  root: { user: 1, roles: admin }
  alice: { user: 2, memberships: { 1: editor, 2: viewer } }
  vera: { user: 4, memberships: { 1: viewer } }
  tara: { user: 6, memberships: { 1: tenant-admin } }
  audrey: { user: 7, roles: auditor }

stored:
  tenants:
    - { id: 1, name: Acme, slug: a, billingNotes: Pays late }
    - { id: 2, name: Bolt, slug: b, billingNotes: Pays early }
  users:
    - { id: 1, name: Root, email: root@example.com, roles: [admin], tenants: [{ id: r, tenant: 1 }] }
    - { id: 2, name: Alice, email: alice@example.com, tenants: [{ id: a, tenant: 1, roles: [editor] }] }
    - { id: 4, name: Vera, email: vera@example.com, tenants: [{ id: v, tenant: 1, roles: [viewer] }] }
  categories:
    - { id: 1, tenant: 1, name: News }
    - { id: 2, tenant: 2, name: Bolt news }
    - { id: 3, tenant: 1, name: Unused }
  media:
    - { id: 1, tenant: 1, filename: acme.png }
    - { id: 2, tenant: 2, filename: bolt.png }
  settings: { siteName: Example, internalNotes: Renew the domain }
  posts:
    - id: 1
      tenant: 1
      author: 2
      title: Launch
      status: published
      publishedAt: 2020-01-01T00:00:00Z
      categories: [1]
      internalNotes: Embargoed until noon
      meta: { description: We launch, privateNote: Ask legal }
    - { id: 2, tenant: 1, author: 3, status: published, publishedAt: "2999-01-01T00:00:00Z", internalNotes: Soon }
    - { id: 3, tenant: 1, author: 2, status: draft, title: Alice's idea, internalNotes: Hers }
    - { id: 4, tenant: 1, author: 3, status: draft, title: Erin's idea, internalNotes: Not hers }
    - { id: 5, tenant: 2, author: 5, status: published, publishedAt: "2020-01-01T00:00:00Z", internalNotes: Bolt's }
    - { id: 6, tenant: 2, author: 2, status: draft }

tests:
  - name: The public reads what is already published, without the notes
    caller: anonymous
    request: GET /api/posts
    expect: { rows: [1, 5], shown: [title, meta.description], hidden: [internalNotes, meta.privateNote] }

  - name: The public sees only the site's name
    caller: anonymous
    request: GET /api/globals/settings
    expect: { fields: [siteName] }

  - name: The public cannot write
    caller: anonymous
    request: POST /api/posts
    body: { title: Spam }
    expect: { status: 401 }

  - name: A viewer reads the published posts of her own tenant
    caller: vera
    request: GET /api/posts
    expect: { rows: [1, 2], hidden: [internalNotes] }

  - name: Another tenant's post does not exist for her
    caller: vera
    request: GET /api/posts/5
    expect: { reason: not_found }

  - name: She cannot search a hidden field
    caller: vera
    request: GET /api/posts?where[internalNotes][like]=embargo
    expect: { reason: query_denied }

  - name: She sees a colleague's name and no more
    caller: vera
    request: GET /api/users/2
    expect: { fields: [name] }

  - name: She downloads her tenant's files
    caller: vera
    request: GET /api/media/file/acme.png
    expect: { verdict: allow }

  - name: She cannot give herself a role
    caller: vera
    request: PATCH /api/users/4
    body: { name: Vera V., roles: [admin] }
    expect: { stripped: [roles], written: { name: Vera V. } }

  - name: An editor in one tenant is only a viewer in the other
    caller: alice
    request: GET /api/posts
    expect: { rows: [1, 2, 3, 4, 5] }

  - name: Selecting a tenant narrows the list
    caller: alice
    request: GET /api/posts
    headers: { X-Tenant: 2 }
    expect: { rows: [5] }

  - name: An editor reads the notes on her own post
    caller: alice
    request: GET /api/posts/3
    expect: { shown: [internalNotes] }

  - name: The notes on a colleague's post stay hidden
    caller: alice
    request: GET /api/posts/4
    expect: { shown: [title], hidden: [internalNotes] }

  - name: Her new post is her own draft, in the tenant where she edits
    caller: alice
    request: POST /api/posts
    body: { title: Hello, author: 3, status: published }
    expect:
      stripped: [author, status]
      written: { author: 2, tenant: 1, status: draft }
      draft: true

  - name: She cannot file it under another tenant's category
    caller: { user: 3, memberships: { 1: editor } }
    request: POST /api/posts
    body: { title: Hello, categories: [2] }
    expect: { reason: relation_denied }

  - name: She sends her draft for review
    caller: alice
    request: PATCH /api/posts/3
    body: { status: review }
    expect: { written: { status: review }, stripped: [] }

  - name: She cannot publish it
    caller: alice
    request: PATCH /api/posts/3
    body: { status: published }
    expect: { reason: check_failed }

  - name: She cannot edit a colleague's draft
    caller: alice
    request: PATCH /api/posts/4
    body: { title: Mine now }
    expect: { reason: row_denied }

  - name: She deletes a category that is not in use
    caller: alice
    request: DELETE /api/categories/3
    expect: { verdict: allow }

  - name: A category that is in use stays
    caller: alice
    request: DELETE /api/categories/1
    expect: { reason: still_referenced }

  - name: Only a tenant's admin approves posts
    caller: alice
    request: POST /api/posts/3/approve
    expect: { reason: action_denied }

  - name: A tenant's admin approves a post of that tenant
    caller: tara
    request: POST /api/posts/3/approve
    expect: { verdict: allow }

  - name: A tenant's admin cannot touch a full admin
    caller: tara
    request: PATCH /api/users/1
    body: { name: Mine }
    expect: { reason: row_denied }

  - name: An auditor reads every tenant's posts in full
    caller: audrey
    request: GET /api/posts
    expect: { rows: [1, 2, 3, 4, 5, 6], shown: [internalNotes] }

  - name: A full admin deletes a tenant
    caller: root
    request: DELETE /api/tenants/2
    expect: { verdict: allow }
