// The report for a committee. The service writes it, with the base and the directions that were chosen for the lists.

import { get, withQuery } from "../api.js";
import { card, fill, h, link } from "../dom.js";
import { controls } from "../fields.js";
import { remembered } from "./remembered.js";
import { atWords, fileLink, tablesOf } from "./tables.js";
import { viewOf } from "./view.js";

export async function reportTab({ job, names }) {
  const main = job.model.random?.length > 0 && (await tablesOf(job, names)).get((await get(`/jobs/${job.id}/choices`)).effect);
  const [view, [state, keep], links] = [main && viewOf(job, main), remembered(job, "report", { top: 10 }), h("div.row")];
  function draw() {
    const [route, query] = [`/jobs/${job.id}/report`, main ? { ...view.standard(), ...state, at: main.choice.at } : {}];
    fill(links, h("a.button.primary", { href: `/v1${withQuery(route, query)}`, target: "_blank" }, "Open the report"), fileLink(route, query, "Download the report"));
    keep();
  }
  draw();
  const lowest = main ? Object.keys(view.lowest).filter((trait) => view.lowest[trait]) : [];
  const at = main && atWords(main, main.choice.at);
  return card("A report to hand on",
    h("p", null, "One file with the data, the model in words, the verdict, the heritabilities, the best individuals and the trend. It opens anywhere. To get a PDF, print it."),
    main && [
      h("div.grid", null, controls("report", state, draw).select("top", "Length of each list", [10, 25, 50, 100])),
      h("p.hint", null, lowest.length > 0 && `Lower is better in ${lowest.join(", ")}.`, view.baseWords(), at && ` Values are given ${at}.`,
        " It follows the base and the direction chosen under ", link(`#/jobs/${job.id}/effects`, "the lists"), "."),
    ],
    links);
}
