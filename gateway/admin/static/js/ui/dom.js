// The only way in which elements are made. Strings become text nodes, never markup.

const ICONS = {
  chevron: "M6 4l4 4-4 4",
  plus: "M8 3v10M3 8h10",
  close: "M4 4l8 8M12 4l-8 8",
  lock: "M4 7.5h8v6H4zM5.5 7.5V5a2.5 2.5 0 0 1 5 0v2.5",
  search: "M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM10.5 10.5l3 3",
  warning: "M8 2.2l6.2 11H1.8zM8 6.5v3M8 11.3v.1",
  info: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2zM8 7.5V11M8 5.2v.1",
  filter: "M2.5 4h11M4.5 8h7M6.5 12h3",
  copy: "M5.5 5.5h8v8h-8zM2.5 10.5v-8h8",
  trash: "M2.5 4.5h11M6 4.5v-2h4v2M4 4.5l.6 9h6.8l.6-9",
  theme: "M13.5 9.5A5.7 5.7 0 0 1 6.5 2.5a5.7 5.7 0 1 0 7 7z",
  inbox: "M2 9l2-6h8l2 6v4H2zM2 9h3.5l1 1.5h3l1-1.5H14",
};

export function h(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  if (classes.length) element.classList.add(...classes);
  fill(element, children); // First, so that a select's value finds its option.
  for (const [key, value] of Object.entries(properties)) {
    if (value === undefined || value === null) continue;
    if (key.includes("-") || key === "role") element.setAttribute(key, value);
    else element[key] = value;
  }
  return element;
}

/** Replaces the children. Lists are flattened, and what is false, empty or missing is left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

/** For when the focused control has gone from the page. */
export function focusPage() {
  document.querySelector("#app main").focus({ preventScroll: true });
}

export function icon(name) {
  const make = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);
  const svg = make("svg");
  svg.setAttribute("viewBox", "0 0 16 16");
  svg.setAttribute("class", `icon icon-${name}`);
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(make("path")).setAttribute("d", ICONS[name]);
  return svg;
}

/** While the promise that `work` returns is pending, the button is busy and takes no second click. */
export function button(label, work, { kind = "plain", symbol, ...properties } = {}) {
  async function onclick({ currentTarget }) {
    if (currentTarget.hasAttribute("aria-busy")) return;
    const pending = work?.();
    if (!(pending instanceof Promise)) return;
    currentTarget.setAttribute("aria-busy", "true");
    await pending.finally(() => currentTarget.removeAttribute("aria-busy"));
  }
  return h(
    `button.button.${kind}`,
    { type: "button", onclick, ...properties },
    symbol && icon(symbol),
    label,
  );
}

export function iconButton(symbol, label, onclick) {
  return button(null, onclick, { kind: "quiet.square", symbol, title: label, "aria-label": label });
}

/** `options` are pairs of value and label. */
export function select(label, options, value, onchange, properties = {}) {
  const choices = options.map(([key, text]) => h("option", { value: key }, text));
  const changed = (event) => onchange(event.target.value);
  return h("select", { "aria-label": label, value, onchange: changed, ...properties }, choices);
}

export function labelled(text, control) {
  return h("label.labelled", {}, h("span", {}, text), control);
}

export function searchBox(label, onsearch) {
  const oninput = (event) => onsearch(event.target.value.trim());
  return h(
    "div.search",
    {},
    icon("search"),
    h("input", { type: "search", placeholder: label, "aria-label": label, oninput }),
  );
}

export function badge(text, kind = "neutral", title = undefined) {
  return h(`span.badge.${kind}`, { title }, text);
}

export function count(number, noun) {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

export function matches(query, ...texts) {
  const folded = (text) => text.normalize().toLowerCase();
  return texts.some((text) => text && folded(text).includes(folded(query)));
}

export function debounced(work, milliseconds) {
  let timer;
  return (...values) => {
    clearTimeout(timer);
    timer = setTimeout(work, milliseconds, ...values);
  };
}
