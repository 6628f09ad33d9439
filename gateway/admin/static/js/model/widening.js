// Whether one version of a rule's part may grant what another does not. In doubt, it does.

import { OFF, covers, parseFields, stateAt } from "./fields.js";
import { parseFilter, spellTest } from "./filter.js";

const text = (value) => JSON.stringify(value);

/** The lists of conditions of which a row must meet one in full. */
function alternatives({ any, tests }) {
  const spelled = tests.map((test) => text(spellTest(test)));
  return any ? spelled.map((test) => [test]) : [spelled];
}

export function addsRows(written, wider) {
  if (!written || text(written) === text(wider)) return false;
  const filters = [written, wider].map(parseFilter);
  if (filters.includes(undefined)) return true;
  const [old, now] = filters.map(alternatives);
  return !now.every((tests) => old.some((needed) => needed.every((test) => tests.includes(test))));
}

export function addsFields(written, wider) {
  const [old, now] = [written, wider].map(parseFields);
  const limits = (set, path) => text([set.mask[path], set.when[path]]);
  const limited = Object.keys({ ...old.mask, ...old.when });
  const paths = [...now.include, ...Object.keys(now.when), ...old.exclude, ...limited];
  const isOn = (set, path) => stateAt(set, path) !== OFF;
  const isWhole = (set, path) => set.include.some((shown) => covers(shown, path));
  return paths.some(
    (path) =>
      isOn(now, path) &&
      (!isOn(old, path) ||
        (isWhole(now, path) && !isWhole(old, path)) ||
        (limited.includes(path) && limits(old, path) !== limits(now, path))),
  );
}
