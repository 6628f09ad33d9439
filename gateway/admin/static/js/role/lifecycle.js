// Creating, copying and deleting a role.

import { api, unchanged, unless, url } from "../api.js";
import { describe, namesakeWarning } from "../data.js";
import { loadHolders } from "../membership.js";
import { changedCollections } from "../model/draft.js";
import { go, guardLeaving } from "../router.js";
import { dialog } from "../ui/dialog.js";
import { count, h, labelled } from "../ui/dom.js";
import { notice, problemText, toast } from "../ui/states.js";

/** `lost` gathers the names whose try got no reply, and so may have made the role. */
export async function putNewRole(tenant, { name, permissions, max_page_size }, lost) {
  const path = url`tenants/${tenant}/roles/${name}`;
  try {
    return await api("PUT", path, { permissions, max_page_size }, unchanged());
  } catch (error) {
    if (error.status === 0 || error.status >= 500) lost.add(name);
    if (error.status !== 412) throw error;
  }
  const role = lost.has(name) && (await api("GET", path));
  if (role && !changedCollections(role.permissions, permissions).length) return role;
  throw new Error("There is a role with this name already.");
}

async function askAndCreate(tenant, { title, action, name = "", permissions = {}, max_page_size, extra }) {
  const input = h("input", {
    value: name,
    required: true,
    maxLength: 200,
    autofocus: true,
    autocomplete: "off",
  });
  const [tries, warned] = [new Set(), new Set()];
  async function submit() {
    const wanted = input.value.trim();
    if (/^\.{0,2}$/.test(wanted)) throw new Error("Give the role a name.");
    const namesake = !warned.has(wanted) && (await namesakeWarning(tenant.id, wanted));
    warned.add(wanted);
    if (namesake) throw new Error(`${namesake} Choose another name, or confirm this one.`);
    return putNewRole(tenant.id, { name: wanted, permissions, max_page_size }, tries);
  }
  const role = await dialog({ title, action, submit, content: [labelled("Name", input), extra] });
  if (!role) return;
  guardLeaving(() => false);
  go(tenant.id, "roles", "store", role.name);
  toast(`Created ${role.name}.`);
}

export function createRole({ tenant }) {
  const extra = h("p.muted", {}, "A new role grants nothing until you turn something on.");
  return askAndCreate(tenant, { title: "New role", action: "Create role", extra });
}

/** What a role of this tenant may not hold is left out, action by action, and the dialog says so. */
export async function copyRole({ tenant, role, draft }) {
  const permissions = draft.permissions;
  const { problems } = await describe(tenant.id, permissions, "the copy");
  for (const { path } of problems) {
    const [name, action] = path;
    if (!action || action === "read") delete permissions[name];
    else if (permissions[name])
      permissions[name] = Object.fromEntries(
        Object.entries(permissions[name]).filter(([key]) => key !== action),
      );
  }
  const extra = [
    draft.changed.length > 0 &&
      notice("info", "Your unsaved changes go into the copy, and this role stays as it was saved."),
    role.admin && notice("warning", "The copy is not an admin role, so its members cannot manage roles."),
    problems.length > 0 &&
      notice(
        "warning",
        h("p", {}, "The copy leaves these out:"),
        h(
          "ul",
          {},
          problems.map((each) => h("li", {}, problemText(each))),
        ),
      ),
    h("p.muted", {}, "Members are not copied."),
  ];
  await askAndCreate(tenant, {
    title: `Copy ${role.name}`,
    action: "Create copy",
    name: `${role.name} copy`,
    permissions,
    max_page_size: role.max_page_size,
    extra,
  });
}

export async function deleteRole({ tenant, role, draft }) {
  const path = url`tenants/${tenant.id}/roles/${role.name}`;
  const content = h("p");
  let told;
  async function countHolders() {
    const earlier = told ?? 0;
    told = (await loadHolders(tenant.id, role)).length;
    content.textContent = `${told ? `${count(told, "member")} will lose it at once. ` : ""}This cannot be undone.`;
    return told > earlier;
  }
  async function submit() {
    if (await countHolders())
      throw new Error("The role has just gained members. Confirm again to delete it.");
    try {
      await api("DELETE", path, undefined, unchanged(draft.revision));
    } catch (error) {
      if (error.status !== 412) throw error;
      if (await api("GET", path).catch(unless(404)))
        throw new Error("Someone else has changed this role. Reload the page to see how.");
    }
    return true;
  }
  await countHolders();
  if (
    !(await dialog({ title: `Delete ${role.name}?`, content, action: "Delete role", kind: "danger", submit }))
  )
    return;
  guardLeaving(() => false);
  go(tenant.id, "roles");
  toast(`Deleted ${role.name}.`);
}
