// The searchable table of collections and their fields.

import { COLUMNS, LABELS } from "../model/rules.js";
import { button, count, debounced, fill, focusPage, h, matches, searchBox } from "../ui/dom.js";
import { empty, notice } from "../ui/states.js";
import { Section } from "./section.js";

const MOST_MATCHES = 200;

/** `follow(collection)` hears which collection the user is working on. */
export function treePanel(page, follow) {
  const { collections, draft, verdicts } = page;
  const sections = collections.map((collection) => new Section(page, collection, () => follow(collection)));
  const head = h(
    "tr",
    {},
    h("th", { scope: "col" }, "Collection and field"),
    COLUMNS.map((action) => h("th", { scope: "col" }, LABELS[action])),
  );
  const grid = h(
    "table.tree",
    { onkeydown: moveFocus },
    h("thead", {}, head),
    sections.map((section) => section.element),
  );
  const [orphans, below] = [h("div.inset"), h("div")];

  function search(query) {
    let found = 0;
    for (const section of sections) {
      const { name, nodes } = section.collection;
      const hits =
        !query || matches(query, name)
          ? null
          : nodes.filter(
              ({ path }) =>
                matches(query, path) || (query.includes(".") && matches(query, `${name}.${path}`)),
            );
      section.showOnly(hits?.slice(0, Math.max(0, MOST_MATCHES - found)));
      found += hits?.length ?? 0;
    }
    grid.hidden = sections.every((section) => section.element.hidden);
    const nothing = query
      ? empty("Nothing matches", "No collection or field has that in its name.")
      : empty("No collections", "The routes file lists none that roles apply to.");
    fill(
      below,
      grid.hidden && nothing,
      found > MOST_MATCHES &&
        h(
          "p.footnote",
          {},
          `${count(found - MOST_MATCHES, "more field")} not shown. Type more to narrow the search.`,
        ),
    );
  }

  function showOrphans() {
    const names = Object.keys(draft.permissions).filter(
      (name) => !collections.some((collection) => collection.name === name),
    );
    const drop = (name) => {
      draft.remove(name);
      focusPage();
    };
    const remove = (name) =>
      page.editable && button("Remove", () => drop(name), { kind: "link", "aria-label": `Remove ${name}` });
    fill(
      orphans,
      names.map((name) =>
        notice(
          "error",
          `This role grants nothing while it names ${name}, which the routes file no longer has. `,
          remove(name),
        ),
      ),
    );
  }

  draft.onChange((name) => {
    if (name === undefined) showOrphans();
    for (const section of sections) {
      if (name === undefined) section.render();
      else if (name === section.collection.name) section.refresh();
    }
  });
  verdicts.onChange(() => sections.forEach((section) => section.refreshVerdicts()));
  showOrphans();
  search("");

  const collapse = button("Collapse all", () => sections.forEach((section) => section.setOpen(false)), {
    kind: "quiet",
  });
  const toolbar = h(
    "div.toolbar",
    {},
    searchBox("Search collections and fields", debounced(search, 80)),
    collapse,
  );
  return h("section.card.permissions", {}, toolbar, orphans, grid, below);
}

/** Arrow keys move between toggles, as Tab alone would take hundreds of presses. */
function moveFocus(event) {
  const TARGETS = ":is(.disclosure, .toggle):not(:disabled)";
  const { key, target } = event;
  if (!target.matches(TARGETS) || !key.startsWith("Arrow")) return;
  event.preventDefault();
  const cell = target.closest("th, td");
  const line =
    key === "ArrowLeft" || key === "ArrowRight"
      ? [...cell.parentElement.cells]
      : [...event.currentTarget.querySelectorAll("tbody:not([hidden]) > tr")].map(
          (row) => row.cells[cell.cellIndex],
        );
  const controls = line.map((each) => each?.querySelector(TARGETS)).filter(Boolean);
  controls[controls.indexOf(target) + (key === "ArrowLeft" || key === "ArrowUp" ? -1 : 1)]?.focus();
}
