// A real document as the draft would let a member see it.

import { api, url } from "../api.js";
import { person } from "../data.js";
import { isGranted } from "../model/rules.js";
import { badge, count, debounced, fill, h, labelled, select } from "../ui/dom.js";
import { empty, errorNotice, failed, loading, notice } from "../ui/states.js";

const UNKNOWN = {
  account: "You cannot read this user's account, so any roles that it gives are left out.",
  claims: "A rule reads a claim that is not known here, so a member may get something else.",
};

export function previewPanel(page) {
  const { tenant, role, draft, collections, me } = page;
  // It opens on content that the role reads, if there is any.
  const rank = ({ name, isTenants, auth, scoped }) =>
    4 * !isGranted(draft.actions(name).read) + 2 * !scoped + (isTenants || auth);
  let [collection] = collections.toSorted((a, b) => rank(a) - rank(b));
  let documentId, user;
  let turn = 0;

  const summary = h("span", { role: "status" });
  const body = h(
    "div.document",
    { tabIndex: 0, role: "group", "aria-label": "Previewed document" },
    loading(),
  );
  const home = select(
    "Preview collection",
    collections.map(({ name }) => [name, name]),
    collection?.name,
    (name) => follow(collections.find((each) => each.name === name)),
  );
  const documents = select("Preview document", [], undefined, (id) => ask((documentId = id)));
  const viewers = select("Preview as", [], undefined, (id) => ask((user = id)));
  const controls = h(
    "div.preview-controls",
    {},
    labelled("Collection", home),
    labelled("As", viewers),
    labelled("Document", documents),
  );
  const element = h(
    "aside.card.preview",
    { "aria-label": "Preview" },
    h("header", {}, h("h2", {}, "Preview"), summary),
    controls,
    body,
  );

  function setOptions(control, options, value) {
    fill(
      control,
      options.map(([id, name]) => h("option", { value: id }, name)),
    );
    Object.assign(control, { value, disabled: !options.length });
  }

  const holders = () => page.holders.filter((each) => each.tenant === tenant.id).map((each) => each.user);

  /** "Current user" in a filter needs somebody to stand for: a member, if the role has one. */
  function listViewers() {
    const ids = [...new Set([...holders(), me.user, ...page.people.users.map((each) => each.user)])].filter(
      Boolean,
    );
    if (!ids.includes(user)) user = ids[0];
    setOptions(
      viewers,
      ids.map((id) => [id, person(page.people.users, id).name]),
      user,
    );
  }

  async function ask() {
    if (!collection) return fill(body, empty("Nothing to preview", "There are no collections."));
    const mine = ++turn;
    // Back-references and $can depend on the rules of other collections, unless those are at fault.
    const isNeeded = (name) => name === collection.name || !page.verdicts.problems(name).length;
    const permissions = Object.fromEntries(
      Object.entries(draft.permissions).filter(([name]) => isNeeded(name)),
    );
    const rules = role.source === "store" ? { permissions } : { source: role.source };
    body.setAttribute("aria-busy", "true");
    let content;
    try {
      const reply = await api("POST", url`editor/tenants/${tenant.id}/preview`, {
        collection: collection.name,
        role: role.id,
        document: documentId,
        user,
        member: holders().includes(user),
        ...rules,
      });
      if (mine !== turn) return;
      setOptions(
        documents,
        reply.documents.map(({ id, name, visible }) => [id, visible ? name : `${name} (hidden)`]),
        reply.document,
      );
      fill(summary, reply.fields && verdict(reply));
      content = reply.fields
        ? shown(reply)
        : empty("No document to show", `You can read no ${collection.name} here.`);
    } catch (error) {
      if (mine !== turn) return;
      fill(summary);
      content = error.problems?.length ? h("div.inset", {}, errorNotice(error)) : failed(error, ask);
    }
    body.removeAttribute("aria-busy");
    fill(body, content);
  }

  function follow(wanted) {
    if (wanted === collection) return;
    collection = wanted;
    documentId = undefined;
    home.value = wanted.name;
    turn++;
    setOptions(documents, []);
    fill(summary);
    fill(body, loading());
    askSoon();
  }

  const askSoon = debounced(ask, 120);
  draft.onChange(() => {
    turn++; // An answer that is on its way is about an older draft.
    body.setAttribute("aria-busy", "true");
    askSoon();
  });
  page.verdicts.onChange(() => body.querySelector(".notice.error") && askSoon());
  const refresh = () => {
    user = undefined;
    listViewers();
    ask();
  };
  refresh();
  return { element, follow, refresh };
}

function hiddenPaths(fields) {
  return fields.flatMap((field) =>
    field.hidden || field.masked ? [field.path] : hiddenPaths(field.children ?? []),
  );
}

function verdict({ visible, fields }) {
  const hidden = new Set(hiddenPaths(fields)).size;
  return !visible
    ? badge("Document hidden", "error")
    : hidden
      ? badge(`${count(hidden, "field")} hidden`, "warning")
      : badge("All visible", "good");
}

function shown({ visible, fields, also, own, unknown }) {
  const notes = [
    !visible && notice("info", "This role cannot see this document at all."),
    unknown.map((what) => notice("warning", UNKNOWN[what])),
    visible && own && notice("info", "Users can always read their own account."),
    visible &&
      also.length > 0 &&
      notice("info", `Includes ${also.map((name) => `“${name}”`).join(", ")}, which this user holds too.`),
  ];
  return [h("div.inset", {}, notes), entries(fields)];
}

function entries(fields) {
  const entry = ({ name, path, hidden, masked, value, children }) => {
    const text = (kind, words) => h(`${hidden ? "del" : "span"}.${kind}`, {}, words);
    const content = children
      ? entries(children)
      : value
        ? text("value", value)
        : h("span.value.muted", {}, "–");
    const kind = `li.${children ? "branch" : "leaf"}${hidden ? ".struck" : ""}`;
    return h(
      kind,
      { "data-path": path },
      text("key", name),
      hidden && h("span.unseen", {}, "hidden"),
      content,
      masked && badge("shown in part", "warning"),
    );
  };
  return h("ul", {}, fields.map(entry));
}
