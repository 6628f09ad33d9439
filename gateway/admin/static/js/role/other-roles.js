// Roles add up, so this one cannot take away what a role that every signed-in user holds gives.

import { OFF } from "../model/fields.js";
import { COLUMNS, FIELD_ACTIONS, LABELS, fieldState, isGranted, isMasked, rulesOf } from "../model/rules.js";
import { notice } from "../ui/states.js";

const NAMED = 8;

const hasConditions = (permission) =>
  isGranted(permission) && rulesOf(permission).every((rule) => rule.filter);

/** A warning for each such role that grants rows or fields of the collection which `actions` withhold. */
export function grantedAnyway({ roles, role }, collection, actions) {
  const others = role.source === "file" ? [] : roles.filter((each) => each.everyone);
  return others.flatMap(({ name, permissions }) =>
    COLUMNS.map((action) => {
      const theirs = Object.hasOwn(permissions, collection.name) ? permissions[collection.name] : {};
      const what = isGranted(theirs[action]) && beyond(actions, theirs, action, collection);
      const where = hasConditions(theirs[action]) ? " on some rows" : "";
      const despite = hasConditions(actions[action]) ? ", whatever the conditions here" : "";
      const text = `${LABELS[action]}: “${name}”, which every signed-in user holds, still grants ${what}${where}${despite}.`;
      return what && notice("warning", text);
    }),
  );
}

function beyond(mine, theirs, action, collection) {
  if (!isGranted(mine[action])) return "this action";
  const shows = (actions, node) =>
    fieldState(actions, action, node) !== OFF && !isMasked(actions[action], node.path);
  const paths = (FIELD_ACTIONS.includes(action) ? collection.nodes : [])
    .filter((node) => !node.children.length && shows(theirs, node) && !shows(mine, node))
    .map((node) => node.path);
  const fields =
    paths.slice(0, NAMED).join(", ") + (paths.length > NAMED ? ` and ${paths.length - NAMED} more` : "");
  const rows = hasConditions(mine[action]) && "this action";
  return [fields, rows].filter(Boolean).join(", and ");
}
