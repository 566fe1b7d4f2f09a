// A mating plan: what it gains and costs, how much each sire is used, and the pairs.

import { bar, chart, COLOURS } from "../charts.js";
import { action, aligned, card, count, figures, h, notes, number, table } from "../dom.js";
import { named } from "./index-fields.js";
import { paged } from "./paged.js";
import { save } from "./tables.js";
import { fileName } from "./unsettled.js";

const inPercent = (share, digits = 1) => `${(100 * share).toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−")}%`;
// Rounded down, so that asking for it gives that very plan.
const sizeOf = ({ effective_size: size }) => size && Math.floor(size * 10) / 10;
const sizeWords = (balance) => (balance.effective_size != null ? count(sizeOf(balance)) : "no loss");

/** `what` names the index. `download` fetches the CSV, and `resize` plans again for another effective size. */
export function planCards(job, plan, what, download, resize) {
  const { matings, unmated, reasons, balance } = plan;
  const mean = (key) => matings.reduce((sum, one) => sum + one[key], 0) / matings.length;
  const warnings = notes(plan.warnings.filter(({ code }) => !["not_converged", "unmated_dams"].includes(code)));
  const left = unmated.length > 0 && card(`Without a sire: ${count(unmated.length)} of the dams`,
    h("p.hint", null, "Add other sires, or allow more matings or more inbreeding."),
    paged("Unmated dams", () => [{ title: "Dam", kind: "wrap", cell: (dam) => dam }, { title: "Why", kind: "wrap", cell: (dam) => reasons[dam].message }], unmated));
  if (!balance) return [warnings, left];
  return [
    card("The plan", warnings,
      figures([["Matings", count(matings.length)], ["Sires used", count(balance.n_sires)], [`Offspring’s mean ${what === "index" ? what : "value"}`, number(mean("mean"))],
        ["Gain", number(balance.gain, 2)], ["Offspring’s mean inbreeding", inPercent(mean("inbreeding"))], ["Effective size", sizeWords(balance)]]),
      h("p.hint", null, `The gain is how much better the offspring’s ${what === "index" ? what : `value for ${what}`} is than if all the sires were used equally. `,
        plan.direction < 0 && "Lower values are better. ",
        `Coancestry is the inbreeding that later generations inherit. It goes from ${inPercent(plan.candidates_coancestry, 2)} among the candidates to ${inPercent(balance.coancestry, 2)} among the offspring.`),
      plan.frontier.length > 1 && h("div.pair", null, frontierChart(plan), otherPlans(plan, resize))),
    left,
    card("Use of the sires", paged("Use of the sires", sireColumns, plan.contributions.filter((one) => one.n_matings)),
      balance.n_sires < plan.contributions.length && h("p.hint", null, `Not used: ${count(plan.contributions.length - balance.n_sires)} of the ${count(plan.contributions.length)}.`)),
    card("The matings", h("p.hint", null, "The ± is one standard deviation of the offspring’s true value: the doubt about its parents, and the luck of which genes it gets."),
      paged("Planned matings", matingColumns, matings),
      h("div.row", null, action("Download the plan as CSV", async () => save(await download(), fileName(job, "matings.csv"))))),
  ];
}

function frontierChart({ frontier, balance, max_coancestry: bound }) {
  const [x, y] = [frontier.map((one) => 100 * one.coancestry), frontier.map((one) => one.gain)];
  return chart("The most that can be gained at each coancestry.", [
    { x, y, name: "Best plans" }, { x, y, style: "dots", colour: COLOURS[0] },
    bound != null && 100 * bound <= x.at(-1) && { x: [100 * bound, 100 * bound], y: [y[0], y.at(-1)], style: "dashed", name: "Your bound", colour: COLOURS[2] },
    { x: [100 * balance.coancestry], y: [balance.gain], style: "dots", name: "This plan", colour: COLOURS[1] },
  ].filter(Boolean), { along: "Coancestry of the offspring (%)", tall: true });
}

function otherPlans({ frontier, balance }, resize) {
  const format = aligned(frontier.map((one) => one.gain));
  const choose = (one) => h("button.link", { type: "button", "aria-label": `Choose the effective size ${sizeOf(one)}`, onclick: () => resize(`${sizeOf(one)}`) }, "Choose");
  return table("Other plans", [
    { title: "Effective size", kind: "number", cell: sizeWords }, { title: "Gain", kind: "number", cell: (one) => format(one.gain) }, { title: "Sires", kind: "number", cell: (one) => count(one.n_sires) },
    { title: "", cell: (one) => (one.coancestry === balance.coancestry ? h("b", null, "This plan") : sizeOf(one) > 0 && choose(one)) },
  ], frontier.filter((one, i) => one.coancestry === balance.coancestry || sizeOf(one) !== sizeOf(frontier[i + 1] ?? { effective_size: -1 })));
}

function sireColumns(shown) {
  const format = aligned(shown.map((one) => one.index));
  return [
    { title: "Sire", kind: "wrap", cell: (one) => named(one.sire, one.name) }, { title: "Own value", kind: "number", cell: (one) => format(one.index) },
    { title: "Matings", kind: "number", cell: (one) => count(one.n_matings) }, { title: "Share", cell: (one) => bar(one.share) },
  ];
}

function matingColumns(shown) {
  const format = aligned(shown.flatMap((one) => [one.mean, one.sd ?? 0]));
  return [
    { title: "Dam", kind: "wrap", cell: (one) => named(one.dam, one.dam_name) }, { title: "Sire", kind: "wrap", cell: (one) => named(one.sire, one.sire_name) },
    { title: "Inbreeding", kind: "number", cell: (one) => inPercent(one.inbreeding) },
    { title: "Offspring", kind: "number.interval", cell: (one) => format(one.mean) + (one.sd == null ? "" : ` ± ${format(one.sd)}`) },
  ];
}
