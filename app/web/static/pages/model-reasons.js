// Why the model was suggested, and the combinations of columns that it may hold.

import { action, h } from "../dom.js";
import { controls } from "../fields.js";

const sentences = (reasons, label) => h("ul.sentences", { "aria-label": label }, reasons.map(({ message }) => h("li", null, message)));

/** `suggest` puts the suggestion for a trait's column in place of the answers. */
export function reasonsCard({ answers, proposal, suggest }) {
  const unused = proposal.reasons.filter((reason) => reason.code === "left_out");
  const fold = (key, isOpen) => ({ open: answers[key] ?? isOpen, ontoggle: (event) => (answers[key] = event.target.open) });
  return h("details.card", fold("showsReasons", true),
    h("summary", { id: "reasons" }, "Why this model was suggested"),
    sentences(proposal.reasons.filter((reason) => !unused.includes(reason)), "The reasons"),
    unused.length > 0 && h("details", fold("showsUnused", false), h("summary", { id: "unused" }, `Columns that it does not use (${unused.length})`), sentences(unused, "Columns not used")),
    h("div.row.apart", null,
      proposal.other_traits.length > 0 && h("span", null, "Judge by another trait:"),
      proposal.other_traits.slice(0, 12).map(({ column }) => action(column, () => suggest(column))),
      action("Undo my changes", () => suggest(answers.suggestedFor), "button.link")));
}

/** Effects such as a variety in each site, or a block within each trial. */
export function combinationQuestions({ answers, profiles, changed }) {
  const names = [...profiles.keys()].filter((name) => !answers.traits.some((trait) => trait.column === name));
  const next = {};
  const { select } = controls("combination", next, () => {
    if (!next.first || !next.second || next.first === next.second) return;
    const known = answers.combinations.find(({ columns }) => columns.length === 2 && columns.includes(next.first) && columns.includes(next.second));
    if (known) known.isUsed = true;
    else answers.combinations.push({ columns: [next.first, next.second], isUsed: true });
    changed(true);
  });
  return names.length > 1 && h("div.part", null,
    answers.combinations.map((given, i) => controls(`combination-${i}`, given, changed).tick("isUsed", `An effect for each ${given.columns.join(" in each ")}`)),
    h("div.grid", null, select("first", "Add an effect for each", [["", "Choose…"], ...names]), select("second", "in each", [["", "Choose…"], ...names])));
}
