import { get } from "../api.js";
import { action, card, count, h, heading, link, notes, pager, redraw, steps, table } from "../dom.js";
import { jobTitle, stateBadge } from "./home.js";
import { pedigreeFigures } from "./pedigree.js";
import { genotypesCard } from "./quality.js";
import { renameButton } from "./renaming.js";
import { continuingCard } from "./season.js";
import { readingFields, send, sent } from "./upload.js";

const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", whitespace: "spaces" };
const FORMS = { pairs: "a row for each pair", square: "a square", lower: "the lower triangle", upper: "the upper triangle" };

function howRead(how) {
  const header = how.header_row == null ? null : how.header_row ? `headers in row ${how.header_row}` : "no headers";
  const parts = [how.files?.length > 1 && `${count(how.files.length)} parts`, FORMS[how.matrix], how.sheet && `sheet "${how.sheet}"`, how.encoding?.replace("-sig", "").toUpperCase(), how.separator && `separated by ${SEPARATORS[how.separator]}`,
    header, how.decimal === "," && "decimal commas"];
  return h("p.hint", null, `Read as ${[how.format === "memory" ? "JSON" : how.format, ...parts].filter(Boolean).join(", ")}.`);
}

export async function pagedRecords(dataset, query = {}, size = 8) {
  const columns = dataset.columns.map(({ name }) => ({ title: name, cell: (row) => row[name] }));
  const holder = h("div");
  async function load(offset) {
    const page = await get(`/datasets/${dataset.id}/records`, { ...query, limit: size, offset });
    redraw(holder, table("Records", columns, page.items), pager(page, offset, size, load));
    return page.total;
  }
  return (await load(0)) ? holder : null;
}

export async function datasetPage({ reload }, id) {
  const dataset = await get(`/datasets/${id}`);
  const [rows, jobs, continuing] = await Promise.all([pagedRecords(dataset), get("/jobs", { dataset_id: id }), continuingCard(dataset)]);
  const { pedigree } = dataset;
  const correction = sent.datasetId === id
    ? [Object.keys(sent.files).map((role) => h("div.part", null, h("h3", null, sent.files[role].map(({ name }) => name).join(", ")), readingFields(role, sent.options))),
      h("div.row", null, action("Read the files again", () => send(sent.files, sent.options, id)))]
    : h("p", null, link("#/upload", "Send the files again"), ', and set their reading under "More files, and how to read them".');
  return [
    steps("Data"),
    heading(dataset.name || "Data", "Check that the table looks as you meant it.", renameButton(`/datasets/${id}`, dataset.name, reload),
      h(continuing ? "a.button" : "a.button.primary", { href: `#/datasets/${id}/model` }, "Set up a model")),
    notes(dataset.warnings),
    continuing,
    card(`${count(dataset.n_records)} records`, howRead(dataset.reading.records), rows,
      h("details", null, h("summary", null, "Columns"), table("Columns", [
        { title: "Column", cell: (column) => column.name },
        { title: "Holds", cell: (column) => ({ integer: "whole numbers", number: "numbers", date: "dates", empty: "nothing" })[column.type] ?? "text" },
        { title: "Different values", kind: "number", cell: (column) => count(column.n_distinct) },
        { title: "Missing", kind: "number", cell: (column) => count(column.n_missing) },
      ], dataset.columns))),
    pedigree && card("Pedigree", pedigreeFigures(dataset), dataset.reading.pedigree && howRead(dataset.reading.pedigree)),
    dataset.reading.relationship && card("Relationship matrix", howRead(dataset.reading.relationship)),
    dataset.genotypes && genotypesCard(dataset),
    h("details.card", null, h("summary", null, "Not read correctly?"), correction),
    jobs.total > 0 && card("Fits of these data", jobs.items.map((job) => h("p", null, link(`#/jobs/${job.id}`, jobTitle(job)), " ", stateBadge(job)))),
  ];
}
