import { get, path } from "../api.js";
import { action, card, count, fill, h, table, when } from "../dom.js";
import { levelColumns } from "./effects.js";
import { jobTitle } from "./home.js";
import { modelInWords } from "./model-words.js";
import { findings, parameterTable, verdict } from "./overview.js";
import { atFields, atWords, fileLinks, save, tablesOf } from "./tables.js";
import { effectLabel } from "./words.js";

export async function downloadsTab({ job, summary, names }) {
  const tables = [...(await tablesOf(job, names)).values()];
  const file = (route, format, label) => h("a.button", { href: `/v1/jobs/${job.id}${route}?format=${format}`, download: "" }, label);
  const saveReport = async () => save(new Blob([await report(job, summary, tables)], { type: "text/html" }), "rankmerit-report.html");
  return [
    card("Report", h("p.hint", null, "One file that opens anywhere and prints well. It states the data, the model, the seed and the version."),
      h("div.row", null, action("Download the report", saveReport, "button.primary"))),
    names.length > 0 && card("Tables", h("p.hint", null, "Each file has every level, for all traits."), tables.map((one, i) => tableFiles(job, one, `table-${i}`))),
    card("Draws, for statisticians", h("div.row", null, file("/draws", "netcdf", "netCDF, for ArviZ"), file("/draws", "csv", "CSV, for R"))),
  ];
}

function tableFiles(job, one, prefix) {
  const [words, links] = [h("span.hint"), h("div.row")];
  const draw = () => {
    fill(words, atWords(one, one.choice.at));
    fill(links, fileLinks(job, one));
  };
  draw();
  return h("div.part.files", { role: "group", "aria-label": one.name }, h("div", null, h("h3", null, effectLabel(job, one.name)), words), atFields(one, prefix, draw), links);
}

async function bestLevels(job, one) {
  const { name, choice: { at } } = one;
  return Promise.all(job.model.traits.map(async (trait) => {
    const { items, total } = await get(path`/jobs/${job.id}/effects/${name}`, { trait: trait.name, at, limit: 25 });
    const title = [`${effectLabel(job, name)} for ${trait.name}`, atWords(one, at, trait.name)].filter(Boolean).join(", ");
    return total > 0 && card(`${title}: the highest ${items.length} of ${count(total)}`, table("Levels", levelColumns(items, (item) => item.level), items));
  }));
}

/** The same parts as the pages, written into one file with their style. */
async function report(job, summary, tables) {
  const [dataset, style] = await Promise.all([get(`/datasets/${job.dataset_id}`), fetch("/static/style.css").then((answer) => answer.text())]);
  const facts = [
    ["Data", `${dataset.name ?? "Unnamed"}: ${count(dataset.n_records)} records${dataset.pedigree ? `, ${count(dataset.pedigree.n_individuals)} in the pedigree` : ""}`],
    ...(job.model.random?.some((effect) => effect.markers) ? [["Genotypes", `${count(dataset.genotypes.n_samples)} samples and ${count(dataset.genotypes.n_markers)} markers, before the filters`]] : []),
    ["Dataset", dataset.id], ["Job", job.id], ["Finished", job.status === "succeeded" ? when(job.finished_at) : "Before its latest extension"], ["Seed", job.sampling.seed],
    ["Iterations", count(summary.iterations)], ["Version", `rankmerit ${summary.version}`],
  ];
  const body = h("main", null, h("h1", null, jobTitle(job)), verdict(job, summary), await findings(job, summary),
    await Promise.all(tables.slice(0, 1).map((one) => bestLevels(job, one))), card("All parameters", parameterTable(job, summary.parameters)),
    card("How this was made", table("Facts", [{ title: "", cell: (fact) => fact[0] }, { title: "", kind: "wrap", cell: (fact) => fact[1] }], facts),
      h("h3", null, "Model"), job.model.kind === "mixed" && modelInWords(job.model), h("pre", null, JSON.stringify(job.model)), h("h3", null, job.status === "succeeded" ? "Sampling" : "Sampling, as set for that extension"), h("pre", null, JSON.stringify(job.sampling))));
  const head = `<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">${h("title", null, jobTitle(job)).outerHTML}<style>${style}</style>`;
  return `<!doctype html><html lang="en"><head>${head}</head><body>${body.outerHTML}</body></html>`;
}
