// The bar at the top of every page.

import { send, session } from "../api.js";
import { findTenant } from "../data.js";
import { go, link, mayLeave } from "../router.js";
import { dialog } from "../ui/dialog.js";
import { button, h, iconButton, labelled, select } from "../ui/dom.js";
import { switchTheme } from "../ui/theme.js";

const ANOTHER = "";

export function shell(me, tenant, wanted, main) {
  const section = wanted === "users" ? "users" : "roles";
  const tab = (name, label) =>
    h("a", { href: link(tenant.id, name), "aria-current": name === section ? "page" : null }, label);
  return h(
    "header.bar",
    {},
    button("Skip to content", () => main.focus(), { kind: "skip" }),
    h(
      "div.brand",
      {},
      h("img", { src: "static/icon.svg", alt: "", width: 26, height: 26 }),
      h("span", {}, "Role editor"),
    ),
    tenant && [
      tenantPicker(me, tenant, section),
      h("nav", { "aria-label": "Sections" }, tab("roles", "Roles"), tab("users", "Users")),
    ],
    h(
      "div.account",
      {},
      h("span.muted", {}, me.name),
      iconButton("theme", "Switch between light and dark", switchTheme),
      button("Sign out", signOut, { kind: "quiet" }),
    ),
  );
}

function tenantPicker(me, tenant, section) {
  const another = me.moreTenants ? "More tenants, by name or id…" : "Another, by name or id…";
  const options = [
    ...me.tenants.map(({ id, name }) => [id, name]),
    ...(me.everyTenant ? [[ANOTHER, another]] : []),
  ];
  const picker = select("Tenant", options, tenant.id, async (picked) => {
    picker.value = tenant.id; // Until the page has really changed.
    const id = picked === ANOTHER ? await askForTenant() : picked;
    if (id) go(id, section);
  });
  return picker;
}

function askForTenant() {
  const input = h("input", { required: true, maxLength: 200 });
  return dialog({
    title: "Open a tenant",
    content: labelled("Tenant name or id", input),
    action: "Open",
    submit: async () => (await findTenant(input.value.trim())).id,
  });
}

async function signOut() {
  if (!(await mayLeave())) return;
  const { headers, byToken } = session.get();
  session.clear();
  // A pasted token may be in use elsewhere, so it is only forgotten.
  if (!byToken) await send("POST", "editor/sign-out", undefined, headers).catch(() => {});
  location.replace(location.pathname);
}
