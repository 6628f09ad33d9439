import { SOURCES, loadCollections, loadRoles, loadUsers, namesakeWarning } from "../data.js";
import { loadHolders } from "../membership.js";
import { Draft } from "../model/draft.js";
import { copyRole, deleteRole } from "../role/lifecycle.js";
import { membersPanel } from "../role/members.js";
import { pageSizeButton } from "../role/page-size.js";
import { previewPanel } from "../role/preview.js";
import { saveBar } from "../role/save.js";
import { treePanel } from "../role/tree.js";
import { Verdicts } from "../role/verdicts.js";
import { guardLeaving, link } from "../router.js";
import { badge, button, h } from "../ui/dom.js";
import { heading } from "../ui/parts.js";
import { empty, notice } from "../ui/states.js";

const ORIGINS = {
  file: "This role comes from the routes file and is read-only.",
  cms: "This role is kept in the CMS and is read-only here.",
  global: "This role is shared by all tenants and is read-only here.",
};

export async function rolePage(context, source, id) {
  const { tenant, mayWrite } = context;
  const loads = [loadRoles, loadCollections, loadUsers].map((load) => load(tenant.id));
  const [{ roles }, collections, people] = await Promise.all(loads);
  const back = ["Roles", link(tenant.id, "roles")];
  const role = roles.find((each) => each.source === source && each.id === id);
  if (!role)
    return empty(
      "There is no such role",
      "It may have been deleted.",
      h("a", { href: back[1] }, "Back to the roles"),
    );

  const [holders, namesake] = await Promise.all([
    loadHolders(tenant.id, role, people.users),
    source === "store" && namesakeWarning(tenant.id, role.name),
  ]);
  const draft = new Draft(role, collections);
  const editable = mayWrite && source === "store";
  const page = { ...context, role, roles, collections, draft, editable, holders, people };
  page.verdicts = new Verdicts(page);
  await page.verdicts.refresh();

  const preview = previewPanel(page);
  const panels = {
    Permissions: h("div.workbench", {}, treePanel(page, preview.follow), preview.element),
    Members: membersPanel(page, preview.refresh),
  };
  const actions = [
    pageSizeButton(page),
    mayWrite && button("Copy", () => copyRole(page), { symbol: "copy" }),
    editable && button("Delete", () => deleteRole(page), { symbol: "trash", kind: "plain.risky" }),
  ];
  const element = h(
    "div.page.wide",
    {},
    heading({ title: role.name, back, beside: source !== "store" && badge(SOURCES[source]), actions }),
    source !== "store" && notice("info", [ORIGINS[source], ...role.notes].join(" ")),
    namesake && notice("warning", namesake),
    tabs(panels),
    editable && saveBar(page),
  );
  draft.onChange(() => element.isConnected && guardLeaving(() => draft.changed.length > 0));
  return element;
}

function tabs(panels) {
  const names = Object.keys(panels);
  const show = (shown) => {
    names.forEach((name, index) => {
      panels[name].hidden = index !== shown;
      buttons[index].tabIndex = index === shown ? 0 : -1;
      buttons[index].setAttribute("aria-selected", index === shown);
    });
  };
  const buttons = names.map((name, index) => {
    const onkeydown = ({ key }) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (!step) return;
      const next = buttons.at((index + step) % names.length);
      next.click();
      next.focus();
    };
    panels[name].setAttribute("role", "tabpanel");
    panels[name].setAttribute("aria-label", name);
    return h("button", { type: "button", role: "tab", onclick: () => show(index), onkeydown }, name);
  });
  show(0);
  return [h("div.tabs", { role: "tablist" }, buttons), Object.values(panels)];
}
