// The bar that shows unsaved changes, and the way from there to the store.

import { api, unchanged, unless, url } from "../api.js";
import { Draft, changedCollections } from "../model/draft.js";
import { reload } from "../router.js";
import { confirm, dialog } from "../ui/dialog.js";
import { button, count, focusPage, h } from "../ui/dom.js";
import { notice, toast } from "../ui/states.js";
import { putNewRole } from "./lifecycle.js";
import { review } from "./review.js";

export function saveBar(page) {
  const { draft } = page;
  const status = h("span", { role: "status" });

  async function ondiscard() {
    const text = "The role goes back to how it was last saved.";
    if (
      await confirm({
        title: "Discard your changes?",
        text,
        action: "Discard changes",
        cancel: "Keep editing",
      })
    ) {
      draft.discard();
      focusPage();
    }
  }

  const element = h(
    "div.save-bar",
    { hidden: true },
    status,
    button("Discard", ondiscard),
    button("Review and save", () => save(page), { kind: "primary" }),
  );
  draft.onChange(() => {
    element.hidden = !draft.changed.length;
    status.textContent = `Unsaved changes in ${count(draft.changed.length, "collection")}`;
  });
  return element;
}

const pathOf = ({ tenant, role }) => url`tenants/${tenant.id}/roles/${role.name}`;
const picked = (names, actionsOf) => new Map(names.map((name) => [name, actionsOf(name) ?? {}]));

async function save(page) {
  const { draft, role } = page;
  if (!draft.changed.length) return;
  const { changes } = draft;
  const before = picked(draft.changed, (name) => draft.saved.get(name));
  const content = await review(
    page,
    before,
    picked(draft.changed, (name) => draft.actions(name)),
  );
  // The toggles still work while the list loads.
  if (JSON.stringify(changes) !== JSON.stringify(draft.changes)) return save(page);
  let isInDoubt = false;
  const submit = () =>
    write(page, changes).catch((error) => {
      isInDoubt ||= error.status === 0 || error.status >= 500;
      throw error;
    });
  let outcome = await dialog({
    title: `Save ${role.name}?`,
    content,
    action: "Save changes",
    cancel: "Keep editing",
    submit,
    wide: true,
  });
  if (!outcome && isInDoubt) outcome = await findOut(page, changes);
  if (outcome?.isDeleted) await offerToRestore(page);
  else if (outcome?.latest) await settleClashes(page, outcome.latest);
  else if (outcome) {
    focusPage();
    toast(
      `Saved${outcome.isMerged ? ", together with someone else's changes" : ""}. It applies from the next request.`,
    );
  }
}

/** A copy of the draft as it was reviewed, since the toggles still work while a request is under way. */
function asReviewed({ draft, collections }, changes) {
  const sent = new Draft(
    { revision: draft.revision, permissions: Object.fromEntries(draft.saved) },
    collections,
  );
  sent.apply(changes);
  return sent;
}

function markSaved(draft, latest, reviewed) {
  draft.markSaved(latest, reviewed);
  return { isMerged: changedCollections(reviewed, latest.permissions).length > 0 };
}

/** A save that got no answer and was not tried again may still have been stored. */
async function findOut(page, changes) {
  const sent = asReviewed(page, changes);
  const reviewed = sent.permissions;
  const latest = await api("GET", pathOf(page)).catch(() => undefined);
  if (!latest) return void toast("Your changes may have been saved. Save again, or reload to see.", "error");
  sent.rebase(latest);
  return sent.changed.length ? undefined : markSaved(page.draft, latest, reviewed);
}

/** Stores the reviewed changes, on top of a newer version if they do not clash with it. */
async function write(page, changes) {
  const sent = asReviewed(page, changes);
  const reviewed = sent.permissions;
  for (;;) {
    let latest = await api(
      "PATCH",
      pathOf(page),
      { permissions: sent.changes },
      unchanged(sent.revision),
    ).catch(unless(412));
    if (!latest) {
      latest = await api("GET", pathOf(page)).catch(unless(404));
      if (!latest) return { isDeleted: true };
      if (sent.clashesWith(latest).length) return { latest };
      sent.rebase(latest);
      // Nothing is left to send after a save whose reply was lost.
      if (sent.changed.length) continue;
    }
    return markSaved(page.draft, latest, reviewed);
  }
}

async function settleClashes(page, latest) {
  const { draft } = page;
  const theirs = new Map(Object.entries(latest.permissions));
  const names = changedCollections(Object.fromEntries(draft.saved), latest.permissions);
  const content = [
    h("p", {}, "Nothing of yours was saved. This is what they changed:"),
    await review(
      page,
      picked(names, (name) => draft.saved.get(name)),
      picked(names, (name) => theirs.get(name)),
    ),
    notice(
      "warning",
      `You both changed ${draft.clashesWith(latest).join(", ")}. Keeping yours replaces theirs there, and nowhere else.`,
    ),
  ];
  const choice = await dialog({
    title: "Someone else has changed this role",
    content,
    action: "Keep mine on top",
    other: ["Discard mine", "theirs"],
    wide: true,
  });
  if (!choice) return;
  if (choice === "theirs") draft.discard();
  draft.rebase(latest);
  if (draft.changed.length) await save(page);
  else focusPage();
}

async function offerToRestore(page) {
  const content = h("p", {}, "You can create it again as you have it now. It will have no members.");
  const tries = new Set();
  const submit = () =>
    putNewRole(page.tenant.id, { ...page.role, permissions: page.draft.permissions }, tries);
  const role = await dialog({
    title: "Someone else has deleted this role",
    content,
    action: "Create it again",
    submit,
  });
  if (role) reload();
}
