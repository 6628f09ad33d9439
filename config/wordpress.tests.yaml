# Policy tests for wordpress.yaml. The format is described in docs/tools.md.
#   gateway test config/wordpress.tests.yaml
config: wordpress.yaml

callers:
  sam: { user: 2, roles: editor, tenant: 2 }
  ann: { user: 4, roles: author, tenant: 2 }
  sue: { user: 5, roles: subscriber, tenant: 2 }

stored:
  department:
    - { id: 2, name: sales }
    - { id: 3, name: legal }
  users:
    - { id: 2, name: sam, meta: { dept: 2 } }
    - { id: 4, name: ann, meta: { dept: 2 } }
  posts:
    - { id: 101, department: [2], author: 2, status: publish, title: Launch, meta: { budget: "9", subtitle: Soon } }
    - { id: 102, department: [3], author: 3, status: publish, title: Terms }
    - { id: 103, department: [2], author: 2, status: draft, title: Sam's idea }
    - { id: 105, department: [2], author: 4, status: draft, title: Ann's idea }
  comments:
    - { id: 1, post: 101, status: approved, content: Fine, author_email: reader@example.com }
    - { id: 2, post: 101, status: hold, content: Rude }
    - { id: 3, post: 102, status: approved, content: Elsewhere }

tests:
  - name: A guest reads nothing
    caller: anonymous
    request: GET /wp-json/wp/v2/posts
    expect: { status: 401 }

  - name: A subscriber reads her department's published posts, without the budget
    caller: sue
    request: GET /wp-json/wp/v2/posts?status=any
    expect: { rows: [101], shown: [title, meta.subtitle], hidden: [meta.budget] }

  - name: The other spelling of a route is no way round
    caller: sam
    request: GET /?rest_route=/wp/v2/posts/102
    expect: { status: 404 }

  - name: An author also reads her own draft
    caller: ann
    request: GET /wp-json/wp/v2/posts?status=draft
    expect: { rows: [105] }

  - name: A comment is in the department of its post, and shows once it is approved
    caller: sue
    request: GET /wp-json/wp/v2/comments?status=all
    expect: { rows: [1], hidden: [author_email] }

  - name: An author may submit her draft for review
    caller: ann
    request: POST /wp-json/wp/v2/posts/105
    body: { status: pending }
    expect: { verdict: allow }

  - name: She may not publish it, not even by the query
    caller: ann
    request: POST /wp-json/wp/v2/posts/105?status=publish
    expect: { status: 403, reason: check_failed }

  - name: An editor cannot move a post to another department
    caller: sam
    request: POST /wp-json/wp/v2/posts/101
    body: { department: [3] }
    expect: { status: 403, reason: check_failed }

  - name: He cannot write the budget
    caller: sam
    request: POST /wp-json/wp/v2/posts/101
    body: { title: { raw: Relaunch }, meta: { budget: "0" } }
    expect: { stripped: [meta.budget] }

  - name: He reads the revisions of his department's posts
    caller: sam
    request: GET /wp-json/wp/v2/posts/101/revisions
    expect: { verdict: allow }

  - name: And not those of another's
    caller: sam
    request: GET /wp-json/wp/v2/posts/102/revisions
    expect: { status: 404 }

  - name: Nobody changes their own department
    caller: ann
    request: POST /wp-json/wp/v2/users/me
    body: { name: Ann, meta: { dept: 3 } }
    expect: { stripped: [meta] }
