// What the pages load.

import { api, url } from "./api.js";

export const NO_TENANT = "-";
export const SOURCES = { global: "Shared", file: "Routes file", cms: "CMS" };

/** The tenant's own roles, then those that cannot be edited here. */
export async function loadRoles(tenant) {
  const [own, others] = await Promise.all([
    api("GET", url`tenants/${tenant}/roles`),
    api("GET", url`editor/tenants/${tenant}/other-roles`),
  ]);
  const stored = own.roles.map((role) => ({
    ...role,
    source: "store",
    id: role.name,
    assignable: true,
    notes: [],
  }));
  return { roles: [...stored, ...others.roles], problem: others.problem };
}

export async function loadMembers(tenant) {
  return (await api("GET", url`tenants/${tenant}/members`)).members;
}

export async function loadCollections(tenant) {
  const { collections } = await api("GET", url`editor/tenants/${tenant}/collections`);
  return collections.map((collection) => ({ ...collection, nodes: flattened(collection.fields, null) }));
}

/** Every node, parents first. Each gets its `name`, `parent` and `depth`. */
function flattened(nodes, parent) {
  return nodes.flatMap((node) => {
    const depth = parent ? parent.depth + 1 : 0;
    Object.assign(node, { name: node.path.split(".").at(-1), parent, depth });
    node.children ??= [];
    node.locks ??= {};
    return [node, ...flattened(node.children, node)];
  });
}

export function loadUsers(tenant, search) {
  return api("GET", url`editor/tenants/${tenant}/users` + (search ? url`?search=${search}` : ""));
}

export function addUsers(known, found) {
  const ids = new Set(known.map(({ user }) => user));
  known.push(...found.filter(({ user }) => !ids.has(user)));
}

/** A user whom the admin may not read is known by id alone. */
export function person(users, user) {
  return users.find((each) => each.user === user) ?? { user, name: `User ${user}`, email: null };
}

export function tenantName(me, id) {
  return me.tenants.find((tenant) => tenant.id === id)?.name ?? `Tenant ${id}`;
}

/** The one that the text names, by id, by whole name or email, or as the only match. Otherwise throws why not. */
export function theOne(text, found, { problem, more }, kind) {
  const isNamed = (each) =>
    [each.name, each.email].some((name) => name?.toLowerCase() === text.toLowerCase());
  const candidates = [
    found.filter((each) => (each.id ?? each.user) === text),
    found.filter(isNamed),
    more ? [] : found,
  ];
  const [one] = candidates.find(({ length }) => length === 1) ?? [];
  if (one) return one;
  const some = found.slice(0, 5).map((each) => `${each.name} (${each.id ?? each.user})`);
  if (some.length) throw new Error(`Several match, such as ${some.join(", ")}. Give the id.`);
  throw new Error(
    problem ? `The search failed. ${problem}` : `There is no such ${kind} among those you may see.`,
  );
}

/** Where no collection lists the tenants, any id may be one. */
export async function findTenant(text) {
  const reply = await api("GET", url`editor/tenants?search=${text}`);
  return reply.unlisted ? { id: text, name: `Tenant ${text}` } : theOne(text, reply.tenants, reply, "tenant");
}

export async function findUser(tenant, text) {
  const reply = await loadUsers(tenant, text);
  const [unchecked] = reply.users.length || text.includes("@") ? [] : reply.unlisted;
  return unchecked ?? theOne(text, reply.users, reply, "user").user;
}

/** A warning, if a shared role and a role of a tenant have this name. */
export async function namesakeWarning(tenant, name) {
  const { count } = await api("GET", url`editor/tenants/${tenant}/namesakes?role=${name}`);
  const other =
    tenant === NO_TENANT ? `A role of ${count > 1 ? `${count} tenants` : "a tenant"}` : "A shared role";
  return count ? `${other} has this name too. They stay separate roles, and are easy to mix up.` : undefined;
}

export function describe(tenant, permissions, name) {
  return api("POST", url`editor/tenants/${tenant}/describe`, { permissions, name });
}
