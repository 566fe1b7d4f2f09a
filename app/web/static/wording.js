// The service words its messages for programs too, and names fields as the API does. Here they take the pages' labels.

const LABELS = {
  // Reading files
  alleles: "Of a final report, read", coding: "Its cells are", columns: "Names for the columns", dates: "Dates", decimal: "Decimal mark",
  encoding: "Letters", field: "Of a VCF, read", fill_down: "Columns to fill down", header_row: "Row of the headers", inverse: "The file holds",
  layout: "Stacked traits", missing: "Codes for a missing value", orientation: "In a table, each marker has", sheet: "Sheet of a workbook",
  times: "A time such as 1.09.45 is", reading: "More files, and how to read them",
  // The model
  unplaced: "Started, but did not finish", absent: "Did not start", event: "Which columns name the race or event?",
  fixed: "Correct for its groups", gaussian: "A measurement", within: "Does it differ between groups?", smooth: "Smooth",
  drift: "Does ability change over time?", by: "Do they rank differently in different environments?", at: "Report at",
  classes: "Are some records noisier than others?", weights: "Do the records have weights?", counts: "Does a row stand for several records?",
  groups: "Unknown-parent groups", maternal: "Maternal effect", single_step: "By markers and pedigree", coefficient_prior: "Prior of the corrections",
  df: "Degrees of freedom", scale: "The guess", value: "The variance", sd: "SD", time_scale: "Time scale", set_size: "How many units were in each set?",
  double_reduction: "Double reduction", blend: "The pedigree's weight among the genotyped", min_frequency: "Least frequency of the rarer allele",
  min_sample_call_rate: "Least call rate of a sample", min_marker_call_rate: "Least call rate of a marker",
  mean_covariance: "Variance of those means", line_variance: "Variance of the line", curve_variance: "Variance of the curves",
  // Sampling, and questions to a fit
  target_ess: "Effective draws wanted", max_seconds: "Time limit in seconds", warmup: "Warm-up", thin: "Thinning",
  variances_from: "Quick evaluation", location_update: "Update of the effects", threshold_update: "Update of the thresholds",
  after: "The last to keep", best: "How many will you keep?", individual: "Who is an individual",
};

/** The pages call the effect that the API's models name `permanent` by what it is. */
export const effectName = (name) => (name === "permanent" ? "lasting form" : name);

const spaced = (name) => name.replaceAll("_", " ");
const lastField = (path) => path.split(".").findLast((part) => !/^\d+$/.test(part));
const label = (path) => (Object.hasOwn(LABELS, lastField(path)) ? `“${LABELS[lastField(path)]}”` : spaced(lastField(path)));
const bare = (json) => json.replace(/[[\]{}"]/g, "");

const REPHRASINGS = [
  [/, add "overruled": \[.*?\] to the model/g, ", say so when you set up the model"],
  [/"method": "mode"/g, "a quick evaluation"],
  [/"relationship": "single_step"/g, label("single_step")],
  [/ \("role": "sire"\)/g, ""],
  [/: a prior \{"value": …\}, or/g, ": a known variance for each, or"],
  [/"(\w+)": (\{.*?\}+|\[.*?\]|"[^"]*"|true|false|[\d.]+)/g, (all, name, value) => (Object.hasOwn(LABELS, name) ? `${bare(value)} under ${label(name)}` : all)],
  [/reported `at`/g, "reported at"],
  [/ (?:in|under) `reading\.\w+`/g, ` under ${label("reading")}`],
  [/ List newcomers under `pedigree`\./g, ""],
  [/Give their parents under `pedigree`, if known\./g, "If the parents are known, enter it as an unborn one."],
  [/^weights\.(?=.*: it should)/, "Worth of "],
  [/`([a-z_]+(?:\.[a-z_]+)*)`/g, (_, path) => label(path)],
  [/ (?:Wait for it with )?GET \/v1\/\S+(?: lists those there are\.)?/g, ""],
  [/Use DELETE \S+ or the/g, "Use the"],
  [/\b([a-z_]+)\[([^[\]]+,[^[\]]+|[^[\]]+(?=\] has an ESS))\]/g, (_, kind, parts) => `${spaced(kind)} (${parts.split(",").map(effectName).join(", ")})`],
  [/\.degree(\d)\b(?=[^()]*\))/g, "'s curve term $1"],
  [/an ESS of ([\d,]*\d)/g, "$1 effective draws"],
  [/Extend the job\b/g, "Run the fit further"],
  [/'permanent'/g, `'${effectName("permanent")}'`],
  [/be a valid integer[^.]*/g, "be a whole number"],
  [/be a valid number[^.]*/g, "be a number"],
  [/List should have at least (\d+) items? after validation, not \d+/g, "give at least $1"],
];

/** A complaint about one field begins with its path, which `location` repeats. */
export function inPlainWords({ message, location }) {
  const isPath = /^[a-z_]+(\.\w+)*$/.test(location ?? "");
  const isWhole = isPath && /^(model|sampling)$|\.(\d+|residual)$/.test(location) && !/\.(range|at)\.\d+$/.test(location);
  let words = message;
  if (isPath && message.startsWith(`${location}: `)) words = (isWhole ? "" : `${label(location)}: `) + message.slice(location.length + 2);
  if (isPath && location.includes(".")) words = words.replace(`'${location}'`, label(location));
  const plain = REPHRASINGS.reduce((text, [pattern, replacement]) => text.replace(pattern, replacement), words);
  return plain[0] === message[0] ? plain : plain[0].toUpperCase() + plain.slice(1);
}

const LISTS = ["errors", "warnings", "left_out", "reasons", "findings"];

/** For JSON.parse. A cell of a user's table is never a list, so none is touched. */
export function rewording(key, value) {
  if (!LISTS.includes(key) || !Array.isArray(value)) return value;
  const remedy = (one) => (typeof one.remedy === "string" && one.remedy ? inPlainWords({ message: one.remedy }) : one.remedy);
  return value.map((one) => (one?.message ? { ...one, message: inPlainWords(one), remedy: remedy(one) } : one));
}
