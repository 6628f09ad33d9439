// What each toggle does to one collection's permissions. Whatever else a rule says is carried along.

import {
  ALL,
  OFF,
  adding,
  covers,
  parseFields,
  spellFields,
  spelledOut,
  stateAt,
  without,
} from "./fields.js";
import {
  WRITES,
  fieldState,
  freeNodes,
  hasPlainFields,
  isBlind,
  isGranted,
  restState,
  rulesOf,
  soleRule,
} from "./rules.js";

export class Edit {
  /** `recall(action)` gives the permission that an action last had, so that off and on again loses nothing. */
  constructor(collection, actions, recall) {
    this.collection = collection;
    this.actions = { ...actions };
    this.recall = recall;
  }

  setAction(action, on) {
    if (!on) {
      const others = Object.keys(this.actions).filter((other) => !isBlind(this.actions[other]));
      for (const each of action === "read" ? others : [action]) delete this.actions[each];
    } else if (!isGranted(this.actions[action])) {
      const earlier = this.recall(action);
      if (action !== "read" && !isBlind(earlier)) this.setAction("read", true);
      this.actions[action] = earlier ?? true;
      if (!earlier && WRITES.includes(action) && hasPlainFields(this.actions.read))
        this.#writeWhatIsRead(action);
      this.dropUnreadableNames();
    }
  }

  setFilter(action, filter) {
    this.#change(action, { filter });
  }

  setMasks(mask) {
    this.#change("read", { fields: spellFields({ ...this.#fields("read"), mask }) });
    this.dropUnreadableNames();
  }

  /** `node` is null for all fields. */
  setField(action, node, on) {
    if (!hasPlainFields(this.actions[action])) return;
    if (action === "read") this.#stopWrites(node, on);
    if (on && action !== "read" && !node?.writeOnly && !isBlind(this.actions[action]))
      this.#readFor(action, node);
    if (on) this.#grant(action);
    if (isGranted(this.actions[action]))
      this.#setFields(action, on ? this.#turnedOn(action, node) : this.#turnedOff(action, node));
    this.dropUnreadableNames();
  }

  /** The fields that the tree does not list. */
  setRest(action, on) {
    if (!hasPlainFields(this.actions[action])) return;
    if (action === "read" && (!on || restState(this.actions, "read") === OFF)) {
      for (const write of this.#gatedWrites()) this.setRest(write, false);
    }
    if (on && action !== "read") this.setRest("read", true);
    if (on) this.#grant(action);
    if (!isGranted(this.actions[action])) return;
    const set = this.#fields(action);
    if (on) {
      const off = (node) => !node.locks[action] && stateAt(set, node.path) === OFF;
      const hidden = this.collection.nodes.filter((node) => off(node) && !(node.parent && off(node.parent)));
      const { include } = adding(set, ALL, this.#isGuarded(action));
      this.#setFields(action, { include, exclude: [...set.exclude, ...hidden.map((node) => node.path)] });
    } else {
      this.#setFields(action, spelledOut(set, [ALL], this.#childrenOf(action)));
    }
    this.dropUnreadableNames();
  }

  /** Turns on read of what the write reaches, which is not the fields that are locked against it. */
  #readFor(action, node) {
    const spared = this.collection.nodes.filter(
      (each) => each.locks[action] && !each.locks.read && fieldState(this.actions, "read", each) === OFF,
    );
    this.setField("read", node, true);
    for (const each of spared) if (covers(node?.path ?? ALL, each.path)) this.setField("read", each, false);
  }

  #fields(action) {
    return parseFields(soleRule(this.actions[action]).fields);
  }

  #setFields(action, set) {
    const masks = Object.entries(this.#fields(action).mask).filter(([path]) => stateAt(set, path) !== OFF);
    this.#change(action, { fields: spellFields({ ...set, mask: Object.fromEntries(masks) }) });
  }

  #change(action, changes) {
    const entries = Object.entries({ ...soleRule(this.actions[action]), ...changes });
    const kept = entries.filter(([, value]) => value !== undefined);
    this.actions[action] = kept.length ? Object.fromEntries(kept) : true;
  }

  /** An action that a field turns on starts with no other field, on the rows that it last had. */
  #grant(action) {
    if (isGranted(this.actions[action])) return;
    if (action !== "read") this.#grant("read");
    this.actions[action] = { ...soleRule(this.recall(action)), fields: [] };
  }

  #node(path) {
    return this.collection.nodes.find((node) => node.path === path);
  }

  #isGuarded(action) {
    return (path) => action !== "read" && Boolean(this.#node(path)?.locks[action]);
  }

  #childrenOf(action) {
    return (path) =>
      freeNodes(path === ALL ? this.collection.fields : this.#node(path).children, action).map(
        (node) => node.path,
      );
  }

  #gatedWrites() {
    return WRITES.filter((action) => {
      const permission = this.actions[action];
      return isGranted(permission) && hasPlainFields(permission) && !isBlind(permission);
    });
  }

  #writeWhatIsRead(action) {
    const { include, exclude } = this.#fields("read");
    const isGuarded = this.#isGuarded(action);
    const isSafe = (path) => path === ALL || (this.#node(path) && !isGuarded(path));
    this.#setFields(action, { include: include.filter(isSafe), exclude });
  }

  #turnedOn(action, node) {
    let set = this.#fields(action);
    const parents = [];
    for (let parent = node?.parent; parent; parent = parent.parent) parents.unshift(parent);
    const closed = parents.findIndex((parent) => set.exclude.includes(parent.path));
    if (closed >= 0 && this.collection.declared && parents.every((parent) => parent.kind !== "json")) {
      const line = [...parents, node];
      const siblings = parents.slice(closed).flatMap((parent) => freeNodes(parent.children, action));
      const exclude = set.exclude.filter((path) => !covers(path, node.path));
      set = {
        ...set,
        exclude: [...exclude, ...siblings.filter((each) => !line.includes(each)).map((each) => each.path)],
      };
    } else if (closed >= 0) {
      // The parent may hold fields that no sample showed. Only a list of names keeps those off.
      set = spelledOut(
        set,
        [ALL, ...parents.slice(0, closed).map((parent) => parent.path)],
        this.#childrenOf(action),
      );
    }
    return adding(set, node?.path ?? ALL, this.#isGuarded(action));
  }

  #turnedOff(action, node) {
    let set = without(this.#fields(action), node?.path ?? ALL);
    const isOff = (each) => each.fixed || stateAt(set, each.path) === OFF;
    for (let parent = node?.parent; parent?.children.every(isOff); parent = parent.parent)
      set = without(set, parent.path);
    return set;
  }

  /** Before read goes off, of all that it takes along; before it goes on, of what only the lack of it held back. */
  #stopWrites(node, readGoesOn) {
    for (const action of this.#gatedWrites()) {
      if (!node && (!readGoesOn || restState(this.actions, "read") === OFF)) this.setRest(action, false);
      const visit = (each) => {
        if (each.fixed || each.writeOnly) return;
        if (readGoesOn && fieldState(this.actions, "read", each) !== OFF) each.children.forEach(visit);
        else this.#setFields(action, this.#turnedOff(action, each));
      };
      (node ? [node] : this.collection.fields).forEach(visit);
    }
  }

  /** Naming a locked field is what grants it, so a merge may name only those that one of its `sources` does. */
  dropLockedNames(sources) {
    for (const action of WRITES.filter((each) => soleRule(this.actions[each]))) {
      const named = sources
        .flatMap((actions) => rulesOf(actions[action]))
        .flatMap((rule) => parseFields(rule.fields).include);
      const stays = (path) => named.includes(path) || !this.#isGuarded(action)(path);
      const set = this.#fields(action);
      if (!set.include.every(stays)) this.#setFields(action, { ...set, include: set.include.filter(stays) });
    }
  }

  dropUnreadableNames() {
    if (!isGranted(this.actions.read) || !hasPlainFields(this.actions.read)) return;
    const read = this.#fields("read");
    const stays = (path) =>
      path === ALL ||
      this.#node(path)?.writeOnly ||
      (stateAt(read, path) !== OFF && !Object.hasOwn(read.mask, path));
    for (const action of this.#gatedWrites()) {
      const set = this.#fields(action);
      if (!set.include.every(stays)) this.#setFields(action, { ...set, include: set.include.filter(stays) });
    }
  }
}
