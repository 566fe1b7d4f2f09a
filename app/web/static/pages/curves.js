import { get } from "../api.js";
import { chart } from "../charts.js";
import { card, figures, h, number } from "../dom.js";

export async function curvesSection(job) {
  const { grid, groups, regression, classical } = await get(`/jobs/${job.id}/curves`);
  const { value, concomitant, family } = job.model;
  const style = family === "normal" ? "line" : "dots";
  const series = (group, kind, banded) => {
    const { mean, lower, upper } = group[kind];
    return { x: grid, y: mean, style, ...(banded ? { lower, upper } : { name: concomitant ? `${concomitant} ${group.name}` : `rank ${group.name}` }) };
  };
  const both = (some, banded) => h("div.pair", null,
    chart(`${family === "normal" ? "Density" : "Probability"} of ${value}`, some.map((group) => series(group, "density", banded))),
    chart("Share at or below each value", some.map((group) => series(group, "cdf", banded))));
  return [
    regression && card(`${value} against ${concomitant}`, chart(`The mean of ${value}, with its 95% band`, [{ ...regression, y: regression.mean }])),
    card("The population", both(groups.slice(-1), true), h("p.hint", null, `With 95% bands. The integrated mean square error of the second curve is ${number(groups.at(-1).imse, 2)}.`)),
    card(concomitant ? `At chosen values of ${concomitant}` : "Each rank", both(groups.slice(0, -1), false)),
    classical && card("Classical estimates, for comparison", figures([["Mean", number(classical.mean)], ["Standard error", number(classical.standard_error)],
      ["Variance", number(classical.variance)], ["Gain over random sampling", classical.gain ? `${number(classical.gain, 2)} times` : "–"]])),
  ];
}
