// One collection in the tree. Its field rows exist only while it is open, and an edit updates them in place.

import { NO_TENANT } from "../data.js";
import { OFF, ON } from "../model/fields.js";
import {
  COLUMNS,
  FIELD_ACTIONS,
  LABELS,
  actionState,
  allFieldsState,
  fieldState,
  hasPlainFields,
  isBlind,
  isDrawable,
  isGranted,
  isMasked,
  isMasking,
  restState,
  rulesOf,
  unwritableRequired,
} from "../model/rules.js";
import { badge, fill, h, icon } from "../ui/dom.js";
import { toast } from "../ui/states.js";
import { rulesPanel } from "./rules-panel.js";
import { blank, locked, toggle } from "./toggle.js";

const IN_WORDS = "Set by a rule that is shown in words above";

export class Section {
  element = h("tbody");
  #isOpen = false;
  #hits; // The nodes that a search found; undefined outside a search.
  #openGroups = new Set();
  #updates = [];
  #badges = h("span.badges");
  #rules = null;

  constructor(page, collection, onuse) {
    Object.assign(this, { page, collection, onuse });
    this.render();
  }

  get #actions() {
    return this.page.draft.actions(this.collection.name);
  }

  /** Why the role cannot be given this action, if it cannot. */
  #barrier(action) {
    const { scoped, isTenants, global } = this.collection;
    const isConfined = this.page.role.source === "store" && this.page.tenant.id !== NO_TENANT;
    const makesRows = action === "create" || action === "delete";
    if (isGranted(this.page.draft.saved.get(this.collection.name)?.[action])) return undefined;
    if (isConfined && !scoped)
      return "All tenants share this collection, so one tenant's role cannot grant it";
    if (isConfined && isTenants && makesRows) return "A tenant's role cannot create or delete tenants";
    return global && makesRows ? "It always has exactly one document" : undefined;
  }

  /** The panel above the fields may grow or shrink, and the toggle must stay under the pointer. */
  #edit(work) {
    const control = document.activeElement;
    const { top } = control.getBoundingClientRect();
    this.page.draft.edit(this.collection, work);
    if (control.matches(".field .toggle")) scrollBy(0, control.getBoundingClientRect().top - top);
    this.onuse();
  }

  showOnly(hits) {
    if (hits === undefined && this.#hits === undefined) return;
    this.#hits = hits;
    this.element.hidden = hits?.length === 0;
    this.render();
  }

  setOpen(isOpen) {
    if (isOpen === this.#isOpen) return;
    this.#isOpen = isOpen;
    this.render();
  }

  render() {
    this.#updates = [];
    const showsRules = this.#isOpen && !this.#hits && !this.#barrier("read");
    this.#rules = showsRules ? rulesPanel(this.page, this.collection, (work) => this.#edit(work)) : null;
    const rows = [
      this.#headRow(),
      this.#rules && h("tr.details", {}, h("td", { colSpan: 5 }, this.#rules.element)),
    ];
    if (this.#hits) {
      const shown = new Set();
      for (const hit of this.#hits) for (let node = hit; node; node = node.parent) shown.add(node);
      rows.push(this.collection.nodes.filter((node) => shown.has(node)).map((node) => this.#fieldRow(node)));
    } else if (this.#isOpen) {
      const isShown = ({ parent }) => !parent || (this.#openGroups.has(parent) && isShown(parent));
      rows.push(
        this.#allRow(),
        this.collection.nodes.filter(isShown).map((node) => this.#fieldRow(node)),
        this.#restRow(),
      );
    }
    fill(this.element, rows);
    this.refresh();
  }

  refresh() {
    for (const update of this.#updates) update();
    this.#rules?.refresh();
    this.refreshVerdicts();
  }

  refreshVerdicts() {
    const { collection, page } = this;
    const permissions = Object.values(this.#actions);
    fill(
      this.#badges,
      page.draft.changed.includes(collection.name) && badge("Edited", "accent"),
      page.verdicts.problems(collection.name).length > 0 && badge("Problem", "error"),
      unwritableRequired(this.#actions, collection).length > 0 && badge("Required field off", "warning"),
      permissions.flatMap(rulesOf).some((rule) => rule.filter) && badge("Some rows"),
      permissions.some(isMasking) && badge("Masked fields"),
      !permissions.every(isDrawable) && badge("Custom rule"),
      this.#barrier("read") && badge("Shared by all tenants", "neutral", this.#barrier("read")),
      collection.shadow && badge("Not enforced", "warning", "This collection is in shadow mode"),
    );
    this.#rules?.refreshVerdicts();
  }

  #row(kind, title, cells) {
    this.#updates.push(...cells.map((each) => each.update));
    return h(
      `tr.${kind}`,
      {},
      h("th", { scope: "row" }, title),
      cells.map((each) => each.cell),
    );
  }

  /** `key` finds the button again after the rows are rebuilt. */
  #disclosure(key, name, isOpen, onclick) {
    const flip = () => {
      onclick();
      this.render();
      [...this.element.querySelectorAll(".disclosure")].find((each) => each.value === key).focus();
      this.onuse();
    };
    const properties = {
      type: "button",
      value: key,
      "aria-expanded": String(isOpen || Boolean(this.#hits)),
      disabled: Boolean(this.#hits),
      onclick: flip,
    };
    return h("button.disclosure", properties, icon("chevron"), h("span.name", {}, name));
  }

  #headRow() {
    const { collection, page } = this;
    const cells = COLUMNS.map((action) => {
      if (this.#barrier(action)) return blank(this.#barrier(action));
      const read = () => ({
        state: actionState(this.#actions, action, collection),
        disabled: !page.editable,
      });
      return toggle(`${LABELS[action]} ${collection.name}`, read, (state) =>
        this.#edit((edit) => edit.setAction(action, state === OFF)),
      );
    });
    const title = this.#disclosure("", collection.name, this.#isOpen, () => (this.#isOpen = !this.#isOpen));
    return this.#row("collection", h("div.entry", {}, title, this.#badges), cells);
  }

  /** `stateOf(action)` reads the row, and `change(edit, action, on)` writes it. */
  #cells(what, stateOf, change, node) {
    const cells = FIELD_ACTIONS.map((action) => {
      const label = `${LABELS[action]} ${what}`;
      if (this.#barrier(action)) return blank();
      if (node?.locks[action]) return locked(label, node.locks[action], () => stateOf(action) !== OFF);
      const read = () => {
        const actions = this.#actions;
        const needsRead =
          action !== "read" && !node?.writeOnly && !isBlind(actions[action]) && stateOf("read") === OFF;
        const inWords = !hasPlainFields(actions[action]) || (needsRead && !hasPlainFields(actions.read));
        const masked =
          action !== "read" && node && !isBlind(actions[action]) && isMasked(actions.read, node.path);
        return {
          state: stateOf(action),
          disabled: inWords || masked || !this.page.editable,
          title: inWords ? IN_WORDS : masked ? "A masked field cannot be written" : "",
        };
      };
      // A write that is mixed only because read is cannot go further on, so a click turns it off.
      const isAtMost = (state) =>
        state === ON ||
        (state !== OFF &&
          action !== "read" &&
          (!hasPlainFields(this.#actions.read) || isMasking(this.#actions.read)));
      return toggle(label, read, (state) => this.#edit((edit) => change(edit, action, !isAtMost(state))));
    });
    return [...cells, blank()];
  }

  #allRow() {
    const stateOf = (action) => allFieldsState(this.#actions, action, this.collection);
    const cells = this.#cells(`all fields of ${this.collection.name}`, stateOf, (edit, action, on) =>
      edit.setField(action, null, on),
    );
    return this.#row("field.summary", h("div.entry", {}, h("span.name.leaf", {}, "All fields")), cells);
  }

  #restRow() {
    const stateOf = (action) => restState(this.#actions, action);
    const cells = this.#cells(`other fields of ${this.collection.name}`, stateOf, (edit, action, on) =>
      edit.setRest(action, on),
    );
    const title = h(
      "div.entry",
      {},
      h("span.name.leaf", {}, "Any other field"),
      h("span.kind", {}, "not listed, or added later"),
    );
    return this.#row("field.rest", title, cells);
  }

  #fieldRow(node) {
    const change = (edit, action, on) => {
      const hadRest = restState(edit.actions, action) === ON;
      edit.setField(action, node, on);
      if (hadRest && restState(edit.actions, action) === OFF)
        toast(`“Any other field” went off, so that the rest of ${node.parent.path} stays off.`);
    };
    const cells = this.#cells(
      `${this.collection.name}.${node.path}`,
      (action) => fieldState(this.#actions, action, node),
      change,
      node,
    );
    const groups = this.#openGroups;
    const name = node.children.length
      ? this.#disclosure(
          node.path,
          node.name,
          groups.has(node),
          () => groups.delete(node) || groups.add(node),
        )
      : h("span.name.leaf", {}, node.name);
    const entry = h(
      "div.entry",
      {},
      name,
      h("span.kind", {}, kindWords(node)),
      node.required && h("span.required", {}, "required"),
    );
    entry.style.setProperty("--depth", node.depth);
    return this.#row(node.fixed ? "field.fixed" : "field", entry, cells);
  }
}

function kindWords({ kind, many, targets, children }) {
  if (targets) return `→ ${targets.join(", ")}`;
  if (children.length && kind !== "json") return many ? "list" : "group";
  return kind === "any" ? (many ? "list" : "") : many ? `${kind} list` : kind;
}
