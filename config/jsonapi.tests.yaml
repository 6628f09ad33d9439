# Policy tests for jsonapi.yaml. The format is described in docs/tools.md.
# Stored rows are flat, as rules see them. Bodies are as a client sends them.
#   gateway test config/jsonapi.tests.yaml
config: jsonapi.yaml

callers:
  wendy: { user: 1, roles: writer, tenant: 1 }
  rita: { user: 2, roles: reader, tenant: 1 }

stored:
  articles:
    - { id: 1, org: 1, author: 1, labels: [1], state: live, title: Agenda, secret: Room 4 }
    - { id: 2, org: 1, author: 3, labels: [], state: draft, title: Minutes, secret: Room 5 }
    - { id: 3, org: 2, author: 4, labels: [], state: live, title: Another org's }
  labels:
    - { id: 1, org: 1 }
    - { id: 2, org: 1 }
    - { id: 3, org: 2 }

tests:
  - name: A reader sees her org's live articles, without their secrets
    caller: rita
    request: GET /jsonapi/articles
    expect: { rows: [1], shown: [title], hidden: [secret] }

  - name: She cannot sort by the secret
    caller: rita
    request: GET /jsonapi/articles?sort=secret
    expect: { reason: query_denied }

  - name: A draft's author does not exist for her
    caller: rita
    request: GET /jsonapi/articles/2/author
    expect: { reason: not_found }

  - name: A writer cannot move her article to another org
    caller: wendy
    request: PATCH /jsonapi/articles/1
    body: { data: { type: Article, id: "1", relationships: { org: { data: { type: Org, id: "2" } } } } }
    expect: { reason: check_failed }

  - name: She adds one of her org's labels
    caller: wendy
    request: POST /jsonapi/articles/1/relationships/labels
    body: { data: [{ type: Label, id: "2" }] }
    expect: { written: { labels: ["1", "2"] } }

  - name: She cannot add another org's
    caller: wendy
    request: POST /jsonapi/articles/1/relationships/labels
    body: { data: [{ type: Label, id: "3" }] }
    expect: { reason: relation_denied }
