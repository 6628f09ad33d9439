# json-server 0.17. Every key can also be written under `upstream` in a routes file, where it wins.
schemaless: true
nested_routes: true
forms_as_json: true                  # it stores a form's values as text, and takes multipart for an empty row
drop_params: [callback, _, _delay]   # JSONP, jQuery's cache buster, and a pause with no cap
max_params: 1000                     # it ignores the rest in silence
max_url: 8000

errors:
  not_found: {}

filtering:
  any_field: true
  operators:
    eq: "{field}"
    ne: "{field}_ne"
    gte: "{field}_gte"
    lte: "{field}_lte"
    regex: "{field}_like"
  repeat: true
  # It compares everything as text, and ignores `eq` on a field that no row has.
  exact: false
  # As text, a list is its members joined by commas, and every object is the same.
  member_regex: '(^|,)({values})(,|$)|\[object Object\]'

sorting:
  any_field: true
  param: _sort
  order_param: _order

paging:
  optional: true
  page_param: _page
  size_param: _limit
  offset_param: _start
  end_param: _end
  default_size: 10
  in_headers: { total: X-Total-Count, links: true }

embedding:
  param: _expand
  joins_param: _embed
  separator: ""
  foreign_key: "{name}Id"
  only_on_request: true

search_param: q
