// The fields that a read rule shows only in part.

import { OFF, parseFields } from "../model/fields.js";
import { fieldState, soleRule } from "../model/rules.js";
import { button, fill, h, iconButton, select } from "../ui/dom.js";
import { pairs } from "./operand.js";

const WAYS = {
  last: "shows its last characters",
  first: "shows its first characters",
  text: "is replaced by",
};
const FRESH = { last: 4, first: 1, text: "hidden" };

export function maskWords(path, mask) {
  const [[way, value]] = Object.entries(mask);
  return way === "text" ? `${path} shown as “${value}”` : `${path} shown by its ${way} ${value}`;
}

/** `actions()` gives the collection's permissions as they are now. `refresh` follows the field toggles. */
export function maskList(collection, actions, edit) {
  const element = h("div.filter");
  const masks = () => parseFields(soleRule(actions().read)?.fields).mask;
  const unmasked = () =>
    collection.nodes
      .filter((node) => !node.children.length && !node.fixed && !node.targets && !(node.path in masks()))
      .filter((node) => fieldState(actions(), "read", node) !== OFF)
      .map((node) => node.path);
  let drawn;

  function save(entries) {
    edit((each) => each.setMasks(Object.fromEntries(entries)));
  }

  function row([path, mask]) {
    const [[way, value]] = Object.entries(mask);
    const put = (name, written) =>
      save(Object.entries(masks()).map((entry) => (entry[0] === path ? [name, written] : entry)));
    const type = way === "text" ? "text" : "number";
    const oninput = ({ target }) =>
      put(path, { [way]: way === "text" ? target.value : Number(target.value) });
    return h(
      "div.condition",
      {},
      select("Masked", pairs([path, ...unmasked()]), path, (name) => put(name, masks()[path])),
      select("How it is masked", Object.entries(WAYS), way, (other) => put(path, { [other]: FRESH[other] })),
      h("div.operand", {}, h("input", { "aria-label": "What shows", type, min: 1, value, oninput })),
      iconButton("close", "Remove mask", () =>
        save(Object.entries(masks()).filter(([name]) => name !== path)),
      ),
    );
  }

  /** Not while a value is being typed, which changes neither the fields nor the ways. */
  function refresh() {
    const shape = JSON.stringify([
      unmasked(),
      Object.entries(masks()).map(([path, mask]) => [path, Object.keys(mask)]),
    ]);
    if (shape === drawn) return;
    drawn = shape;
    const controls = () => [...element.querySelectorAll("select, input, button")];
    const focused = controls().indexOf(document.activeElement);
    const add = () => save([...Object.entries(masks()), [unmasked()[0], { last: FRESH.last }]]);
    fill(
      element,
      Object.entries(masks()).map(row),
      h(
        "div",
        {},
        button("Show one in part", add, { kind: "link", symbol: "plus", disabled: !unmasked().length }),
      ),
    );
    if (focused >= 0) (controls()[focused] ?? controls().at(-1)).focus();
  }

  refresh();
  return { element, refresh };
}
