// Builds a row filter from field, operator and value. A condition on a list or relation may hold another.

import {
  CLAIM,
  DATE_OPERATORS,
  OPERATORS,
  filterWords,
  spellFilter,
  takesFilter,
  takesList,
  takesValue,
} from "../model/filter.js";
import { nextDay, parseVariable } from "../model/values.js";
import { button, fill, h, iconButton, select } from "../ui/dom.js";
import { operand, pairs } from "./operand.js";

const ORDERED = ["number", "date", "any"];

export function filterBuilder({ collection, collections, action, filter, onchange, editable }) {
  if (!editable) {
    const words = filterWords(filter);
    return h("div.rule-head", {}, words[0].toUpperCase() + words.slice(1));
  }
  const [subject, unfiltered] = action === "create" ? ["New rows", "Any new row"] : ["Rows", "All rows"];
  const save = () => onchange(spellFilter(filter));
  return conditions(filter, { nodes: collection.nodes, collections, subject, unfiltered, save });
}

/** The fields of a list's rows, or of the row that a relation points at. */
function nodesInside(node, { nodes, collections }) {
  if (node?.targets?.length === 1)
    return collections.find(({ name }) => name === node.targets[0])?.nodes ?? [];
  const below = node?.many ? nodes.filter(({ path }) => path.startsWith(`${node.path}.`)) : [];
  return below.map((each) => ({ ...each, path: each.path.slice(node.path.length + 1) }));
}

function conditions(filter, scope) {
  const { subject, unfiltered, save } = scope;
  const element = h("div.filter");
  const usable = scope.nodes.filter((node) => !node.writeOnly && (node.many || !node.children.length));
  const paths = usable.map((node) => node.path);
  const nodeAt = (path) => usable.find((node) => node.path === path);

  /** `focus` is a row's number and a control's label. */
  function redraw(focus) {
    const mode = select("Conditions to meet", pairs(["all", "any"]), filter.any ? "any" : "all", (value) => {
      filter.any = value === "any";
      save();
    });
    const { length } = filter.tests;
    const lead = length > 1 ? [`${subject} that meet`, mode, "of"] : length ? `${subject} where` : unfiltered;
    const add = button("Add condition", addTest, { kind: "link", symbol: "plus", disabled: !usable.length });
    const rows = filter.tests.map(testRow);
    fill(element, h("div.rule-head", {}, lead, add), rows);
    if (focus) (rows[focus[0]]?.querySelector(`[aria-label="${focus[1]}"]`) ?? add).focus();
  }

  function commit(focus) {
    save();
    redraw(focus);
  }

  function addTest() {
    filter.tests.push(freshTest(usable.find((node) => !node.fixed) ?? usable[0]));
    commit([filter.tests.length - 1, "Field"]);
  }

  function testRow(test, index) {
    const node = nodeAt(test.path);
    const inner = nodesInside(node, scope);
    // A field that no sample has shown keeps the type that its value has.
    const ownKind = { number: "number", boolean: "boolean" }[typeof [test.value].flat()[0]];
    const kind = ownKind ?? (test.day ? "date" : (node?.kind ?? "any"));
    const edit = (changes) => {
      Object.assign(test, changes);
      // A field that is empty in every sampled row may be a time too.
      const known = nodeAt(test.path)?.kind;
      test.day = (known === "any" || (known ?? kind) === "date") && Boolean(nextDay(test.value));
    };
    const type = (changes) => {
      edit(changes);
      save();
    };
    const change = (label, changes) => {
      edit(changes);
      commit([index, label]);
    };

    const isClaim = test.path.startsWith(CLAIM);
    const chosen = isClaim ? CLAIM : test.path;
    const fields = [...pairs(isClaim ? paths : [...paths, chosen]), [CLAIM, "A claim of the user"]];
    const field = select("Field", fields, chosen, (path) =>
      change("Field", freshTest(nodeAt(path) ?? { path })),
    );
    const oninput = ({ target }) => type({ path: CLAIM + target.value.trim() });
    const claim =
      isClaim && h("input", { "aria-label": "Claim", value: test.path.slice(CLAIM.length), oninput });

    const operators = Object.entries({ ...OPERATORS, ...(kind === "date" && DATE_OPERATORS) }).filter(
      ([name]) => name === test.operator || isOffered(name, node, kind, inner),
    );
    const operator = select("Operator", operators, test.operator, (name) =>
      change("Operator", { operator: name, value: valueFor(name, test, kind) }),
    );
    const isNested = takesFilter(test.operator);
    const compared =
      takesValue(test.operator) &&
      !isNested &&
      operand(test, { kind, paths, change, type: (value) => type({ value }) });
    const remove = iconButton("close", "Remove condition", () => {
      filter.tests.splice(index, 1);
      commit([index, "Remove condition"]);
    });
    const within = { ...scope, nodes: inner, subject: "Rows", unfiltered: "Any row" };
    return h(
      "div.condition",
      {},
      h("div.subject", {}, field, claim),
      operator,
      h("div.operand", {}, compared),
      remove,
      isNested && conditions(test.value, within),
    );
  }

  redraw();
  return element;
}

function isOffered(operator, node, kind, inner) {
  if (takesFilter(operator)) return inner.length > 0;
  if (node?.children.length) return !takesValue(operator);
  if (operator === "$can") return Boolean(node?.targets);
  if (operator === "$contains") return node?.many || !node;
  return takesList(operator) ? kind !== "date" : !(operator in DATE_OPERATORS) || ORDERED.includes(kind);
}

function freshTest({ path, kind, targets, children }) {
  if (children?.length) return { path, operator: "$some", value: { any: false, tests: [] } };
  if (kind === "date") return { path, operator: "$lte", value: "$NOW" };
  return {
    path,
    operator: "$eq",
    value: targets?.length > 1 ? "$CURRENT_USER" : ({ boolean: true, number: 0 }[kind] ?? ""),
  };
}

/** Keeps as much of the value as the new operator can take. */
function valueFor(operator, test, kind) {
  if (takesFilter(operator)) return takesFilter(test.operator) ? test.value : { any: false, tests: [] };
  if (operator === "$can") return "read";
  const members = takesFilter(test.operator) || test.operator === "$can" ? [] : [test.value ?? []].flat();
  if (takesList(operator)) return members.filter((member) => member !== "" && !parseVariable(member));
  return members[0] ?? { boolean: true, number: 0 }[kind] ?? "";
}
