// A rule's `filter` as { any, tests }: a list of { path, operator, value } of which all, or any, must hold.
// The value of $some and $none is such a filter again. A test with `day` is about the whole of that day.

import { TIMES, isLiteral, nextDay, parseVariable, valueWords } from "./values.js";

export const OPERATORS = {
  $eq: "is",
  $ne: "is not",
  $in: "is one of",
  $nin: "is none of",
  $contains: "includes",
  $gt: "is more than",
  $gte: "is at least",
  $lt: "is less than",
  $lte: "is at most",
  present: "has a value",
  absent: "has no value",
  $some: "has a row where",
  $none: "has no row where",
  $can: "is one that the user may",
};
export const DATE_OPERATORS = {
  $gt: "is after",
  $gte: "is not before",
  $lt: "is before",
  $lte: "is not after",
};
export const CLAIM = "$CLAIM.";

export const takesList = (operator) => operator === "$in" || operator === "$nin";
export const takesFilter = (operator) => operator === "$some" || operator === "$none";
export const takesValue = (operator) => operator.startsWith("$");

function parseTest(path, operator, value) {
  if (operator === "$exists") return { path, operator: value ? "present" : "absent" };
  if (takesFilter(operator)) return parseFilter(value) && { path, operator, value: parseFilter(value) };
  const fitsList = (member) => isLiteral(member) && /^[^,\s]([^,]*[^,\s])?$/.test(String(member));
  const fits = takesList(operator)
    ? Array.isArray(value) && value.every(fitsList)
    : isLiteral(value) || parseVariable(value);
  return fits && Object.hasOwn(OPERATORS, operator) ? { path, operator, value } : undefined;
}

/** The test "is" or "is not" on a day that has this entry as its spelling, if there is one. */
function parseDay(key, written) {
  const [path, range] = key === "$or" ? (Object.entries(written[0] ?? {})[0] ?? []) : [key, written];
  const [operator, value] = key === "$or" ? ["$ne", range?.$lt] : ["$eq", range?.$gte];
  const test = { path, operator, value, day: true };
  return nextDay(value) && JSON.stringify(spellTest(test)) === JSON.stringify([key, written]) && test;
}

function parseTests(filter) {
  return Object.entries(filter).flatMap(([key, value]) => {
    if (parseDay(key, value)) return [parseDay(key, value)];
    if (key === "$and") return value.flatMap(parseTests);
    if (key.startsWith("$") && !key.startsWith(CLAIM)) return [undefined];
    const operators = value?.constructor === Object ? value : { $eq: value };
    return Object.entries(operators).map(([operator, operand]) => parseTest(key, operator, operand));
  });
}

/** Undefined for a filter that the builder cannot draw. */
export function parseFilter(filter) {
  if (!filter) return { any: false, tests: [] };
  const any = Object.keys(filter).join() === "$or" && !parseDay("$or", filter.$or);
  const groups = any ? filter.$or.map(parseTests) : [parseTests(filter)];
  const tests = groups.flat();
  return tests.includes(undefined) || (any && groups.some((group) => group.length !== 1))
    ? undefined
    : { any, tests };
}

/** A key and a value of the filter. A stored date means its midnight, so a day is spelled as a range. */
export function spellTest({ path, operator, value, day }) {
  if (!takesValue(operator)) return [path, { $exists: operator === "present" }];
  if (takesFilter(operator)) return [path, { [operator]: spellFilter(value) ?? {} }];
  const next = day && nextDay(value);
  const outside = [{ $lt: value }, { $gte: next }, { $exists: false }];
  const onDay = next && {
    $eq: [path, { $gte: value, $lt: next }],
    $ne: ["$or", outside.map((test) => ({ [path]: test }))],
    $gt: [path, { $gte: next }],
    $lte: [path, { $lt: next }],
  };
  return (onDay && onDay[operator]) || [path, operator === "$eq" ? value : { [operator]: value }];
}

export function spellFilter({ any, tests }) {
  const entries = tests.map(spellTest);
  if (!entries.length) return undefined;
  const merges = entries.length === 1 || (!any && new Set(entries.map(([key]) => key)).size === tests.length);
  return merges
    ? Object.fromEntries(entries)
    : { [any ? "$or" : "$and"]: entries.map((entry) => Object.fromEntries([entry])) };
}

/** Why the value is probably not what was meant, if it is not. A CMS may answer a bad date with an error. */
export function doubtAbout({ operator, value, day }, kind) {
  if (kind === "date" && !day && ["$eq", "$ne", "$gt", "$lte"].includes(operator) && nextDay(value))
    return "means the start of that day. Enter it again to mean the whole day";
  if (!takesValue(operator) || takesFilter(operator) || parseVariable(value)) return undefined;
  const members = [value].flat();
  if (!members.length || members.includes("")) return "has no value to compare with";
  if (members.some((each) => String(each) !== String(each).trim())) return "starts or ends with a space";
  const fits = {
    number: (each) => Number.isFinite(Number(each)),
    date: (each) => /^\d{4}-\d\d-\d\d/.test(each) && !Number.isNaN(Date.parse(each)),
  }[kind];
  if (!fits || members.every(fits)) return undefined;
  return kind === "date" ? "needs a date, such as 2030-01-31" : "needs a number";
}

function clauses({ any, tests }) {
  const clause = ({ path, operator, value }) => {
    const subject = path.startsWith(CLAIM) ? valueWords(path) : path;
    const isTime = TIMES.includes(parseVariable(value)?.name) || nextDay(value);
    const verb = (isTime && DATE_OPERATORS[operator]) || OPERATORS[operator];
    if (takesFilter(operator)) return `${subject} ${verb} (${clauses(value)})`;
    if (!takesValue(operator)) return `${subject} ${verb}`;
    return `${subject} ${verb} ${operator === "$can" ? value : valueWords(value)}`;
  };
  return tests.map(clause).join(any ? " or " : " and ");
}

export function filterWords(filter) {
  return filter.tests.length ? `rows where ${clauses(filter)}` : "all rows";
}
