// Doubts about what the data mean. Each has a button for its remedy, and one to say that it is unfounded.

import { action, h, link } from "../dom.js";
import { effectName } from "../wording.js";
import { list } from "./model-values.js";
import { send, sent } from "./upload.js";

const DENIALS = {
  zero_for_missing: "The zeros are real",
  place_zero: "It is the best result",
  place_code: "These are real results",
  unknown_as_level: "It is a real name",
  stacked_traits: "It is one trait",
  frequency_table: "Each row is one record",
  merged_events: "These are ties",
  other_population: "The pedigree is right",
  doubtful_parent: "These are real parents",
};
export const DOUBT_CODES = Object.keys(DENIALS);

/** Each choice's label, and what it does to the answers. */
function changesOfModel({ field, value, of }, answers, model) {
  const trait = answers.traits[model.traits.findIndex((one) => one.name === of)];
  const mean = (meaning) => () => value.forEach((code) => (trait.codes[code] ||= meaning));
  return {
    unplaced: [["They were unplaced", mean("unplaced")], ["They did not start", mean("absent")]],
    event: [[`Name events by ${[value].flat().join(" and ")}`, () => (trait.event = value)]],
    counts: [[`Count each row by ${value}`, () => (answers.terms.counts = value)]],
    groups: [["Fit them as groups", () => (answers.effects.get(of).groups = value.join(", "))]],
  }[field];
}

/** The label, the answers on reading the records, and how to give those by hand. */
function changeOfReading({ field, value }, options, columns) {
  if (field === "layout") return ["Give each trait a column", { stacked_trait: value.trait, stacked_value: value.value }, `name ${value.trait} and ${value.value} under "Stacked traits"`];
  const added = Object.entries(value).flatMap(([column, codes]) => codes.map((code) => `${column}: ${code}`));
  const earlier = (list(options?.missing) ?? []).filter((code) => code !== "none").flatMap((code) => (code.includes(": ") ? code : columns.map(({ name }) => `${name}: ${code}`)));
  return ["Read it as missing", { missing: [...earlier, ...added].join(", ") }, `write "${added.join(", ")}" under "Codes for a missing value"`];
}

function remedies(remedy, { answers, dataset, changed }, model) {
  const changes = changesOfModel(remedy, answers, model);
  if (changes) return changes.map(([label, change]) => action(label, async () => {
    change();
    changed(true);
  }));
  const [label, options, byHand] = changeOfReading(remedy, sent.options.records, dataset.columns);
  if (sent.datasetId !== dataset.id) return h("span", null, link("#/upload", "Send the files again"), `, and ${byHand}.`);
  return action(label, () => send(sent.files, { ...sent.options, records: { ...sent.options.records, ...options } }, dataset.id));
}

/** Each answer that an effect comes from, and how to take it back. */
function withoutEffect(answers, { column, relationship, drift, by }) {
  const { individual, uses, combinations, terms } = answers;
  if (by) return null;
  if (Array.isArray(column)) return () => (combinations.find((one) => `${one.columns}` === `${column}`).isUsed = false);
  if (drift) return () => (terms.drifting = terms.drifting.filter((name) => name !== column));
  if (column !== individual.column) return () => (uses.get(column).use = "");
  if (!individual.relationship) return () => (individual.column = "");
  if (!relationship) return () => (individual.permanent = false);
  return () => Object.assign(individual, individual.permanent ? { relationship: "" } : { column: "" });
}

/** The fit may go on, as the priors can settle it. */
function confoundingNote(message, name, { answers, changed }, model) {
  const change = withoutEffect(answers, model.random.find((effect) => effect.name === name));
  async function leaveOut() {
    change();
    changed(true);
  }
  return h("div.note.bad", { role: "alert" }, h("p", null, message), change && h("div.row", null, action(`Leave out ${effectName(name)}`, leaveOut)));
}

/** For a warning or a refusal, of the `model` that was checked. Null if it is no doubt. */
export function doubtNote({ code, message, remedy } = {}, form, model, stops = false) {
  if (code === "confounded_effects") return confoundingNote(message, remedy.of, form, model);
  if (!DOUBT_CODES.includes(code)) return null;
  // The message ends by saying how to write the answers in JSON, which the buttons do here.
  const finding = remedy ? message.split(/(?<=\.) (?:If|Send|Give|List) /)[0] : message.replace(/ If [^.]*say so when you set up.*$/, "");
  async function overrule() {
    form.answers.overruled = [...(form.answers.overruled ?? []), code];
    form.changed(false);
  }
  return h(stops ? "div.note.bad" : "div.note", { role: stops ? "alert" : null }, h("p", null, finding),
    h("div.row", null, remedy && remedies(remedy, form, model), action(DENIALS[code], overrule)));
}

export function overruledNote({ answers, changed }) {
  async function undo() {
    delete answers.overruled;
    changed(false);
  }
  return answers.overruled && h("p.hint", null, `You said: ${answers.overruled.map((code) => `"${DENIALS[code]}"`).join(", ")}. `, action("Ask me again", undo, "button.link"));
}
