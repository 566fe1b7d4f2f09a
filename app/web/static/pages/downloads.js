import { card, fill, h } from "../dom.js";
import { atFields, atWords, fileLink, fileLinks, tablesOf } from "./tables.js";
import { viewOf } from "./view.js";
import { effectLabel } from "./words.js";

export async function downloadsTab({ job, names }) {
  const tables = [...(await tablesOf(job, names)).values()];
  const draws = (format, label) => fileLink(`/jobs/${job.id}/draws`, { format }, label);
  return [
    names.length > 0 && card("Tables", h("p.hint", null, "Each file has every level, for all traits."), tables.map((one, i) => tableFiles(job, one, `table-${i}`))),
    card("Draws, for statisticians", h("div.row", null, draws("netcdf", "netCDF, for ArviZ"), draws("csv", "CSV, for R"))),
  ];
}

function tableFiles(job, one, prefix) {
  const [words, links, view] = [h("span.hint"), h("div.row"), viewOf(job, one)];
  const draw = () => {
    fill(words, atWords(one, one.choice.at), view.baseWords());
    fill(links, fileLinks(job, one, view.standard()));
  };
  draw();
  return h("div.part.files", { role: "group", "aria-label": one.name }, h("div", null, h("h3", null, effectLabel(job, one.name)), words), atFields(one, prefix, draw), links);
}
