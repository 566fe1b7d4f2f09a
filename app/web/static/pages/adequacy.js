// What the check of a model found, with a button for each remedy.

import { post } from "../api.js";
import { COLOURS, chart } from "../charts.js";
import { action, card, h, number } from "../dom.js";

const TITLES = {
  left_out: ([column]) => `The model lacks ${column}`,
  interaction: (columns) => `The model lacks ${columns.join(" by ")}`,
  drift: ([column]) => `Each ${column} changes with time`,
  bend: ([column]) => `The effect of ${column} bends`,
  unequal_spread: ([column]) => `The scatter differs by ${column}`,
  outliers: () => "Some records lie far out",
  skew: () => "The records are lopsided",
  upsets: () => "There are too many upsets",
  unidentified: (columns) => `The records cannot settle the effect of ${columns.join(" by ")}`,
};

/** Its words, and the kind of note. */
export function verdictOnModel({ adequate, adequacy, converged }) {
  if (adequate == null) return ["The model was not checked against your records. The results hold as far as it fits them."];
  if (adequacy.findings.some((one) => one.code === "unidentified")) return ["Your records cannot settle this model, so some of its figures come from the priors. See below how to mend it.", "bad"];
  if (!adequate) return ["The model does not fit your records well, so these results may mislead. See below how to mend it.", "bad"];
  const found = adequacy.findings.length ? "only faults that should change the results little. They are listed below" : "no fault";
  return converged ? [`The model fits your records: its check found ${found}.`, "good"] : [`So far, the check of the model found ${found}.`];
}

function picture({ caption, x, y, expected, along, labels }) {
  const tips = labels?.map((label, i) => `${label}: ${number(y[i], 2)}`) ?? x.map((value, i) => `${number(value)}: ${number(y[i], 2)}`);
  const named = labels?.length <= 12 && labels.every((label) => label.length <= 12) ? labels : null;
  return chart(`${caption}. A fitting model would follow the dashed line.${labels && !named ? " Point at a dot for its name." : ""}`, [
    { x, y: expected, style: "dashed", colour: COLOURS[1] },
    { x, y, style: "records", colour: COLOURS[0], tips, labels: named },
  ], { along, showX: Boolean(along) });
}

async function fitAgain(job, model) {
  const sampling = { ...job.sampling, warmup: null }; // which depends on the model
  const name = job.name ? `${job.name.slice(0, 190)}, mended` : null;
  location.hash = `#/jobs/${(await post("/jobs", { dataset_id: job.dataset_id, model, sampling, name })).id}`;
}

export function adequacyCard(job, { adequacy }) {
  if (!adequacy) return null;
  const { findings, model, notes } = adequacy;
  const hasSeveral = model && findings.filter((one) => one.model).length > 1;
  const small = findings.filter((one) => !one.serious);
  const folded = small.length > 2 ? small : [];
  const button = (label, mended, isPrimary) => mended && h("div.row", null, action(label, () => fitAgain(job, mended), isPrimary ? "button.primary" : "button"));
  const part = (one) => {
    const title = TITLES[one.code](one.columns) + (job.model.traits.length > 1 ? `, in ${one.trait}` : "");
    return h("div.part.pair", { role: "group", "aria-label": title },
      h("div", null,
        h("h3", null, title, " ", h(one.serious ? "span.badge.failed" : "span.badge", null, one.serious ? "serious" : "small")),
        h("p", null, one.message), h("p", null, h("strong", null, one.remedy)),
        one.rows.length > 3 && h("p.hint", null, `Rows to check, the furthest first: ${one.rows.join(", ")}.`),
        button("Fit again with this remedy", one.model, one.serious && !hasSeveral)),
      one.picture && picture(one.picture));
  };
  return card("Does the model fit?",
    hasSeveral && button("Fit again with all these remedies", model, true),
    findings.filter((one) => !folded.includes(one)).map(part),
    folded.length > 0 && h("details.part", null, h("summary", null, `${folded.length} small findings, which should change the results little`), folded.map(part)),
    notes.map((text) => h("p.hint", null, text)));
}
