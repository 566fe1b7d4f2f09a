import { get, path } from "../api.js";
import { bar, chart } from "../charts.js";
import { card, count, fill, h, percent, table } from "../dom.js";
import { clearErrors, controls, showError, suggesting } from "../fields.js";
import { effectName } from "../wording.js";
import { levelLink } from "./effects.js";

export function clustersTab({ job, names }) {
  const effects = job.model.random.filter((effect) => effect.concentration && names.includes(effect.name));
  return Promise.all(effects.map((effect, i) => section(job, effect.name, `pair-${i}`)));
}

async function section(job, name, prefix) {
  const route = path`/jobs/${job.id}/clusters/${name}`;
  const [report, members] = await Promise.all([get(route), get(`${route}/levels`, { limit: 20 })]);
  const [pair, answer] = [{ one: "", other: "" }, h("span", { role: "status" })];
  async function onsubmit(event) {
    event.preventDefault();
    clearErrors();
    await get(`${route}/pair`, pair).then(({ probability }) => fill(answer, `${percent(probability)} likely`), (problem) => showError(`${prefix}-other`, problem.message));
  }
  const ask = (key, label) => suggesting(controls(prefix, pair).text(key, label, { required: true }), job.id, name);
  return [
    card(`How "${effectName(name)}" is distributed`, h("div.pair", null,
      report.distributions.map((one) => chart(`The effect on ${one.trait}`, [{ ...one, y: one.density, name: "Estimated" }, { x: one.x, y: one.normal, name: "Normal", style: "dashed" }], { showY: false })),
      chart("The chance of each number of clusters", [{ x: Object.keys(report.n_clusters).map(Number), y: Object.values(report.n_clusters), style: "dots" }]),
      report.concentration && chart("How plausible each concentration is", [{ x: report.concentration.x, y: report.concentration.density, style: "area" }], { showY: false })),
    h("p.hint", null, `A typical grouping has clusters of ${report.sizes.slice(0, 12).map(count).join(", ")}${report.sizes.length > 12 ? " and fewer" : ""}. Clusters that lie close together are not real groups.`)),
    card(report.n_apart ? `${count(report.n_apart)} more likely than not stand apart` : "None clearly stands apart", table("Levels apart", [
      { title: "Name", cell: (one) => levelLink(job, name, one.level) }, { title: "Chance of standing apart", cell: (one) => bar(one.apart) },
      { title: "Cluster", kind: "number", cell: (one) => one.cluster }], members.items)),
    h("form.card", { onsubmit }, h("h2", null, "Are two in the same cluster?"), h("div.grid", null, ask("one", "One"), ask("other", "The other")),
      h("div.row", null, h("button", null, "Ask"), answer)),
  ];
}
