import { button, fill, h } from "./dom.js";
import { errorNotice, toast } from "./states.js";

let opened = 0;

/**
 * A modal form. Resolves to what `submit` returns, or to undefined if it is dismissed.
 * If `submit` throws, the dialog shows why and stays open. `other` is a second choice: [label, result].
 */
export function dialog({
  title,
  content,
  action,
  submit = () => true,
  kind = "primary",
  cancel = "Cancel",
  other,
  wide,
}) {
  return new Promise((resolve) => {
    const id = `dialog-title-${opened++}`;
    const errors = h("div.dialog-errors");
    const main = action && button(action, undefined, { kind, type: "submit" });
    const dismiss = button(cancel, () => element.close(), { autofocus: kind === "danger" });
    let working = null;
    const finish = (result) => {
      resolve(result);
      element.close();
    };
    const attempt = async () => {
      main.setAttribute("aria-busy", "true");
      try {
        finish(await submit());
      } catch (error) {
        if (element.open) fill(errors, errorNotice(error));
        else toast(error.message, "error");
      }
      main.removeAttribute("aria-busy");
    };
    const onsubmit = (event) => {
      event.preventDefault();
      if (main) working ??= attempt().finally(() => (working = null));
    };
    const onclose = async () => {
      element.remove();
      await working; // A write under way is reported to the caller, though its dialog has gone.
      resolve(undefined);
    };
    const footer = h("footer", {}, dismiss, other && button(other[0], () => finish(other[1])), main);
    // The second click of the double-click that opened the dialog may land on one of its buttons.
    const ignoreSecondClick = (event) => {
      if (event.detail < 2) return;
      event.preventDefault();
      event.stopPropagation();
    };
    footer.addEventListener("click", ignoreSecondClick, { capture: true });
    const form = h(
      "form",
      { onsubmit },
      h("h2", { id }, title),
      h("div.dialog-body", {}, content),
      errors,
      footer,
    );
    const element = h(wide ? "dialog.wide" : "dialog", { "aria-labelledby": id, onclose }, form);
    document.body.append(element);
    element.showModal();
  });
}

export function confirm({ text, ...rest }) {
  return dialog({ content: h("p", {}, text), kind: "danger", ...rest });
}
