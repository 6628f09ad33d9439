# Policy tests for strapi.yaml. The format is described in docs/tools.md.
#   gateway test config/strapi.tests.yaml
config: strapi.yaml

callers:
  vera: { user: vera, tenant: acme }
  alice: { user: alice, roles: editor, tenant: acme }
  paul: { user: paul, roles: publisher, tenant: acme }

stored:
  labels:
    - { documentId: news, org: acme, name: News }
    - { documentId: theirs, org: bolt, name: Bolt news }
  setting: { motto: Onwards, secret: Renew the domain }
  posts:
    - documentId: launch
      org: acme
      owner: alice
      title: Launch
      featured: false
      internalNotes: Embargoed until noon
      seo: { id: 1, label: We launch, note: Ask legal }
    - { documentId: other, org: acme, owner: erin, title: Erin's, internalNotes: Not hers }
    - { documentId: rival, org: bolt, owner: bob, title: Rival }

tests:
  - name: The public reads titles and search labels
    caller: anonymous
    request: GET /api/posts
    expect: { rows: [launch, other, rival], shown: [title, seo.label], hidden: [internalNotes, seo.note] }

  - name: The public sees only the motto
    caller: anonymous
    request: GET /api/setting
    expect: { fields: [motto] }

  - name: Everyone who is signed in reads their own org's posts, without the notes
    caller: vera
    request: GET /api/posts
    expect: { rows: [launch, other], hidden: [internalNotes, seo.note] }

  - name: They cannot filter on a hidden field
    caller: vera
    request: GET /api/posts?filters[internalNotes][$contains]=embargo
    expect: { reason: query_denied }

  - name: An editor reads the notes on her own post
    caller: alice
    request: GET /api/posts/launch
    expect: { shown: [internalNotes], hidden: [seo.note] }

  - name: Her new post is her own draft
    caller: alice
    request: POST /api/posts
    body: { data: { title: Hello, featured: true } }
    expect: { stripped: [featured], written: { owner: alice, org: acme }, draft: true }

  - name: Her edit is saved as a draft
    caller: alice
    request: PUT /api/posts/launch
    body: { data: { title: Relaunch } }
    expect: { written: { title: Relaunch }, draft: true }

  - name: She cannot use another org's label
    caller: alice
    request: PUT /api/posts/launch
    body: { data: { labels: [theirs] } }
    expect: { reason: relation_denied }

  - name: She cannot edit a colleague's post
    caller: alice
    request: PUT /api/posts/other
    body: { data: { title: Mine now } }
    expect: { reason: row_denied }

  - name: A publisher's edit goes live
    caller: paul
    request: PUT /api/posts/other
    body: { data: { title: Approved } }
    expect: { written: { title: Approved }, draft: false }

  - name: A publisher's rights end at the org
    caller: paul
    request: DELETE /api/posts/rival
    expect: { reason: not_found }
