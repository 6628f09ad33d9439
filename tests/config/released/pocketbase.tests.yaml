# Policy tests for pocketbase.yaml. The format is described in docs/tools.md.
#   gateway test config/pocketbase.tests.yaml
config: pocketbase.yaml

callers:
  alice: { user: alice, roles: editor, tenant: acme }
  vera: { user: vera, roles: viewer, tenant: acme }
  olga: { user: olga, roles: owner, tenant: acme }

stored:
  users:
    - { id: alice, tenant: acme, role: editor, name: Alice, email: alice@example.com }
    - { id: vera, tenant: acme, role: viewer, name: Vera, email: vera@example.com }
  posts:
    - id: launch
      tenant: acme
      author: alice
      status: published
      title: Launch
      notes: Ask legal
      cover: cover.png
      contracts: [deal.pdf]
    - { id: idea, tenant: acme, author: alice, editors: [], status: draft, title: Idea, notes: Hers }
    - { id: joint, tenant: acme, author: erin, editors: [alice], status: draft, title: Joint work }
    - { id: other, tenant: acme, author: erin, status: draft, title: Erin's }
    - { id: rival, tenant: bolt, author: bob, status: published, title: Rival, notes: Bolt's }
  comments:
    - { id: kind, post: launch, approved: true }
    - { id: rude, post: launch, approved: false }
    - { id: away, post: rival, approved: true }

tests:
  - name: The public reads every tenant's published posts, without the notes
    caller: anonymous
    request: GET /api/collections/posts/records
    expect: { rows: [launch, rival], shown: [title], hidden: [notes, author] }

  - name: A viewer reads the published posts of her own tenant
    caller: vera
    request: GET /api/collections/posts/records
    expect: { rows: [launch], hidden: [notes, contracts] }

  - name: A comment is in the tenant of its post
    caller: vera
    request: GET /api/collections/comments/records
    expect: { rows: [kind] }

  - name: She cannot filter on a hidden field
    caller: vera
    request: GET /api/collections/posts/records?filter=notes~'legal'
    expect: { reason: query_denied }

  - name: She downloads a cover
    caller: vera
    request: GET /api/files/posts/launch/cover.png
    expect: { verdict: allow }

  - name: She cannot give herself a role
    caller: vera
    request: PATCH /api/collections/users/records/vera
    body: { name: Vera V., role: admin }
    expect: { stripped: [role], written: { name: Vera V. } }

  - name: An editor also reads the drafts that she writes or co-edits
    caller: alice
    request: GET /api/collections/posts/records
    expect: { rows: [launch, idea, joint], shown: [notes] }

  - name: Her new post is her own draft
    caller: alice
    request: POST /api/collections/posts/records
    body: { title: Hello, status: published }
    expect: { stripped: [status], written: { author: alice, tenant: acme, status: draft } }

  - name: She cannot publish
    caller: alice
    request: PATCH /api/collections/posts/records/idea
    body: { status: published }
    expect: { reason: check_failed }

  - name: She deletes her draft
    caller: alice
    request: DELETE /api/collections/posts/records/idea
    expect: { verdict: allow }

  - name: She cannot delete what is published
    caller: alice
    request: DELETE /api/collections/posts/records/launch
    expect: { reason: row_denied }

  - name: An owner's rights end at the tenant
    caller: olga
    request: DELETE /api/collections/posts/records/rival
    expect: { reason: not_found }
