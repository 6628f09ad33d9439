// Joins two edits of one version of a role, field by field and condition by condition.
// Where both changed one thing in different ways, mine wins, and `clash(what)` is told.

import { ALL, OFF, covers, parseFields, spellFields, stateAt } from "./fields.js";
import { parseFilter, spellFilter, spellTest } from "./filter.js";
import { canonical, isBlind, isGranted, soleRule } from "./rules.js";
import { addsFields, addsRows } from "./widening.js";

const ADDING_UP = ["$ne", "$nin", "$contains", "$some", "$none", "$can"];
const text = (value) => JSON.stringify(value);

/** Whichever version has changed. If both have, what `both` makes of them. */
function choose([base, mine, theirs], both, key = text) {
  if (key(mine) === key(base)) return theirs;
  return key(theirs) === key(base) || key(theirs) === key(mine) ? mine : both();
}

/** Merges three objects key by key. */
function byKey(versions, merge) {
  const keys = Object.keys(Object.assign({}, ...versions));
  const entries = keys.map((key) => [
    key,
    merge(
      key,
      versions.map((each) => each?.[key]),
    ),
  ]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

function mineWins(versions, clash, what) {
  clash(what);
  return versions[1];
}

/** `versions` are one collection's actions: as loaded, mine and theirs. */
export function mergeActions(versions, clash) {
  const merged = byKey(versions, (action, permissions) =>
    choose(permissions, () => mergePermission(permissions, (what) => clash(action, what)), canonical),
  );
  const gated = Object.keys(merged).filter((action) => isGranted(merged[action]) && !isBlind(merged[action]));
  if (isGranted(merged.read) || !gated.length) return merged;
  // One has turned read off, and the other has added to what needs it.
  clash("read");
  if (isGranted(versions[1].read)) return { read: versions[1].read, ...merged };
  return Object.fromEntries(Object.entries(merged).filter(([action]) => !gated.includes(action)));
}

function mergePermission(permissions, clash) {
  const rules = permissions.map(soleRule);
  if (rules.includes(undefined)) return mineWins(permissions, clash);
  const merged = byKey(rules, (key, parts) => {
    const merge = { filter: mergeFilter, fields: mergeFields }[key];
    return choose(parts, () => (merge ? merge(parts, clash) : mineWins(parts, clash, key)));
  });
  const entries = Object.entries({ ...merged, ...uncrossed(merged, rules, clash) });
  const kept = entries.filter(([, value]) => value !== undefined);
  return kept.length ? Object.fromEntries(kept) : true;
}

/** One's added fields on the other's added rows are more than either granted, so only my addition stays. */
function uncrossed({ filter, fields }, [, mine, theirs], clash) {
  // Merged against a rule with no limits, two versions keep the limits of both.
  const narrowed = (merge, own, joined) => merge([undefined, own, joined], () => {});
  if (addsRows(mine.filter, filter) && addsFields(theirs.fields, fields)) {
    clash("the rows that they added, which would get the fields that you added");
    return { filter: narrowed(mergeFilter, mine.filter, filter) };
  }
  if (addsRows(theirs.filter, filter) && addsFields(mine.fields, fields)) {
    clash("the fields that they added, which would reach the rows that you added");
    return { fields: narrowed(mergeFields, mine.fields, fields) };
  }
  return {};
}

function mergeFilter(written, clash) {
  const filters = written.map(parseFilter);
  const whole = () => mineWins(written, clash, "the conditions");
  if (filters.includes(undefined)) return whole();
  const modes = new Set(filters.filter(({ tests }) => tests.length > 1).map(({ any }) => any));
  const [base, mine, theirs] = filters.map(({ tests }) => tests);
  const lacking = (tests, others) =>
    tests.filter((test) => !others.some((other) => text(spellTest(other)) === text(spellTest(test))));
  const [dropped, added] = [lacking(base, mine), lacking(mine, base)];
  const theirsAdded = lacking(lacking(theirs, base), mine);
  const any = modes.has(true);
  // Both have rewritten one condition, or have each given one field its value or its bound.
  const rivals = theirsAdded.filter(({ path, operator }) =>
    [
      ...dropped.filter((test) => lacking([test], theirs).length),
      ...added.filter((test) => test.operator === operator && !any && !ADDING_UP.includes(operator)),
    ].some((test) => test.path === path),
  );
  const tests = [...lacking(theirs, [...dropped, ...rivals]), ...lacking(added, theirs)];
  // No conditions means all rows, which is not the least of "any" but the most.
  if (modes.size > 1 || (any && [base, mine, theirs].some(({ length }) => !length))) return whole();
  if (!tests.length && mine.length && theirs.length) return whole();
  for (const { path } of rivals) clash(`the condition on ${path}`);
  return spellFilter({ any, tests });
}

function mergeFields(written, clash) {
  const sets = written.map(parseFields);
  const paths = [...new Set([ALL, ...sets.flatMap(({ include, exclude }) => [...include, ...exclude])])];
  const has = (list, path) => list.some((outer) => covers(outer, path));
  const merged = (read) => choose(sets.map(read)); // Two changes of a yes or no always agree.
  const on = paths.filter((path) => merged((set) => has(set.include, path) && !has(set.exclude, path)));
  const off = paths.filter((path) => !on.includes(path));
  const outer = (list, path) => list.filter((other) => other !== path);
  // A name that is on anyway stays, since naming a protected field is what grants it.
  const include = on.filter(
    (path) => !has(outer(on, path), path) || merged((set) => set.include.includes(path)),
  );
  const hidden = off.filter((path) => has(on, path));
  const exclude = hidden.filter((path) => !has(outer(hidden, path), path));
  for (const path of on.filter((each) => has(exclude, each))) clash(`${path}, whose group stays hidden`);
  // A mask or a `when` shows its field, so it goes where either has hidden that field.
  const isHidden = (path) => merged((set) => stateAt(set, path) === OFF);
  const [when, mask] = ["when", "mask"].map((key) =>
    byKey(
      sets.map((set) => set[key]),
      (path, parts) => (isHidden(path) ? undefined : choose(parts, () => mineWins(parts, clash, path))),
    ),
  );
  return spellFields({ include, exclude, when, mask });
}
