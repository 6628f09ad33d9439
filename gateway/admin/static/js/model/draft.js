// A role's permissions as saved and as edited.

import { Edit } from "./edits.js";
import { mergeActions } from "./merge.js";
import { canonical, isGranted } from "./rules.js";

export function changedActions(before = {}, after = {}) {
  return Object.keys({ ...before, ...after }).filter(
    (action) => canonical(before[action]) !== canonical(after[action]),
  );
}

export function changedCollections(before, after) {
  const [old, now] = [before, after].map((permissions) => new Map(Object.entries(permissions)));
  return [...new Set([...old.keys(), ...now.keys()])].filter(
    (name) => changedActions(old.get(name), now.get(name)).length,
  );
}

export class Draft {
  #edited = new Map();
  #earlier = new Map();
  #listeners = [];
  #collections;

  constructor(role, collections = []) {
    this.#collections = collections;
    this.rebase(role);
  }

  /** A listener gets the name of the collection that changed, or nothing if any may have. */
  onChange(listener) {
    this.#listeners.push(listener);
  }

  actions(name) {
    return this.#edited.get(name) ?? this.saved.get(name) ?? {};
  }

  get changed() {
    return [...this.#edited.keys()];
  }

  get permissions() {
    const names = [...new Set([...this.saved.keys(), ...this.changed])];
    return Object.fromEntries(
      names.map((name) => [name, this.actions(name)]).filter(([, actions]) => Object.keys(actions).length),
    );
  }

  /** The body of a PATCH. */
  get changes() {
    return Object.fromEntries(
      [...this.#edited].map(([name, actions]) => [name, Object.keys(actions).length ? actions : null]),
    );
  }

  /** The opposite of `changes`. */
  apply(changes) {
    for (const [name, actions] of Object.entries(changes)) this.#set(name, actions ?? {});
  }

  edit(collection, work) {
    const { name } = collection;
    const granted = Object.entries(this.actions(name)).filter(([, permission]) => isGranted(permission));
    const earlier = { ...this.#earlier.get(name), ...Object.fromEntries(granted) };
    this.#earlier.set(name, earlier);
    const edit = new Edit(collection, this.actions(name), (action) => earlier[action]);
    work(edit);
    this.#set(name, edit.actions);
    this.#announce(name);
  }

  /** Drops a collection that the routes file no longer has. */
  remove(name) {
    this.#edited.set(name, {});
    this.#announce();
  }

  /** What both this draft and a newer version of the role have changed in different ways, in words. */
  clashesWith(role) {
    const found = new Set();
    for (const name of this.changed)
      this.#merged(name, role, (action, what) =>
        found.add(`${action} on ${name}${what ? ` (${what})` : ""}`),
      );
    return [...found];
  }

  /** Puts the edits on top of a newer version of the role. What was not edited follows that version. */
  rebase(role) {
    const merged = this.changed.map((name) => [name, this.#merged(name, role, () => {})]);
    this.revision = role.revision;
    this.saved = new Map(Object.entries(role.permissions));
    for (const [name, actions] of merged) this.#set(name, actions);
    this.#announce();
  }

  #merged(name, role, clash) {
    const theirs = Object.hasOwn(role.permissions, name) ? role.permissions[name] : {};
    const actions = mergeActions([this.saved.get(name) ?? {}, this.actions(name), theirs], clash);
    const collection = this.#collections.find((each) => each.name === name);
    if (!collection) return actions;
    const edit = new Edit(collection, actions);
    edit.dropLockedNames([this.actions(name), theirs]);
    edit.dropUnreadableNames();
    return edit.actions;
  }

  /** `sent` is what `permissions` was when the save began. What was edited since then stays unsaved. */
  markSaved(role, sent) {
    const now = this.permissions;
    this.#edited.clear();
    this.#earlier.clear();
    this.saved = new Map(Object.entries(sent));
    for (const name of changedCollections(sent, now))
      this.#set(name, Object.hasOwn(now, name) ? now[name] : {});
    this.rebase(role);
  }

  discard() {
    this.#edited.clear();
    this.#earlier.clear();
    this.#announce();
  }

  #set(name, actions) {
    if (changedActions(this.saved.get(name), actions).length) this.#edited.set(name, actions);
    else this.#edited.delete(name);
  }

  #announce(name) {
    for (const listener of this.#listeners) listener(name);
  }
}
