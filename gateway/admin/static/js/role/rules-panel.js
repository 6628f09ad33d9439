// Above an open collection's fields: which rows each action reaches, rules in words, and warnings.

import { doubtAbout, parseFilter } from "../model/filter.js";
import {
  COLUMNS,
  LABELS,
  hasPlainFields,
  isDrawable,
  isGranted,
  isMasking,
  soleRule,
  unwritableRequired,
} from "../model/rules.js";
import { fill, h } from "../ui/dom.js";
import { notice, problemText } from "../ui/states.js";
import { filterBuilder } from "./filter-builder.js";
import { maskList } from "./masks.js";
import { grantedAnyway } from "./other-roles.js";

export function rulesPanel(page, collection, edit) {
  const { draft, verdicts, editable } = page;
  const actions = () => draft.actions(collection.name);
  const [lines, notices] = [h("div.rule-lines"), h("div.rule-notices")];
  const wordBoxes = new Map();
  let [drawn, masks] = [null, null];

  function line(action) {
    const rule = soleRule(actions()[action]);
    const filter = rule && parseFilter(rule.filter);
    const onchange = (written) => edit((each) => each.setFilter(action, written));
    wordBoxes.set(action, h("div.words"));
    const builder =
      filter &&
      (editable || isDrawable(actions()[action])) &&
      filterBuilder({ collection, collections: page.collections, action, filter, onchange, editable });
    const hasMasks = action === "read" && editable && hasPlainFields(actions().read);
    if (action === "read") masks = hasMasks ? maskList(collection, actions, edit) : null;
    return h(
      "div.rule-line",
      { role: "group", "aria-label": `${LABELS[action]} rows of ${collection.name}` },
      h("span.strong", {}, LABELS[action]),
      h("div", {}, builder, hasMasks && masks.element, wordBoxes.get(action)),
    );
  }

  const extras = [
    ["read_versions", collection.drafts],
    ["unlock", collection.auth],
  ]
    .filter(([action, applies]) => applies || isGranted(actions()[action]))
    .map(([action]) => {
      const input = h("input", {
        type: "checkbox",
        disabled: !editable,
        onchange: () => edit((each) => each.setAction(action, input.checked)),
      });
      const words = h("div.words");
      return {
        action,
        input,
        words,
        element: h("div", {}, h("label.check", {}, input, LABELS[action]), words),
      };
    });

  /** The builders keep their own state, and the focus, unless an action has come or gone. */
  function refresh() {
    const granted = COLUMNS.filter((action) => isGranted(actions()[action]));
    for (const { action, input } of extras) input.checked = isGranted(actions()[action]);
    if (granted.join() === drawn) return masks?.refresh();
    drawn = granted.join();
    masks = null;
    wordBoxes.clear();
    fill(
      lines,
      granted.map(line),
      !granted.length && h("p.muted", {}, "No access. Turn on an action to choose its rows."),
    );
  }

  function showWords(box, action, isShown) {
    const words = isShown ? verdicts.words(collection.name, action) : [];
    const caption = words.length > 1 ? `${words.length} rules that add up` : "The whole rule";
    fill(
      box,
      words.length > 0 && [
        h("p.muted", {}, editable ? `${caption}. What has no control here is kept on save.` : caption),
        h(
          "ul",
          {},
          words.map((text) => h("li", {}, text)),
        ),
      ],
    );
  }

  function refreshVerdicts() {
    for (const [action, box] of wordBoxes)
      showWords(box, action, !isDrawable(actions()[action]) || (!editable && isMasking(actions()[action])));
    for (const { action, words } of extras)
      showWords(words, action, isGranted(actions()[action]) && actions()[action] !== true);
    fill(
      notices,
      verdicts
        .problems(collection.name)
        .map((problem) => notice("error", problemText({ ...problem, path: problem.path.slice(1, 2) }))),
      warnings(actions(), collection),
      grantedAnyway(page, collection, actions()),
      collection.problem &&
        notice("warning", `Some fields may be missing from this list. ${collection.problem}`),
    );
  }

  return {
    element: h(
      "div.rules",
      {},
      lines,
      extras.map((each) => each.element),
      notices,
    ),
    refresh,
    refreshVerdicts,
  };
}

export function warnings(actions, collection) {
  return [valueWarnings(actions, collection), requiredWarning(actions, collection)];
}

function valueWarnings(actions, collection) {
  return COLUMNS.flatMap((action) =>
    (parseFilter(soleRule(actions[action])?.filter)?.tests ?? []).map((test) => {
      const doubt = doubtAbout(test, collection.nodes.find((node) => node.path === test.path)?.kind);
      return doubt && notice("warning", `${LABELS[action]}: the condition on ${test.path} ${doubt}.`);
    }),
  );
}

function requiredWarning(actions, collection) {
  const paths = unwritableRequired(actions, collection).map((node) => node.path);
  const [verb, them] = paths.length > 1 ? ["are", "them"] : ["is", "it"];
  return (
    paths.length > 0 &&
    notice(
      "warning",
      `${paths.join(", ")} ${verb} required, but this role cannot write ${them} on create. The CMS may refuse every new document.`,
    )
  );
}
