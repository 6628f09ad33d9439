import { api, url } from "../api.js";
import { NO_TENANT, SOURCES, loadRoles } from "../data.js";
import { holds } from "../membership.js";
import { isGranted } from "../model/rules.js";
import { createRole } from "../role/lifecycle.js";
import { link } from "../router.js";
import { badge, button, count, h } from "../ui/dom.js";
import { heading, table, whyReadOnly } from "../ui/parts.js";
import { empty, notice } from "../ui/states.js";

const NAMED_COLLECTIONS = 4;

export async function rolesPage(context) {
  const { me, tenant, mayWrite } = context;
  const [{ roles, problem }, { counts }] = await Promise.all([
    loadRoles(tenant.id),
    api("GET", url`editor/tenants/${tenant.id}/holder-counts`),
  ]);
  const own = roles.filter((role) => role.source === "store");
  const others = roles.filter((role) => role.source !== "store");
  const create = (label) =>
    mayWrite && button(label, () => createRole(context), { kind: "primary", symbol: "plus" });

  const row = (role) => {
    const held = role.users?.length ?? counts.find((each) => holds(each, role, tenant.id))?.count;
    return [
      [
        h("a.strong.covering", { href: link(tenant.id, "roles", role.source, role.id) }, role.name),
        role.source !== "store" && badge(SOURCES[role.source]),
      ],
      h("span.muted", {}, reach(role.permissions)),
      h("span.muted", {}, held ? count(held, "member") : "–"),
    ];
  };
  const list = (listed) => table(["Role", "Collections", "Assigned"], listed.map(row));
  const text =
    tenant.id === NO_TENANT
      ? "These roles belong to no tenant. They apply in each of their members' tenants."
      : `What people may see and change in ${tenant.name}.`;

  return h(
    "div.page.roles",
    {},
    heading({ title: "Roles", text, actions: create("New role") }),
    whyReadOnly(me),
    me.problem && notice("warning", `Some tenants are missing from the list above. ${me.problem}`),
    h(
      "section.card",
      {},
      own.length
        ? list(own)
        : empty("No roles here yet", "Start from nothing, or open a role below and copy it."),
    ),
    problem && notice("warning", `The roles in the CMS are missing from this list. ${problem}`),
    others.length > 0 && [
      h(
        "div.subheading",
        {},
        h("h2", {}, "Defined elsewhere"),
        h("p.muted", {}, "You can read and copy these roles, but not change them here."),
      ),
      h("section.card", {}, list(others)),
    ],
  );
}

function reach(permissions) {
  const names = Object.keys(permissions).filter((name) => Object.values(permissions[name]).some(isGranted));
  const more = names.length - NAMED_COLLECTIONS;
  return (names.slice(0, NAMED_COLLECTIONS).join(", ") || "None") + (more > 0 ? ` and ${more} more` : "");
}
