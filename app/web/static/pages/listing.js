// The frame that the lists, the trend and the changes share: which effect and trait, the filters, and the answer below.

import { card, h, latest, note, redraw } from "../dom.js";
import { controls } from "../fields.js";
import { remembered } from "./remembered.js";
import { atFields, tablesOf } from "./tables.js";
import { viewFields, viewOf } from "./view.js";
import { effectLabel } from "./words.js";

export const SIZE = 25;

/**
 * `answer({table, view, choices, state, query, change})` gives what goes below the controls. `state` holds the tab's own
 * choices, which start as `defaults`, and `extra(controls)` gives fields for them.
 */
export async function listing(job, names, tab, { answer, defaults = {}, extra = () => null }) {
  const tables = await tablesOf(job, names);
  const [state, keep] = remembered(job, tab, { offset: 0, ...defaults });
  const [form, results] = [h("div"), h("div.apart", { "aria-live": "polite" })];
  let table, view, choices;

  async function load(isCurrent = () => true) {
    const query = { ...view.query(), trait: state.trait, at: table.choice.at };
    const content = await answer({ table, view, choices, state, query, change }).catch((problem) => note(problem.message, "bad"));
    const clear = h("button.link", { onclick: () => (view.clear(), view.keep(), change({}, true)) }, "Clear the filters");
    if (isCurrent()) redraw(results, view.isFiltered() && h("p.hint", null, "Only some are shown. ", clear), content);
  }
  const later = latest(load, 120);
  async function change(changes, redraws = false) {
    Object.assign(state, { offset: 0 }, changes);
    if (redraws) await drawForm();
    keep();
    later();
  }
  async function drawForm() {
    const own = controls(tab, state, (reshapes) => change({}, reshapes));
    const traits = job.model.traits.map((trait) => trait.name);
    const [effect, trait] = [own.select("name", "Show", names.map((name) => [name, effectLabel(job, name)])), own.select("trait", "Trait", traits)];
    table = tables.get(state.name);
    view = viewOf(job, table, tab);
    const fields = await viewFields(job, table, view, state.trait, (redraws) => change({}, redraws));
    choices = fields.choices;
    redraw(form, h("div.grid", null, names.length > 1 && effect, traits.length > 1 && trait, extra(own), atFields(table, `${tab}-at`, () => change({})), fields.main), fields.more);
  }

  await drawForm();
  await load();
  const outdated = job.warnings.filter((warning) => warning.code.startsWith("outdated_")).map((warning) => note(warning.message));
  return card(null, form, outdated, results);
}

/** The tables of those who are judged: the genetic effect first, and then the others on its column. */
export async function judgedNames(job, names, main) {
  const tables = await tablesOf(job, names);
  const column = `${tables.get(main).members[0].column}`;
  return [main, ...names.filter((name) => name !== main && `${tables.get(name).members[0]?.column}` === column && !tables.get(name).members[0].by)];
}
