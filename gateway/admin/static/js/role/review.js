// What differs between two versions of a role, in words.

import { describe } from "../data.js";
import { changedActions } from "../model/draft.js";
import { OFF, parseFields, stateAt } from "../model/fields.js";
import { filterWords, parseFilter } from "../model/filter.js";
import {
  FIELD_ACTIONS,
  LABELS,
  fieldState,
  hasPlainFields,
  isGranted,
  restState,
  soleRule,
} from "../model/rules.js";
import { h } from "../ui/dom.js";
import { maskWords } from "./masks.js";
import { grantedAnyway } from "./other-roles.js";
import { warnings } from "./rules-panel.js";

/** `before` and `after` map the names of the changed collections to their actions. */
export async function review(page, before, after) {
  const { tenant, collections } = page;
  const [old, now] = await Promise.all(
    [before, after].map((each) => describe(tenant.id, Object.fromEntries(each))),
  );
  const section = (name) => {
    const collection = collections.find((each) => each.name === name);
    const [was, is] = [before.get(name), after.get(name)];
    const item = (action) => {
      const whole = [
        ...lines("removed", was[action], old.words[name]?.[action]),
        ...lines("added", is[action], now.words[name]?.[action]),
      ];
      const parts = collection ? partChanges(was, is, action, collection) : [];
      return h(
        "div.change",
        {},
        h("span.strong", {}, LABELS[action]),
        h("ul", {}, parts.length ? parts : whole),
      );
    };
    const actions = Object.keys(LABELS).filter((action) => changedActions(was, is).includes(action));
    return h(
      "section.changes",
      {},
      h("h3", {}, name),
      actions.map(item),
      collection && [warnings(is, collection), grantedAnyway(page, collection, is)],
    );
  };
  return [...after.keys()].map(section);
}

function line(kind, text) {
  return h(`li.${kind}`, {}, h("span.unseen", {}, `${kind}: `), text);
}

function lines(kind, permission, words = ["a rule that is not valid"]) {
  return isGranted(permission) ? words.map((text) => line(kind, text)) : [];
}

/** For a rule that stays and differs only in its fields and filter; nothing for any other. */
function partChanges(was, is, action, collection) {
  const rules = [was, is].map((actions) => hasPlainFields(actions[action]) && soleRule(actions[action]));
  if (!rules.every(Boolean)) return [];
  const differs = (pick) => JSON.stringify(pick(rules[0])) !== JSON.stringify(pick(rules[1]));
  if (differs(({ filter: _filter, fields: _fields, ...rest }) => rest)) return [];
  const found = [];
  if (differs((rule) => rule.filter)) {
    const filters = rules.map((rule) => parseFilter(rule.filter));
    if (filters.includes(undefined)) return [];
    found.push(line("removed", filterWords(filters[0])), line("added", filterWords(filters[1])));
  }
  if (!differs((rule) => rule.fields)) return found;
  if (!FIELD_ACTIONS.includes(action)) return [];
  const sets = rules.map((rule) => parseFields(rule.fields));
  const masks = sets.map((set) => Object.entries(set.mask).map((entry) => maskWords(...entry)));
  found.push(
    ...masks[0]
      .filter((words) => !masks[1].includes(words))
      .map((words) => line("removed", `mask: ${words}`)),
    ...masks[1].filter((words) => !masks[0].includes(words)).map((words) => line("added", `mask: ${words}`)),
  );
  const listed = new Set(collection.nodes.map((node) => node.path));
  const unlisted = [...new Set(sets.flatMap((set) => [...set.include, ...set.exclude]))].filter(
    (path) => path !== "*" && !listed.has(path),
  );
  const leaves = collection.nodes.filter((node) => !node.children.length && !node.fixed);
  const granted = [was, is].map((actions, index) => [
    ...leaves.filter((node) => fieldState(actions, action, node) !== OFF).map((node) => node.path),
    ...unlisted.filter((path) => stateAt(sets[index], path) !== OFF),
    ...(restState(actions, action) === OFF ? [] : ["any other field"]),
  ]);
  for (const [kind, here, there] of [
    ["removed", ...granted],
    ["added", granted[1], granted[0]],
  ]) {
    const paths = here.filter((path) => !there.includes(path));
    if (paths.length) found.push(line(kind, `${paths.length > 1 ? "fields" : "field"}: ${paths.join(", ")}`));
  }
  return found;
}
