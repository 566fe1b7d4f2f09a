// Adding a season: the new files go to a copy of a job's data, and one click there continues the fit.

import { get, post } from "../api.js";
import { action, card, count, figures, fill, h } from "../dom.js";
import { controls } from "../fields.js";
import { jobTitle, traitNames } from "./home.js";
import { CODE_MEANINGS } from "./model-questions.js";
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
  return card(`Added to ${earlier.name ?? "earlier data"}`, figures(grown), jobs.map((job) => continuation(dataset, job)));
}

/** A season often brings a new code for a faller or a non-starter. That is asked here, so the model need not be set up again. */
function continuation(dataset, job) {
  const [questions, asked] = [h("div.grid"), []];
  async function askAboutCodes() {
    const { columns } = await get(`/datasets/${dataset.id}/proposal`);
    for (const trait of job.model.traits.filter((one) => one.type === "rank")) {
      const known = [...trait.unplaced, ...trait.absent].map((code) => code.toLowerCase());
      const codes = Object.keys(columns.find(({ name }) => name === trait.column)?.codes ?? {});
      asked.push(...codes.filter((code) => !known.includes(code.toLowerCase())).map((code) => ({ trait, code })));
    }
    fill(questions, asked.map((one, i) => controls(`code-${job.id}-${i}`, one).select("meaning", `What does ${one.code} mean?`, CODE_MEANINGS)));
  }
  function withCodes(trait) {
    const codes = (meaning) => [...trait[meaning], ...asked.filter((one) => one.trait === trait && one.meaning === meaning).map((one) => one.code)];
    return trait.type === "rank" ? { ...trait, unplaced: codes("unplaced"), absent: codes("absent") } : trait;
  }
  async function goOn() {
    const name = `${dataset.name ?? "Data"}: ${traitNames(job.model)}`.slice(0, 200);
    const model = asked.length ? { ...job.model, traits: job.model.traits.map(withCodes) } : undefined;
    try {
      location.hash = `#/jobs/${(await post("/jobs", { dataset_id: dataset.id, continues: job.id, name, model })).id}`;
    } catch (problem) {
      if (problem.errors?.[0].code === "unknown_code" && !asked.length) await askAboutCodes();
      throw problem;
    }
  }
  return h("div.part", null, h("p", null, `"${jobTitle(job)}" can go on with these data, under the same model. To change it, choose "Set up a model".`),
    questions, h("div.row", null, action("Continue the fit", goOn, "button.primary")));
}
