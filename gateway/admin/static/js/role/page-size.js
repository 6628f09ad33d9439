// A role's `max_page_size`. It is no permission, so it is saved by itself.

import { api, url } from "../api.js";
import { changedCollections } from "../model/draft.js";
import { dialog } from "../ui/dialog.js";
import { button, h, labelled } from "../ui/dom.js";
import { toast } from "../ui/states.js";

export function pageSizeButton({ tenant, role, draft, editable }) {
  const label = () => `Largest page: ${role.max_page_size ?? "no limit"}`;

  async function change() {
    const input = h("input", { type: "number", min: 1, value: role.max_page_size, placeholder: "No limit" });
    const content = [
      labelled("Rows in a page", input),
      h(
        "p.muted",
        {},
        "A member's other roles may allow more: among those that grant a read, the largest counts.",
      ),
    ];
    const submit = () =>
      api("PATCH", url`tenants/${tenant.id}/roles/${role.name}`, {
        permissions: {},
        max_page_size: input.value ? Number(input.value) : null,
      });
    const latest = await dialog({ title: "Largest page", content, action: "Save limit", submit });
    if (!latest) return;
    // Someone else's changes are left for the next save to merge.
    if (!changedCollections(Object.fromEntries(draft.saved), latest.permissions).length)
      draft.revision = latest.revision;
    role.max_page_size = latest.max_page_size;
    element.textContent = label();
    toast("The limit is saved. It applies from the next request.");
  }

  const element = button(label(), change, { kind: "quiet", disabled: !editable });
  return (editable || role.max_page_size) && element;
}
