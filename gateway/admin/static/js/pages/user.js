// One user's assigned role, tenant by tenant.

import { api, url } from "../api.js";
import { NO_TENANT, loadRoles, person } from "../data.js";
import { Overtaken, assign, holds, ownLoss, startOver } from "../membership.js";
import { link } from "../router.js";
import { confirm } from "../ui/dialog.js";
import { button, fill, h, matches, searchBox, select } from "../ui/dom.js";
import { heading, table, whyReadOnly } from "../ui/parts.js";
import { empty, errorNotice, notice, toast } from "../ui/states.js";

const AT_ONCE = 12;
const NO_ROLE = "";

export async function userPage({ me, tenant, mayWrite }, user) {
  const [people, { members }] = await Promise.all([
    api("GET", url`editor/tenants/${tenant.id}/users?user=${user}`),
    api("GET", url`users/${user}/memberships`),
  ]);
  const isKnown = people.users.length > 0 || people.unlisted.length > 0;
  if (!isKnown && !members.length) {
    const title = people.problem
      ? "This user could not be loaded"
      : "There is no such user among those you may see";
    return empty(title, people.problem, h("a", { href: link(tenant.id, "users") }, "Back to the users"));
  }
  const who = person(people.users, user);
  const held = new Map(members.map((member) => [member.tenant ?? NO_TENANT, member]));
  const heldIn = (id) => held.get(id);
  const tenants = [...me.tenants];
  const rank = ({ id }) => (id === tenant.id ? 0 : heldIn(id) ? 1 : 2);
  tenants.sort((a, b) => rank(a) - rank(b));

  const messages = h("div");
  const cells = new Map();

  async function fillCell(cell, { id, name }) {
    let roles;
    try {
      roles = (await loadRoles(id)).roles.filter((role) => role.assignable);
    } catch (error) {
      fill(
        cell,
        h("span.muted", {}, error.message),
        button("Try again", () => fillCell(cell, { id, name }), { kind: "quiet" }),
      );
      return;
    }
    // A shared role may have the name of one of the tenant's.
    const labelOf = (role) =>
      roles.find(({ name }) => name === role.name) === role ? role.name : `${role.name} (shared)`;
    const current = () => {
      const role = roles.find((each) => holds(heldIn(id), each, id));
      return role ? labelOf(role) : (heldIn(id)?.role ?? NO_ROLE);
    };
    const labels = new Set([...roles.map(labelOf), current()].filter(Boolean));
    const options = [[NO_ROLE, "No assigned role"], ...[...labels].map((label) => [label, label])];
    // Arrow keys change a closed select, so a choice is saved only by its button.
    const sync = () => (save.hidden = picker.value === current());
    const picker = select(`Role in ${name}`, options, current(), sync, { disabled: !mayWrite });
    const save = button("Save", onsave, {
      kind: "primary",
      hidden: true,
      "aria-label": `Save the role in ${name}`,
    });

    async function onsave() {
      fill(messages);
      const label = picker.value;
      const role = roles.find((each) => labelOf(each) === label) ?? null;
      const loss = ownLoss({ me, roles }, heldIn(id), role);
      if (loss && !(await confirm({ title: "Give up your admin role?", text: loss, action: "Give it up" })))
        return;
      try {
        if (label && !role) throw new Error(`${label} can no longer be assigned.`);
        held.set(id, await assign(id, user, role, heldIn(id)));
        if (loss) return startOver();
        toast(
          role ? `${who.name} is now ${label} in ${name}.` : `${who.name} has no assigned role in ${name}.`,
        );
      } catch (error) {
        fill(messages, errorNotice(error));
        if (error instanceof Overtaken) {
          // The choice is made anew, with the present role in view.
          held.set(id, error.member);
          return fillCell(cell, { id, name });
        }
      }
      sync();
      picker.focus();
    }
    fill(cell, picker, save);
  }

  function row(each) {
    if (!cells.has(each.id)) {
      cells.set(each.id, h("div.assignment", {}, h("span.muted", {}, "Loading…")));
      fillCell(cells.get(each.id), each);
    }
    return [h("span.strong", {}, each.name), cells.get(each.id)];
  }

  const results = h("div");
  const show = (query) => {
    const found = tenants.filter(({ id, name }) => matches(query, name, id));
    const more = found.length - AT_ONCE;
    fill(
      results,
      table(["Tenant", "Assigned role"], found.slice(0, AT_ONCE).map(row)),
      more > 0 && h("p.footnote", {}, `${more} more. Search to find them.`),
    );
  };
  show("");

  return h(
    "div.page",
    {},
    heading({
      title: who.name,
      text: [who.email, `id ${user}`].filter(Boolean).join(" · "),
      back: ["Users", link(tenant.id, "users")],
    }),
    whyReadOnly(me),
    !people.users.length && notice("warning", people.problem ?? "No account that you may see has this id."),
    messages,
    h(
      "section.card.tenants",
      {},
      tenants.length > AT_ONCE && h("div.toolbar", {}, searchBox("Search tenants", show)),
      results,
    ),
    h(
      "p.muted",
      {},
      "A user holds one assigned role in each tenant. It adds to the roles that they have in the CMS.",
    ),
  );
}
