import { findUser, loadMembers, loadUsers, person } from "../data.js";
import { go, link } from "../router.js";
import { dialog } from "../ui/dialog.js";
import { badge, button, fill, h, labelled } from "../ui/dom.js";
import { heading, personCell, table } from "../ui/parts.js";
import { empty } from "../ui/states.js";
import { userSearch } from "../ui/user-search.js";

export async function usersPage({ tenant }) {
  const [people, members] = await Promise.all([loadUsers(tenant.id), loadMembers(tenant.id)]);
  const held = new Map(members.map((member) => [member.user, member.role]));
  const known = new Set([...people.users.map(({ user }) => user), ...held.keys()]);
  const everyone = [...known].map((user) => person(people.users, user));
  const results = h("div");

  const row = (each) => [
    personCell(each, link(tenant.id, "users", each.user)),
    held.has(each.user) ? badge(held.get(each.user), "accent") : h("span.muted", {}, "–"),
  ];
  const show = (found, query, isSearching) => {
    const nobody = query
      ? empty(
          isSearching ? "Searching…" : "Nobody matches",
          "Try part of a name or an email address, or an id.",
        )
      : empty("No users to show", "You can still open a user by their id.");
    fill(results, found.length ? table(["User", `Assigned role in ${tenant.name}`], found.map(row)) : nobody);
  };

  async function openById() {
    const input = h("input", { required: true, maxLength: 200 });
    const content = labelled("Id, collection:id, email or name", input);
    const user = await dialog({
      title: "Open a user",
      content,
      action: "Open",
      submit: () => findUser(tenant.id, input.value.trim()),
    });
    if (user) go(tenant.id, "users", user);
  }

  return h(
    "div.page",
    {},
    heading({
      title: "Users",
      text: "An assigned role adds to the roles that a user has in the CMS.",
      actions: button("Open by id", openById),
    }),
    h(
      "section.card",
      {},
      h("div.toolbar", {}, userSearch(tenant.id, { ...people, users: everyone }, show)),
      results,
    ),
  );
}
