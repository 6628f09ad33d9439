// What a condition compares with: a literal, or a variable such as $NOW(-24h) or $FIELD.cap.

export const VARIABLES = {
  $CURRENT_USER: "current user",
  $CURRENT_TENANT: "current tenant",
  $NOW: "now",
  $TODAY: "today",
  $FIELD: "the field",
  $CLAIM: "the user's claim",
};
export const TIMES = ["$NOW", "$TODAY"];
const VARIABLE =
  /^(\$CURRENT_USER|\$CURRENT_TENANT)$|^(\$NOW|\$TODAY)(?:\((.*)\))?$|^(\$FIELD|\$CLAIM)\.(.*)$/;
const DAY_MILLISECONDS = 86_400_000;

/** { name, argument }, or undefined for a literal. */
export function parseVariable(value) {
  const found = typeof value === "string" && VARIABLE.exec(value);
  return found ? { name: found[1] ?? found[2] ?? found[4], argument: found[3] ?? found[5] ?? "" } : undefined;
}

export function spellVariable(name, argument = "") {
  if (name === "$FIELD" || name === "$CLAIM") return `${name}.${argument}`;
  return argument ? `${name}(${argument})` : name;
}

export function isLiteral(value) {
  return typeof value === "string"
    ? !/^\$[A-Za-z_]/.test(value)
    : ["number", "boolean"].includes(typeof value);
}

/** The day after a bare date or a $TODAY. Undefined for any other value. */
export function nextDay(value) {
  const today = /^\$TODAY(?:\(([+-]\d+)([dw])\))?$/.exec(value);
  if (today) {
    const days = Number(today[1] ?? 0) * (today[2] === "w" ? 7 : 1) + 1;
    return spellVariable("$TODAY", days && `${days > 0 ? "+" : ""}${days}d`);
  }
  const time = /^\d{4}-\d\d-\d\d$/.test(value) ? Date.parse(value) : NaN;
  const date = (milliseconds) => new Date(milliseconds).toISOString().slice(0, 10);
  return Number.isNaN(time) || date(time) !== value ? undefined : date(time + DAY_MILLISECONDS);
}

/** What was typed, as a value of the field's kind. A leading $ is doubled, so text never turns into a variable. */
export function fromText(typed, kind) {
  const text = typed.trim();
  const isNumber = /^-?\d{1,15}(\.\d+)?$/.test(text) && text.length <= 16;
  if (kind === "number" && isNumber) return Number(text);
  if (kind === "boolean" && ["true", "false"].includes(text)) return text === "true";
  return text.startsWith("$") ? `$${text}` : text;
}

export function toText(value) {
  return Array.isArray(value) ? value.map(toText).join(", ") : String(value).replace(/^\$\$/, "$$");
}

export function valueWords(value) {
  const variable = parseVariable(value);
  if (variable) return `${VARIABLES[variable.name]} ${variable.argument}`.trim();
  const quoted = (each) => (typeof each === "string" ? `“${toText(each)}”` : toText(each));
  return [value].flat().map(quoted).join(", ");
}
