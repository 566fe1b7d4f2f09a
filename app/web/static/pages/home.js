import { call, get } from "../api.js";
import { action, card, count, h, heading, link, pager, percent, redraw, table, when } from "../dom.js";
import { uploadPage } from "./upload.js";

const SIZE = 15;
export const traitNames = (model) => model.traits?.map((trait) => trait.name).join(", ") ?? model.value;
export const jobTitle = (job) => job.name || `Fit of ${traitNames(job.model)}`;
export const isActive = (job) => ["queued", "running"].includes(job.status);

export function stateBadge(job) {
  if (job.status === "succeeded" && !job.converged) return h("span.badge.failed", null, "not settled");
  const words = { queued: "waiting", running: job.progress.compiling ? "compiling" : `running, ${percent(job.progress.fraction)}`, succeeded: "finished" };
  return h(`span.badge.${job.status}`, null, words[job.status] ?? job.status);
}

export async function homePage(context) {
  const remove = (route, what) => action("Delete", async () => {
    if (!confirm(`Delete ${what}? This cannot be undone.`)) return;
    await call("DELETE", route);
    context.reload();
  }, "button.link");
  const jobs = await list(context, "/jobs", [
    { title: "Fit", kind: "wrap", cell: (job) => link(`#/jobs/${job.id}`, jobTitle(job)) },
    { title: "State", cell: stateBadge },
    { title: "Started", kind: "wide", cell: (job) => when(job.created_at) },
    { title: "", cell: (job) => remove(`/jobs/${job.id}`, `"${jobTitle(job)}" and its results`) },
  ]);
  const datasets = await list(context, "/datasets", [
    { title: "Data", kind: "wrap", cell: (one) => link(`#/datasets/${one.id}`, one.name || "Unnamed") },
    { title: "Records", kind: "number", cell: (one) => count(one.n_records) },
    { title: "In pedigree", kind: "number.wide", cell: (one) => (one.pedigree ? count(one.pedigree.n_individuals) : "–") },
    { title: "Genotyped", kind: "number.wide", cell: (one) => (one.genotypes ? count(one.genotypes.n_samples) : "–") },
    { title: "Sent", kind: "wide", cell: (one) => when(one.created_at) },
    { title: "", cell: (one) => remove(`/datasets/${one.id}`, `"${one.name || "these data"}"`) },
  ]);
  if (!datasets) return uploadPage(context);
  return [
    heading("Your work", null, h("a.button.primary", { href: "#/upload" }, "Add data")),
    card("Fits", jobs ?? h("p.muted", null, "None yet. Open your data below to set up a model.")),
    card("Data", datasets),
  ];
}

/** A paged table that keeps itself up to date while any job on it runs. Null if it is empty. */
async function list(context, route, columns) {
  const holder = h("div");
  let timer;
  async function load(offset) {
    const page = await get(route, { limit: SIZE, offset });
    redraw(holder, table(route.slice(1), columns, page.items), pager(page, offset, SIZE, load));
    const again = () => (timer = setTimeout(() => context.isShown() && load(offset).catch(again), 2000));
    clearTimeout(timer);
    if (page.items.some(isActive)) again();
    return page.total;
  }
  return (await load(0)) ? holder : null;
}
