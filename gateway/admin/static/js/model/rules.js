// Reading one collection's permissions, which are in the routes file's format.

import { ALL, MIXED, OFF, ON, combined, covers, parseFields, stateAt } from "./fields.js";
import { parseFilter } from "./filter.js";

export const WRITES = ["create", "update"];
export const FIELD_ACTIONS = ["read", ...WRITES];
export const COLUMNS = [...FIELD_ACTIONS, "delete"];
export const LABELS = {
  read: "Read",
  create: "Create",
  update: "Update",
  delete: "Delete",
  read_versions: "Read drafts and history",
  unlock: "Unlock accounts",
};

export function rulesOf(permission) {
  return !permission ? [] : permission === true ? [{}] : [permission].flat();
}

export function isGranted(permission) {
  return rulesOf(permission).length > 0;
}

/** One text for all spellings of a permission. */
export function canonical(permission) {
  return JSON.stringify(
    rulesOf(permission).map(({ fields, ...rest }) => {
      const { include, exclude, when, mask } = parseFields(fields);
      return [[...include].sort(), [...exclude].sort(), when, mask, Object.entries(rest).sort()];
    }),
  );
}

/** The rule, unless there are none or several. */
export function soleRule(permission) {
  const rules = rulesOf(permission);
  return rules.length === 1 ? rules[0] : undefined;
}

export function hasPlainFields(permission) {
  const rules = rulesOf(permission);
  return rules.length <= 1 && !Object.keys(parseFields(rules[0]?.fields).when).length;
}

/** Whether the toggles and the filter builder show all that the permission says. */
export function isDrawable(permission) {
  const { filter, fields: _fields, ...rest } = soleRule(permission) ?? {};
  return hasPlainFields(permission) && parseFilter(filter) !== undefined && !Object.keys(rest).length;
}

export function isMasking(permission) {
  return rulesOf(permission).some((rule) => Object.keys(parseFields(rule.fields).mask).length);
}

/** A masked field is not written. */
export function isMasked(permission, path) {
  const rules = rulesOf(permission);
  return rules.length > 0 && rules.every((rule) => Object.hasOwn(parseFields(rule.fields).mask, path));
}

export function isBlind(permission) {
  return isGranted(permission) && rulesOf(permission).every((rule) => rule.blind);
}

/** With several rules, a field is on if it is on every row that any of them reaches. */
function grantedAt(permission, stateIn) {
  const rules = rulesOf(permission);
  const states = rules.map((rule) => stateIn(parseFields(rule.fields)));
  return rules.some((rule, index) => !rule.filter && states[index] === ON) ? ON : combined(states);
}

function gatedByRead(actions, action, stateIn) {
  const own = grantedAt(actions[action], stateIn);
  if (action === "read" || own === OFF || isBlind(actions[action])) return own;
  const read = grantedAt(actions.read, stateIn);
  return read === ON ? own : read;
}

/** What takes effect: a write reaches no further than read. */
export function fieldState(actions, action, node) {
  if (node.fixed) return action === "read" && isGranted(actions.read) && parentIsOn(actions, node) ? ON : OFF;
  if (node.writeOnly && action === "read") return OFF;
  if (action !== "read" && isMasked(actions.read, node.path) && !isBlind(actions[action])) return OFF;
  if (node.locks[action]) return grantedAt(actions[action], (set) => (namesIt(set, node) ? ON : OFF));
  const stateIn = (set) => stateAt(set, node.path);
  const whole = node.writeOnly ? grantedAt(actions[action], stateIn) : gatedByRead(actions, action, stateIn);
  const free = freeNodes(node.children, action);
  if (whole !== MIXED || !free.length) return whole;
  return free.every((child) => fieldState(actions, action, child) === ON) &&
    !hidesUnlisted(actions[action], node)
    ? ON
    : MIXED;
}

function hidesUnlisted(permission, node) {
  return rulesOf(permission).some((rule) =>
    parseFields(rule.fields).exclude.some((path) => covers(node.path, path)),
  );
}

function parentIsOn(actions, node) {
  return !node.parent || fieldState(actions, "read", node.parent) !== OFF;
}

function namesIt(set, node) {
  const named = (each) =>
    Boolean(each) &&
    ((Object.keys(each.locks).length > 0 && set.include.includes(each.path)) || named(each.parent));
  return named(node) && stateAt(set, node.path) !== OFF;
}

export function freeNodes(nodes, action) {
  return nodes.filter((node) => !node.locks[action]);
}

/** Of the fields that the tree does not list, such as those added to the CMS later. */
export function restState(actions, action) {
  return gatedByRead(actions, action, (set) => (set.include.includes(ALL) ? ON : OFF));
}

export function allFieldsState(actions, action, collection) {
  const listed = freeNodes(collection.fields, action).map((node) => fieldState(actions, action, node));
  return combined([restState(actions, action), ...listed]);
}

/** Mixed where the action is granted on only some fields. */
export function actionState(actions, action, collection) {
  if (!isGranted(actions[action])) return OFF;
  return !FIELD_ACTIONS.includes(action) || allFieldsState(actions, action, collection) === ON ? ON : MIXED;
}

/** The required fields without which the CMS would refuse every create. */
export function unwritableRequired(actions, collection) {
  if (!isGranted(actions.create)) return [];
  const forced = rulesOf(actions.create).flatMap((rule) => Object.keys(rule.set ?? {}));
  const isOff = (node) => fieldState(actions, "create", node) === OFF;
  const isForced = ({ path }) => forced.some((other) => covers(other, path) || covers(path, other));
  return collection.nodes.filter(
    (node) => node.required && isOff(node) && !isForced(node) && !(node.parent && isOff(node.parent)),
  );
}
