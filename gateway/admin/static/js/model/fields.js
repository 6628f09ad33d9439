// A rule's `fields` as { include, exclude }, two lists of dotted paths, with `when` and `mask` by path.
// Nothing here changes its arguments.

export const ALL = "*";
export const [OFF, MIXED, ON] = ["off", "mixed", "on"];

export function covers(outer, path) {
  return outer === ALL || path === outer || (path[outer.length] === "." && path.startsWith(outer));
}

export function parseFields(written) {
  const {
    include = [ALL],
    exclude = [],
    when = {},
    mask = {},
  } = Array.isArray(written) ? { include: written } : (written ?? {});
  // A mask shows its field, whether or not the list has it.
  const masked = Object.keys(mask).filter((path) => !include.some((shown) => covers(shown, path)));
  return { include: [...include, ...masked], exclude, when, mask };
}

/** The shortest spelling; undefined for every field. */
export function spellFields({ when = {}, mask = {}, ...set }) {
  const { include: shown, exclude } = tidied(set);
  const include = shown.filter((path) => !Object.hasOwn(mask, path));
  const everything = include.length === 1 && include[0] === ALL;
  const rest = Object.entries({ exclude, when, mask }).filter(([, part]) => Object.keys(part).length);
  if (!rest.length) return everything ? undefined : include;
  return { ...(!everything && { include }), ...Object.fromEntries(rest) };
}

/** Without entries that have no effect. */
export function tidied(set) {
  const include = [...new Set(set.include)].filter(
    (path) => !set.exclude.some((hidden) => covers(hidden, path)),
  );
  const exclude = [...new Set(set.exclude)].filter((path) => include.some((shown) => covers(shown, path)));
  return { include, exclude };
}

export function stateAt({ include, exclude, when = {} }, path) {
  if (exclude.some((hidden) => covers(hidden, path))) return OFF;
  if (Object.keys(when).some((gated) => covers(gated, path) || covers(path, gated))) return MIXED;
  if (include.some((shown) => covers(shown, path)))
    return exclude.some((hidden) => covers(path, hidden)) ? MIXED : ON;
  return include.some((shown) => covers(path, shown)) ? MIXED : OFF;
}

export function combined(states) {
  return states.every((state) => state === OFF) ? OFF : states.every((state) => state === ON) ? ON : MIXED;
}

export function without(set, path) {
  const outside = (other) => !covers(path, other);
  if (stateAt(set, path) === OFF) return set;
  return tidied({ include: set.include.filter(outside), exclude: [...set.exclude.filter(outside), path] });
}

/** No parent of the path may be excluded. Names for which `keeps` holds stay, since naming them is what grants them. */
export function adding(set, path, keeps) {
  const include = set.include.filter((other) => other === path || !covers(path, other) || keeps(other));
  const exclude = set.exclude.filter((other) => !covers(path, other));
  return {
    include: include.some((shown) => covers(shown, path)) ? include : [path, ...include].sort(),
    exclude,
  };
}

/** The same known fields, with each of `paths` that is included spelled as its children. */
export function spelledOut(set, paths, childrenOf) {
  let include = set.include;
  for (const path of paths)
    include = include.flatMap((shown) => (shown === path ? childrenOf(path) : [shown]));
  return tidied({ include, exclude: set.exclude });
}
