import { call, post } from "../api.js";
import { chart } from "../charts.js";
import { card, count, figures, fill, h, notes } from "../dom.js";
import { clearErrors, controls, field, showError } from "../fields.js";

export function backtestTab({ job }) {
  const traits = job.model.traits.filter((trait) => ["rank", "ordinal", "binary"].includes(trait.type)).map((trait) => trait.name);
  const [state, answer] = [{ trait: traits[0] }, h("div", { "aria-live": "polite" })];
  const picker = (name, label) => field(label, h("input", { id: `later-${name}`, name, type: "file", required: name === "records" }));

  async function onsubmit(event) {
    event.preventDefault();
    clearErrors();
    fill(answer, h("p.muted", null, "Scoring…"));
    try {
      const later = await post("/datasets", new FormData(event.target));
      const found = await post(`/jobs/${job.id}/backtest`, { dataset_id: later.id, ...state }).finally(() => call("DELETE", `/datasets/${later.id}`));
      fill(answer, results(found));
    } catch (problem) {
      fill(answer);
      showError("later-records", problem.message);
    }
  }
  return [
    h("form.card", { onsubmit }, h("h2", null, "Would it have been right?"), h("p.hint", null, "Send records from after those that were fitted, with the same columns."),
      h("div.grid", null, picker("records", "Later records"), picker("pedigree", "Pedigree of newcomers (optional)"), traits.length > 1 && controls("later", state).select("trait", "Trait", traits)),
      h("button.primary", null, "Score the predictions")),
    answer,
  ];
}

function results(found) {
  const bins = found.calibration.filter((bin) => bin.n >= Math.min(10, found.n_units)); // a handful shows only noise
  const column = (pick) => bins.map((bin) => 100 * Math.min(Math.max(pick(bin), 0), 1));
  const x = column((bin) => bin.predicted);
  return [
    card("Score", figures([["Log loss (lower is better)", `${found.log_loss.toFixed(3)} ± ${found.se.toFixed(3)}`],
      ["With equal chances", found.log_loss_of_equal_chances.toFixed(3)], ["Scored", count(found.n_units)]]),
    bins.length > 0 && chart("How often it came true (%), against the chance given (%). Dots near the line are good.", [
      { x, y: column((bin) => bin.observed), lower: column((bin) => bin.observed - 2 * bin.se), upper: column((bin) => bin.observed + 2 * bin.se), style: "dots" },
      { x: [0, x.at(-1)], y: [0, x.at(-1)], style: "dashed" }])),
    notes(found.warnings),
  ];
}
