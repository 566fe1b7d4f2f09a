// The summary's correlations: one table for each effect, and for each point, curve or class that it has.

import { heatMap } from "../charts.js";
import { aligned, card, h } from "../dom.js";
import { effectName } from "../wording.js";
import { isTechnical, readParameters } from "./parameter-names.js";
import { pointWords } from "./words.js";

/** Its table's title, and its row and column there. */
function place({ effect: name, values: [a, b], column, rest }, model) {
  const effect = effectName(name);
  if (a.at !== b.at) return [`${effect}: ${a.trait} along ${column}`, a.at, b.at];
  return [a.at ? `${effect} ${pointWords(a.at, column)}` : rest ? `${effect}, for ${model.residual.classes} ${rest}` : effect, a.trait, b.trait];
}

export function correlations(job, summary) {
  const found = readParameters(job, summary).filter((one) => one.kind === "correlation" && !isTechnical(one)).map((one) => [...place(one, job.model), one]);
  const titles = [...new Set(found.map(([title]) => title))];
  const isAlong = found.some(([, , , { values: [a, b] }]) => a.at !== b.at);
  return titles.length > 0 && card("Correlations",
    isAlong && h("p.hint", null, "Along a curve, a correlation near 1 means that the same ones are best at both points."),
    h("div.tables", null, titles.map((title) => {
      const own = found.filter((entry) => entry[0] === title);
      const labels = [...new Set(own.flatMap(([, a, b]) => [a, b]))];
      const cell = (i, j) => {
        const one = own.find(([, a, b]) => (a === labels[i] && b === labels[j]) || (a === labels[j] && b === labels[i]))?.[3];
        return i === j ? ["1", 0] : one && [`${aligned([1])(one.mean)} ± ${aligned([1])(one.sd)}`, one.mean];
      };
      return h("div", null, h("h3", null, title), heatMap(`Correlations of ${title}`, labels, labels, cell));
    })));
}
