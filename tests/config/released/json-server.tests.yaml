# Policy tests for json-server.yaml. The format is described in docs/tools.md.
#   gateway test config/json-server.tests.yaml
config: json-server.yaml

callers:
  alice: { user: 1, roles: editor, tenant: 1 }
  vera: { user: 2, roles: viewer, tenant: 1 }

stored:
  users:
    - { id: 1, tenantId: 1, name: Alice, email: alice@example.com, password: secret }
  posts:
    - { id: 1, tenantId: 1, userId: 1, status: live, title: Launch, notes: Ask legal }
    - { id: 2, tenantId: 1, userId: 1, status: draft, title: Idea, notes: Hers }
    - { id: 3, tenantId: 1, userId: 3, status: draft, title: Erin's }
    - { id: 4, tenantId: 2, userId: 4, status: live, title: Rival }
  comments:
    - { id: 1, tenantId: 1, postId: 1, body: Well done }
  profile: { name: Example, owner: Root }

tests:
  - name: The public reads the titles of live posts
    caller: anonymous
    request: GET /posts
    expect: { rows: [1, 4], fields: [title] }

  - name: The public sees only the profile's name
    caller: anonymous
    request: GET /profile
    expect: { fields: [name] }

  - name: A viewer reads her tenant's posts, without the notes
    caller: vera
    request: GET /posts
    expect: { rows: [1, 2, 3], hidden: [notes] }

  - name: Nobody reads a password, not even their own
    caller: alice
    request: GET /users/1
    expect: { shown: [email], hidden: [password] }

  - name: An editor's new post is her own
    caller: alice
    request: POST /posts
    body: { title: Hello, userId: 3 }
    expect: { stripped: [userId], written: { userId: 1, tenantId: 1 } }

  - name: Her PUT keeps the notes that she cannot read
    caller: alice
    request: PUT /posts/2
    body: { tenantId: 1, userId: 1, title: Better idea }
    expect: { written: { title: Better idea, notes: Hers } }

  - name: She cannot edit a colleague's post
    caller: alice
    request: PATCH /posts/3
    body: { title: Mine now }
    expect: { reason: row_denied }

  - name: She cannot comment on another tenant's post
    caller: alice
    request: POST /comments
    body: { postId: 4, body: Hello }
    expect: { reason: relation_denied }

  - name: She deletes a post that has no comments
    caller: alice
    request: DELETE /posts/2
    expect: { verdict: allow }

  - name: A post with comments stays
    caller: alice
    request: DELETE /posts/1
    expect: { reason: still_referenced }
