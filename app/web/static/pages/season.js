// Adding a season: the new files go to a copy of a job's data, and one click there continues the fit.

import { get, post } from "../api.js";
import { action, card, count, figures, h } from "../dom.js";
import { jobTitle, traitNames } from "./home.js";
import { filesForm, sent } from "./upload.js";

const SIZES = [["Records", (one) => one.n_records], ["In the pedigree", (one) => one.pedigree?.n_individuals], ["Genotyped", (one) => one.genotypes?.n_samples]];

export async function seasonTab({ job }) {
  const { name } = await get(`/datasets/${job.dataset_id}`);
  const later = (table) => h("a", { href: `/v1/examples/stud/later_${table}.csv`, download: "" }, table);
  const isExample = name === "Example stud";
  return [isExample && h("p", null, "The example has a next season. Save its ", later("records"), " and ", later("pedigree"), ", and choose them below."), filesForm({ job, earlierName: name })];
}

/** On the page of data that extend others: what was added, and the fits that can go on with it. */
export async function continuingCard(dataset) {
  const earlier = dataset.extends && (await get(`/datasets/${dataset.extends}`).catch(() => null));
  if (!earlier) return null;
  const chosen = sent.datasetId === dataset.id && sent.season?.job;
  const jobs = chosen ? [chosen] : (await get("/jobs", { dataset_id: earlier.id })).items.filter((job) => job.has_results);
  const grown = SIZES.filter(([, size]) => size(dataset)).map(([name, size]) => [name, `${count(size(dataset))} (+${count(size(dataset) - (size(earlier) ?? 0))})`]);
  const goOn = (job) => async () => {
    const name = `${dataset.name ?? "Data"}: ${traitNames(job.model)}`.slice(0, 200);
    location.hash = `#/jobs/${(await post("/jobs", { dataset_id: dataset.id, continues: job.id, name })).id}`;
  };
  return card(`Added to ${earlier.name ?? "earlier data"}`, figures(grown), jobs.map((job) => h("div.part", null,
    h("p", null, `"${jobTitle(job)}" can go on with these data, under the same model. To change it, choose "Set up a model".`),
    h("div.row", null, action("Continue the fit", goOn(job), "button.primary")))));
}
