// Genotypes that are sent to a finished fit, with a question about them.

import { h } from "../dom.js";
import { field } from "../fields.js";

export const FORMATS_HINT = "A table of doses, PLINK, VCF, HapMap or a final report. Choose PLINK's three files together.";
export const genomicEffects = (job) => (job.model.random ?? []).filter((effect) => effect.markers && !effect.by);

export const genotypesField = (id, label, attributes) => field(label, h("input", { id, type: "file", multiple: true, ...attributes }), FORMATS_HINT);

/** `files` maps a field to its list of files. The other fields go as text, or as JSON. */
export function asForm(files, fields = {}) {
  const form = new FormData();
  for (const [name, own] of Object.entries(files)) for (const file of own) form.append(name, file);
  for (const [name, value] of Object.entries(fields)) if (value != null) form.append(name, typeof value === "string" ? value : JSON.stringify(value));
  return form;
}
