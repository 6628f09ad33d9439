# Policy tests for workspaces.yaml. The format is described in docs/tools.md.
#   gateway test config/workspaces.tests.yaml
config: workspaces.yaml

callers:
  olga: { user: olga, memberships: { acme: owner } }
  adam: { user: adam, memberships: { acme: admin } }
  mia: { user: mia, memberships: { acme: member }, claims: { plan: pro } }
  max: { user: max, memberships: { acme: member }, claims: { plan: free } }
  gus: { user: gus, memberships: { acme: guest } }
  nina: { user: nina }

stored:
  users:
    - { id: olga, name: Olga, phone: "5550100", spaces_via_owner: [acme] }
    - { id: mia, name: Mia, phone: "5550101", plan: pro, members_via_user: [mias] }
    - { id: max, name: Max, phone: "5550102", plan: free, members_via_user: [maxs] }
    - { id: bob, name: Bob, phone: "5550199", spaces_via_owner: [bolt] }
    - { id: nina, name: Nina }
  spaces:
    - { id: acme, name: Acme, owner: olga }
    - { id: bolt, name: Bolt, owner: bob }
  members:
    - { id: adams, space: acme, user: adam, role: admin, state: active }
    - { id: mias, space: acme, user: mia, role: member, state: active }
    - { id: maxs, space: acme, user: max, role: member, state: active }
  projects:
    - { id: site, space: acme, lead: mia, private: false, budget: 10, spent: 4, shares_via_project: [s1, s2] }
    - { id: merger, space: acme, lead: mia, private: true, budget: 10, spent: 10 }
    - { id: party, space: acme, lead: mia, private: false, shares_via_project: [s3] }
    - { id: rival, space: bolt, lead: bob, private: false }
  shares:
    - { id: s1, project: site, user: gus, access: view }
    - { id: s2, project: site, user: max, access: edit }
    - { id: s3, project: party, user: max, access: none }
  tasks:
    - { id: logo, project: site, title: Logo }
    - { id: offer, project: merger, title: Offer }
    - { id: cake, project: party, title: Cake }
    - { id: spy, project: rival, title: Spy }
  comments:
    - { id: old, task: logo, author: gus, text: Bigger, created: "2020-01-01 10:00:00.000Z" }
    - { id: new, task: logo, author: gus, text: Bluer, created: "2999-01-01 10:00:00.000Z" }

tests:
  - name: Anyone who is signed in founds a workspace, and owns it
    caller: nina
    request: POST /api/collections/spaces/records
    body: { name: Nova, owner: bob }
    expect: { written: { owner: nina } }

  - name: Whoever asks for a seat does not choose its role or switch it on
    caller: nina
    request: POST /api/collections/members/records
    body: { space: acme, role: admin, state: active }
    expect: { written: { user: nina, role: guest, state: asked } }

  - name: A guest sees the shared project, without its money
    caller: gus
    request: GET /api/collections/projects/records
    expect: { rows: [site], hidden: [budget, spent] }

  - name: A member sees the open projects, less the one that keeps him out
    caller: max
    request: GET /api/collections/projects/records
    expect: { rows: [site], shown: [budget] }

  - name: A task follows its project
    caller: gus
    request: GET /api/collections/tasks/records
    expect: { rows: [logo] }

  - name: The lead sees the tasks of all her projects, and none of another workspace
    caller: mia
    request: GET /api/collections/tasks/records
    expect: { rows: [logo, offer, cake] }

  - name: An edit share lets a member add a task, under an id of his own
    caller: max
    request: POST /api/collections/tasks/records
    body: { id: offline00000001, project: site, due: "2999-01-01 00:00:00.000Z" }
    expect: { written: { id: offline00000001 } }

  - name: A new task is not overdue
    caller: max
    request: POST /api/collections/tasks/records
    body: { project: site, due: "2020-01-01 00:00:00.000Z" }
    expect: { reason: check_failed }

  - name: A project that has spent its budget takes no more tasks
    caller: mia
    request: POST /api/collections/tasks/records
    body: { project: merger, due: "2999-01-01 00:00:00.000Z" }
    expect: { reason: check_failed }

  - name: The pro plan has private projects
    caller: mia
    request: POST /api/collections/projects/records
    body: { name: Plan B, private: true }
    expect: { written: { space: acme, lead: mia } }

  - name: The free plan has none
    caller: max
    request: POST /api/collections/projects/records
    body: { name: Plan B, private: true }
    expect: { reason: check_failed }

  - name: Nobody picks their own plan
    caller: max
    request: PATCH /api/collections/users/records/max
    body: { plan: pro }
    expect: { stripped: [plan] }

  - name: Members know their colleagues, and nobody else
    caller: max
    request: GET /api/collections/users/records
    expect: { rows: [olga, mia, max], shown: [phone] }

  - name: A guest cannot search the masked phone numbers
    caller: gus
    request: GET /api/collections/users/records?sort=phone
    expect: { reason: query_denied }

  - name: A fresh comment can be edited
    caller: gus
    request: PATCH /api/collections/comments/records/new
    body: { text: Greener }
    expect: { verdict: allow }

  - name: An old one cannot
    caller: gus
    request: PATCH /api/collections/comments/records/old
    body: { text: Smaller }
    expect: { reason: row_denied }

  - name: An admin promotes a member
    caller: adam
    request: PATCH /api/collections/members/records/maxs
    body: { role: admin }
    expect: { written: { role: admin } }

  - name: He cannot make himself the owner
    caller: adam
    request: PATCH /api/collections/members/records/adams
    body: { role: owner }
    expect: { reason: check_failed }

  - name: The owner deletes the workspace
    caller: olga
    request: DELETE /api/collections/spaces/records/acme
    expect: { verdict: allow }

  - name: An admin does not
    caller: adam
    request: DELETE /api/collections/spaces/records/acme
    expect: { reason: action_denied }
