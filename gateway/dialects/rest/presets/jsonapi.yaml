# JSON:API, with the paging and filters of djangorestframework-jsonapi, which the format leaves open.
# Every key can also be written under `upstream` in a routes file, where it wins.
media_type: application/vnd.api+json
updates: { PATCH: merge }
envelope: { list: data, item: data, keep: [jsonapi] }

errors:
  body:
    errors:
      - { detail: "{message}", status: "{status}", code: "{code}" }

filtering:
  operators:
    eq: "filter[{field}]"
    in: "filter[{field}.in]"
    gt: "filter[{field}.gt]"
    gte: "filter[{field}.gte]"
    lt: "filter[{field}.lt]"
    lte: "filter[{field}.lte]"

sorting:
  param: sort

paging:
  page_param: page[number]
  size_param: page[size]
  default_size: 10
  max_size: 100
  past_end: not_found
  in_body:
    total: meta.pagination.count
    pages: meta.pagination.pages
    page: meta.pagination.page
    first: links.first
    previous: links.prev
    next: links.next
    last: links.last

embedding:
  param: include
  only_on_request: true   # an attribute is never a resource
