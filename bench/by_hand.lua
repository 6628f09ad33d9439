-- What a team would write instead of the gateway: the same filter and the same hidden fields, for one role.
-- It reads the tenant from the token without verifying it, and makes no look-ups.
local cjson = require("cjson")
cjson.encode_keep_buffer(true)

local M, sites = {}, {}
local NONE = {}

-- The value if it is an object or a list, and not an id or null.
local function embedded(value)
  return type(value) == "table" and value or nil
end

local function hide(object, field)
  if embedded(object) then object[field] = nil end
end

local function hide_in_each(list, field)
  for _, object in ipairs(embedded(list) or NONE) do hide(object, field) end
end

local function payload_user(user)
  if not embedded(user) then return user end
  return { id = user.id, collection = user.collection, name = user.name, createdAt = user.createdAt,
    updatedAt = user.updatedAt }
end

-- Whether a join goes on would tell of posts that the caller may not read.
local function end_join(category)
  if embedded(category) then category.posts.hasNextPage = false end
end

sites.payload = {
  tenant = "tenant",
  scope = function(args, tenant)
    args["where[and][0][tenant][equals]"] = tenant
    args["where[and][1][status][equals]"] = "published"
    args["where[and][2][_status][equals]"] = "published"
  end,
  rows = function(reply) return reply.docs or { reply.doc or reply } end,
  prune = function(post)
    post.internalNotes = nil
    post.author = payload_user(post.author)
    hide(post.tenant, "billingNotes")
    hide(post.meta, "privateNote")
    hide_in_each(post.links, "privateNote")
    for _, category in ipairs(post.categories or NONE) do end_join(category) end
    if embedded(post.related) then end_join(post.related.value) end
    for _, block in ipairs(post.layout or NONE) do
      block.privateNote = nil
      block.user = payload_user(block.user)
    end
  end,
}

local HIDDEN_IN = { media = "licenceNotes", categories = "internalNotes" }

local function prune_nodes(nodes)
  for _, node in ipairs(nodes or NONE) do
    local fields = embedded(node.fields) or NONE
    local link = embedded(fields.doc) or node
    if link.relationTo then hide(link.value, HIDDEN_IN[link.relationTo]) end
    if node.type == "block" then fields.editorNote = nil end
    if embedded(fields.content) then prune_nodes(fields.content.root.children) end
    prune_nodes(node.children)
  end
end

sites.rich_text = {
  tenant = "tenant",
  scope = function(args, tenant)
    args["where[and][0][tenant][equals]"] = tenant
    args["where[and][1][_status][equals]"] = "published"
  end,
  rows = sites.payload.rows,
  prune = function(post)
    post.internalNotes = nil
    hide(post.tenant, "billingNotes")
    hide(post.heroImage, "licenceNotes")
    hide_in_each(post.categories, "internalNotes")
    for at, user in ipairs(post.authors) do post.authors[at] = payload_user(user) end
    prune_nodes(post.content.root.children)
  end,
}

local function pocketbase_named(record)
  return { id = record.id, collectionId = record.collectionId, collectionName = record.collectionName,
    name = record.name, created = record.created, updated = record.updated }
end

sites.pocketbase = {
  tenant = "tenant",
  scope = function(args, tenant)
    args.filter = ("(%s) && tenant='%s' && status='published'"):format(args.filter, tenant)
  end,
  rows = function(reply) return reply.items or { reply } end,
  prune = function(post)
    post.notes = nil
    hide(post.meta, "private")
    for name, record in pairs(post.expand or NONE) do post.expand[name] = pocketbase_named(record) end
  end,
}

local function prune_article(article)
  article.secret = nil
  hide(article.org, "secret")
  hide(article.author, "salary")
  hide(article.meta, "secret")
  hide_in_each(article.labels, "secret")
  hide_in_each(article.links, "secret")
end

sites.strapi = {
  tenant = "org",
  body = "data",
  scope = function(args, tenant)
    args["filters[org][documentId][$eq]"] = tenant
    args["filters[state][$eq]"] = "published"
  end,
  rows = function(reply) return reply.data.id and { reply.data } or reply.data end,
  prune = prune_article,
}

local function prune_wordpress_links(row)
  row._links["version-history"], row._links["predecessor-version"] = nil, nil
end

sites.wordpress = {
  tenant = "department",
  scope = function(args, tenant) args.department = tenant end,
  rows = function(reply) return reply.id and { reply } or reply end,
  prune = function(post)
    hide(post.meta, "budget")
    hide(post.meta and post.meta.contact, "phone")
    if post._links then prune_wordpress_links(post) end
  end,
}

sites.drf = {
  tenant = "org",
  scope = function(args, tenant) args.org, args.state = tenant, "published" end,
  rows = function(reply) return reply.results or { reply } end,
  prune = prune_article,
}

-- Lua's tables have no fixed order, and a recording is found by the request's bytes.
local function in_order(object, print_pair, separator)
  local parts = {}
  for key, value in pairs(object) do parts[#parts + 1] = print_pair(key, value) end
  table.sort(parts)
  return table.concat(parts, separator)
end

local function parameter(key, value) return ngx.escape_uri(key) .. "=" .. ngx.escape_uri(value) end
local function member(key, value) return cjson.encode(key) .. ":" .. cjson.encode(value) end

function M.request(name)
  local site = sites[name]
  local claims = ngx.var.http_authorization:match("%.(.*)%."):gsub("-", "+"):gsub("_", "/")
  local tenant = cjson.decode(ngx.decode_base64(claims)).tenant
  local method, args = ngx.req.get_method(), ngx.req.get_uri_args()
  if method ~= "GET" then
    ngx.req.read_body()
    local body = cjson.decode(ngx.req.get_body_data())
    local row = site.body and body[site.body] or body
    site.prune(row)
    row[site.tenant] = method == "POST" and tenant or nil
    local printed = "{" .. in_order(row, member, ",") .. "}"
    ngx.req.set_body_data(site.body and ('{"%s":%s}'):format(site.body, printed) or printed)
  elseif args.page or args["pagination[page]"] then
    site.scope(args, tenant)
    ngx.req.set_uri_args(in_order(args, parameter, "&"))
  end
end

function M.reply(name)
  if ngx.status >= 300 then return end
  local chunks = ngx.ctx.chunks or {}
  ngx.ctx.chunks = chunks
  chunks[#chunks + 1] = ngx.arg[1]
  if not ngx.arg[2] then
    ngx.arg[1] = nil
    return
  end
  local site, reply = sites[name], cjson.decode(table.concat(chunks))
  for _, row in ipairs(site.rows(reply)) do site.prune(row) end
  ngx.arg[1] = cjson.encode(reply)
end

return M
