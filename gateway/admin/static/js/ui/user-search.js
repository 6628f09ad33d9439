import { addUsers, loadUsers } from "../data.js";
import { debounced, fill, h, matches, searchBox } from "./dom.js";
import { notice } from "./states.js";

/**
 * Filters `people.users` as one types, then asks the CMS for the rest, and adds those that it finds.
 * `show(found, query, isSearching)` draws them.
 */
export function userSearch(tenant, people, show) {
  const { users } = people;
  const status = h("div");
  let query = "";

  function update(reply) {
    const answered = new Set(query ? reply?.users.map(({ user }) => user) : []);
    const found = users
      .filter(({ name, email, user }) => answered.has(user) || user === query || matches(query, name, email))
      .sort((a, b) => a.name.localeCompare(b.name));
    const unchecked = (query && !found.length && !query.includes("@") && reply?.unlisted) || [];
    show([...found, ...unchecked.map(uncheckedUser)], query, !reply);
    fill(
      status,
      reply?.problem && notice("warning", `Some users are missing from this list. ${reply.problem}`),
      reply?.more &&
        notice("info", `Only the first ${query ? "matches" : "users"} are listed. Search to find any other.`),
    );
  }

  const lookUp = debounced(async (asked) => {
    const reply = await loadUsers(tenant, asked).catch((error) => ({ users: [], problem: error.message }));
    addUsers(users, reply.users);
    if (asked === query) update(reply);
  }, 300);

  update(people);
  const box = searchBox("Search users", (text) => {
    query = text;
    update(query ? undefined : people);
    if (query) lookUp(query);
  });
  return h("div.user-search", {}, box, status);
}

function uncheckedUser(user) {
  return { user, name: `User ${user}`, email: "Not checked: this provider has no list of users." };
}
