// Who holds the role: in this tenant, and for a shared role wherever the admin may look.

import { loadMembers, person, tenantName } from "../data.js";
import { Overtaken, assign, holds, loadHolders, ownLoss, startOver } from "../membership.js";
import { link } from "../router.js";
import { confirm, dialog } from "../ui/dialog.js";
import { badge, button, fill, focusPage, h } from "../ui/dom.js";
import { personCell, table } from "../ui/parts.js";
import { empty, notice, toast } from "../ui/states.js";
import { userSearch } from "../ui/user-search.js";

export function membersPanel(page, onchange) {
  const { me, tenant, role, people } = page;
  const mayAssign = page.mayWrite && role.assignable;
  const list = h("div");

  async function refresh() {
    page.holders = await loadHolders(tenant.id, role, people.users).catch(() => page.holders);
    draw();
    onchange();
  }

  async function remove(member, { name }) {
    const loss = ownLoss(page, member);
    const text = `${name} will lose ${role.name} in ${tenantName(me, member.tenant)} at once. ${loss ?? ""}`;
    const submit = () => assign(member.tenant, member.user, null, member).then(() => true);
    const isRemoved = await confirm({ title: `Remove ${name}?`, text, action: "Remove member", submit });
    if (isRemoved && loss) return startOver();
    await refresh();
    if (!isRemoved) return;
    focusPage();
    toast(`Removed ${name}.`);
  }

  async function add() {
    const held = new Map((await loadMembers(tenant.id)).map((member) => [member.user, member]));
    const warning = h("div");
    const chosen = () => choices.querySelector(":checked")?.value;
    const loss = () => ownLoss(page, held.get(chosen()), role);
    const warn = () => fill(warning, loss() && notice("warning", loss()));
    const choices = h("div.choices", { role: "radiogroup", "aria-label": "Users", onchange: warn });
    let shown = [];

    function show(found, query, isSearching) {
      shown = [found, query];
      const earlier = chosen();
      const choice = (each) =>
        h(
          "label.choice",
          {},
          h("input", { type: "radio", name: "user", value: each.user, checked: each.user === earlier }),
          personCell(each),
          held.has(each.user) && badge(`Replaces ${held.get(each.user).role}`, "warning"),
        );
      const offered = found.filter(({ user }) => !holds(held.get(user), role, tenant.id));
      const nobody =
        found.length || !query ? "Nobody to add." : "There is no such user among those you may see.";
      fill(
        choices,
        offered.map(choice),
        !offered.length && h("p.footnote", {}, isSearching ? "Searching…" : nobody),
      );
      warn();
    }

    async function submit() {
      const user = chosen();
      if (!user) throw new Error("Choose a user.");
      const isOwnLoss = Boolean(loss());
      try {
        await assign(tenant.id, user, role, held.get(user));
      } catch (error) {
        if (error instanceof Overtaken) {
          if (error.member) held.set(user, error.member);
          else held.delete(user);
          show(...shown);
        }
        throw error;
      }
      return { isOwnLoss };
    }

    const content = [userSearch(tenant.id, people, show), choices, warning];
    const done = await dialog({
      title: `Add a member to ${role.name}`,
      content,
      action: "Assign role",
      submit,
    });
    if (done?.isOwnLoss) return startOver();
    await refresh();
    if (done) toast("Assigned. It applies from their next request.");
  }

  function draw() {
    const isSpread = page.holders.some((member) => member.tenant !== tenant.id);
    const rows = page.holders.map((member) => {
      const who = person(people.users, member.user);
      const where = tenantName(me, member.tenant);
      const label = isSpread ? `Remove ${who.name} in ${where}` : `Remove ${who.name}`;
      const action =
        page.mayWrite &&
        !role.users &&
        button("Remove", () => remove(member, who), { kind: "quiet", "aria-label": label });
      const cells = [personCell(who, link(member.tenant, "users", member.user)), isSpread && where];
      return [...cells.filter(Boolean), h("div.actions", {}, action)];
    });
    const why =
      role.source === "file"
        ? "Users who get it from their CMS account or token are not listed."
        : `Nobody holds this role in ${role.source === "cms" ? tenant.name : "a tenant that you manage"}.`;
    const columns = isSpread ? ["Member", "Tenant", ""] : ["Member", ""];
    fill(list, rows.length ? table(columns, rows) : empty("No members yet", why));
  }

  draw();
  const hint =
    role.source === "cms"
      ? "Members of this role are set in the CMS."
      : "A user holds one assigned role in each tenant.";
  return h(
    "section.card.members",
    {},
    h(
      "div.toolbar",
      {},
      h("p.muted", {}, hint),
      mayAssign && button("Add member", add, { kind: "primary", symbol: "plus" }),
    ),
    list,
  );
}
