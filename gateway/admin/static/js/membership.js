// Giving and taking a role. Each write names the membership as the admin has seen it.

import { api, send, session, unchanged, unless, url } from "./api.js";
import { NO_TENANT, addUsers } from "./data.js";
import { guardLeaving } from "./router.js";

/** Where the role API says that a role of this tenant's list is defined. */
export function definedOf(role, tenant) {
  return role.source !== "store" ? role.source : tenant === NO_TENANT ? "global" : "tenant";
}

export function holds(member, role, tenant) {
  return member?.role === role.name && member.defined === definedOf(role, tenant);
}

/** Everyone who holds the role now, in each tenant that the admin manages. `known` gains their names. */
export async function loadHolders(tenant, role, known = []) {
  if (role.users) return role.users.map((user) => ({ user, tenant }));
  const path = url`editor/tenants/${tenant}/holders?role=${role.name}&defined=${definedOf(role, tenant)}`;
  const { members, users } = await api("GET", path);
  addUsers(known, users);
  return members.map((member) => ({ ...member, tenant: member.tenant ?? NO_TENANT }));
}

function loadMember(tenant, user) {
  return api("GET", url`tenants/${tenant}/members/${user}`).catch(unless(404));
}

/** Someone else has given the user another role. `member` is how it stands now. */
export class Overtaken extends Error {
  constructor(member) {
    const now = member ? `to ${member.role}` : "to none";
    super(`Someone else has just changed this user's role ${now}, so nothing was changed.`);
    this.member = member;
  }
}

/** Replaces `seen`, if there is one, with the role. A null role removes it. Resolves to the new membership. */
export async function assign(tenant, user, role, seen) {
  const path = url`tenants/${tenant}/members/${user}`;
  const body = role && { role: role.name, defined: definedOf(role, tenant) };
  try {
    return await api(role ? "PUT" : "DELETE", path, body, unchanged(seen?.revision));
  } catch (error) {
    if (error.status !== 412) throw error;
  }
  const now = await loadMember(tenant, user);
  if (role ? holds(now, role, tenant) : !now) return now; // As after a try whose reply was lost.
  const isAsSeen = now && now.role === seen?.role && now.defined === seen.defined;
  if (isAsSeen) return assign(tenant, user, role, now);
  throw new Overtaken(now);
}

/** A warning, if the signed-in admin is about to give up a membership that makes them one. */
export function ownLoss({ me, roles }, member, next) {
  const isAdmin = member?.defined === "file" && roles.some((role) => role.admin && role.name === member.role);
  return isAdmin && member.user === me.user && !next?.admin
    ? "This is your own admin role. You will lose the editor for this tenant, unless another role makes you its admin."
    : undefined;
}

/** After such a change: starts again with the tenants that are left, or at the sign-in. */
export async function startOver() {
  await send("GET", "editor/me", undefined, session.get().headers).catch(session.clear);
  guardLeaving(() => false);
  location.replace(location.pathname);
}
