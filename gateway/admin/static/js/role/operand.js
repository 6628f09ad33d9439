// The controls for what one condition compares with.

import { DATE_OPERATORS, takesList } from "../model/filter.js";
import { TIMES, VARIABLES, fromText, parseVariable, spellVariable, toText } from "../model/values.js";
import { h, select } from "../ui/dom.js";

const LITERAL = "";
const ACTIONS = ["read", "update", "delete"];

export const pairs = (names) => [...new Set(names)].map((name) => [name, name]);

/** `type(value)` saves as one types. `change(label, changes)` also draws the condition anew. */
export function operand(test, { kind, paths, type, change }) {
  const choice = (label, options, value, read) =>
    select(label, options, value, (picked) => change(label, { value: read(picked) }));
  const input = (label, value, placeholder, read) =>
    h("input", {
      "aria-label": label,
      value,
      placeholder,
      oninput: ({ target }) => type(read(target.value)),
    });

  if (test.operator === "$can") return choice("Action", pairs([...ACTIONS, test.value]), test.value, String);
  if (kind === "boolean" && typeof test.value === "boolean") {
    const answers = Object.entries({ true: "yes", false: "no" });
    return choice("Value", answers, String(test.value), (text) => text === "true");
  }
  if (takesList(test.operator)) {
    const members = (text) => text.split(",").map((each) => fromText(each, kind));
    const read = (text) => members(text).filter((member) => member !== "");
    return input("Value", toText(test.value), "one, two, three", read);
  }

  const { name, argument } = parseVariable(test.value) ?? { name: LITERAL };
  const spelled = (text) => spellVariable(name, text.trim());
  const fits = (each) =>
    TIMES.includes(each) ? ["date", "any"].includes(kind) : kind !== "date" || each === "$FIELD";
  const offered = Object.entries(VARIABLES).filter(([each]) => each === name || fits(each));
  const source = choice("Compare with", [[LITERAL, "the value"], ...offered], name, (picked) =>
    spellVariable(picked, picked === "$FIELD" ? paths[0] : ""),
  );
  if (name === "$FIELD") return [source, choice("Other", pairs([...paths, argument]), argument, spelled)];
  if (name === "$CLAIM") return [source, input("Claim to compare with", argument, "plan", spelled)];
  if (TIMES.includes(name))
    return [source, input("Offset", argument, name === "$NOW" ? "-24h" : "+7d", spelled)];
  if (name !== LITERAL) return source;
  // Where no row has shown the field's kind, what is put in order and looks like a number is one.
  const meant = kind === "any" && test.operator in DATE_OPERATORS ? "number" : kind;
  const placeholder = { date: "2030-01-31", number: "0", relation: "id" }[kind];
  return [source, input("Value", toText(test.value), placeholder, (text) => fromText(text, meant))];
}
