# Policy tests for django-rest.yaml. The format is described in docs/tools.md.
#   gateway test config/django-rest.tests.yaml
config: django-rest.yaml

callers:
  wendy: { user: 1, roles: writer, tenant: 1 }
  rita: { user: 2, roles: reader, tenant: 1 }

stored:
  notes:
    - { id: 1, org: 1, owner: 1, private: false, body: Agenda, data: { room: 4 } }
    - { id: 2, org: 1, owner: 1, private: true, body: Diary, data: { mood: fine } }
    - { id: 3, org: 1, owner: 3, private: false, body: Minutes, data: { room: 5 } }
    - { id: 4, org: 2, owner: 4, private: false, body: Another org's }

tests:
  - name: Notes need a credential
    caller: anonymous
    request: GET /api/notes/
    expect: { status: 401 }

  - name: A reader sees her org's open notes, without their data
    caller: rita
    request: GET /api/notes/
    expect: { rows: [1, 3], shown: [body], hidden: [data] }

  - name: A private note does not exist for her
    caller: rita
    request: GET /api/notes/2/
    expect: { reason: not_found }

  - name: She cannot search while a field is hidden
    caller: rita
    request: GET /api/notes/?search=room
    expect: { reason: query_denied }

  - name: A writer reads all of her own note
    caller: wendy
    request: GET /api/notes/2/
    expect: { shown: [body, data] }

  - name: Her new note is hers, in her org
    caller: wendy
    request: POST /api/notes/
    body: { body: Hello, owner: 3 }
    expect: { stripped: [owner], written: { owner: 1, org: 1 } }

  - name: She cannot move a note to another org
    caller: wendy
    request: PATCH /api/notes/1/
    body: { org: 2 }
    expect: { reason: check_failed }

  - name: She cannot delete a colleague's note
    caller: wendy
    request: DELETE /api/notes/3/
    expect: { reason: row_denied }
