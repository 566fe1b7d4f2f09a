import { get, path } from "../api.js";
import { action, card, count, h, table, when } from "../dom.js";
import { curvesSection } from "./curves.js";
import { levelColumns } from "./effects.js";
import { jobTitle } from "./home.js";
import { cautions, correlations, headlines, parameterTable, verdict } from "./overview.js";
import { effectLabel } from "./words.js";

export function downloadsTab(results) {
  const { job, names } = results;
  const file = (route, format, label) => h("a.button", { href: `/v1/jobs/${job.id}${route}?format=${format}`, download: "" }, label);
  async function saveReport() {
    const href = URL.createObjectURL(new Blob([await report(results)], { type: "text/html" }));
    h("a", { href, download: "rankmerit-report.html" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  return [
    card("Report", h("p.hint", null, "One file that opens anywhere and prints well. It states the data, the model, the seed and the version."),
      h("div.row", null, action("Download the report", saveReport, "button.primary"))),
    names.length > 0 && card("Tables", table("Tables", [
      { title: "Every level of", kind: "wrap", cell: (name) => effectLabel(job, name) },
      { title: "", cell: (name) => [file(path`/effects/${name}`, "xlsx", "Excel"), " ", file(path`/effects/${name}`, "csv", "CSV")] }], names)),
    card("Draws, for statisticians", h("div.row", null, file("/draws", "netcdf", "netCDF, for ArviZ"), file("/draws", "csv", "CSV, for R"))),
  ];
}

async function bestLevels(job, name) {
  return Promise.all(job.model.traits.map(async (trait) => {
    const { items, total } = await get(path`/jobs/${job.id}/effects/${name}`, { trait: trait.name, limit: 25 }).catch(() => ({}));
    return total > 0 && card(`${effectLabel(job, name)} for ${trait.name}: the highest ${items.length} of ${count(total)}`, table("Levels", levelColumns(items, (item) => item.level), items));
  }));
}

/** The same parts as the pages, written into one file with their style. */
async function report({ job, summary, names }) {
  const [dataset, style] = await Promise.all([get(`/datasets/${job.dataset_id}`), fetch("/static/style.css").then((answer) => answer.text())]);
  const facts = [
    ["Data", `${dataset.name ?? "Unnamed"}: ${count(dataset.n_records)} records${dataset.pedigree ? `, ${count(dataset.pedigree.n_individuals)} in the pedigree` : ""}`],
    ["Dataset", dataset.id], ["Job", job.id], ["Finished", job.status === "succeeded" ? when(job.finished_at) : "Before its latest extension"], ["Seed", job.sampling.seed],
    ["Iterations", count(summary.iterations)], ["Version", `rankmerit ${summary.version}`],
  ];
  const body = h("main", null, h("h1", null, jobTitle(job)), verdict(job, summary), await headlines(job, summary),
    job.model.kind === "ranked_set" && (await curvesSection(job)), correlations(summary), cautions(summary),
    await Promise.all(names.slice(0, 1).map((name) => bestLevels(job, name))), card("All parameters", parameterTable(summary)),
    card("How this was made", table("Facts", [{ title: "", cell: (fact) => fact[0] }, { title: "", kind: "wrap", cell: (fact) => fact[1] }], facts),
      h("h3", null, "Model"), h("pre", null, JSON.stringify(job.model)), h("h3", null, job.status === "succeeded" ? "Sampling" : "Sampling, as set for that extension"), h("pre", null, JSON.stringify(job.sampling))));
  const head = `<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">${h("title", null, jobTitle(job)).outerHTML}<style>${style}</style>`;
  return `<!doctype html><html lang="en"><head>${head}</head><body>${body.outerHTML}</body></html>`;
}
