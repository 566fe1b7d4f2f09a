import { call, get, post } from "../api.js";
import { action, card, fill, h, heading, steps } from "../dom.js";
import { clearErrors, controls, field, showError } from "../fields.js";
import { list } from "./model-values.js";
import { asForm, FORMATS_HINT } from "./new-genotypes.js";

const ROLES = {
  records: ["Records", "One row for each start, plot or measurement. CSV, Excel, LibreOffice, text or JSON: one file, several, or a zip."],
  pedigree: ["Pedigree (optional)", "One row for each individual, with its sire and dam."],
  genotypes: ["Genotypes (optional)", FORMATS_HINT],
  relationship: ["Relationship matrix", "A square, a triangle, rows of id1, id2 and value, or the files of GCTA or PLINK with their ids."],
};
const ADDED = { records: "New records", pedigree: "New or corrected pedigree rows", genotypes: "New genotypes" };
const EXAMPLES = [
  ["stud", "A stud, season by season", "Eight seasons of races, with names, sexes and births. A ninth can be added.", true],
  ["races", "Horse races", "400 races with riders, fallers and a pedigree.", true],
  ["tricot", "A tricot trial", "300 farmers each compare three varieties.", false],
  ["scores", "Disease scores", "Lameness of 60 sires' daughters, from 1 to 5.", true],
  ["plots", "Ranked sets", "Plots ranked by eye, and a few harvested.", false],
];
const DETECT = ["", "Detect"];

/** The files last sent, which only this tab has, so that their reading can be corrected. A `season` adds them to a job's data. */
export const sent = { datasetId: null, files: {}, options: {}, season: null };

/** For all columns, as in "-999, -9", or for some, as in "milk: 0, sire: 0". */
function missingCodes(text) {
  if (text?.trim() === "none") return [];
  if (!text?.includes(": ")) return list(text);
  const byColumn = new Map();
  for (const entry of list(text)) {
    const [, column, code] = /^(.+): (.+)$/.exec(entry) ?? [];
    if (!column) throw new Error(`Give every code for a missing value its column, or none of them. "${entry}" has no column.`);
    byColumn.set(column, [...(byColumn.get(column) ?? []), code]);
  }
  return Object.fromEntries(byColumn);
}

function reading(options) {
  const tables = Object.entries(options).map(([role, { ordered, stacked_trait: trait, stacked_value: value, sire, dam, dam_sire, id, ...given }]) => {
    const layout = trait || value ? { kind: "long", trait, value } : ordered && { kind: "ordered", columns: list(ordered) };
    const missing = missingCodes(given.missing);
    const fields = { ...given, missing, columns: list(given.columns), fill_down: list(given.fill_down), layout };
    return [role, Object.fromEntries(Object.entries(fields).filter(([, value]) => value || value === false))];
  });
  const { id, sire, dam, dam_sire } = options.records ?? {};
  const parents = id ? { id, sire: sire || null, dam: dam || null, dam_sire: dam_sire || null } : null;
  return { ...Object.fromEntries(tables), parents };
}

/** Sends each role's list of files, and opens the dataset. A refusal is shown beside the file that it names. */
export async function send(files, options, replaces, season = replaces && sent.season) {
  const stem = Object.values({ records: [], ...files }).flat()[0].name.replace(/\.[\w.]+$/, "");
  const name = (season ? season.name || `${season.earlierName ?? "Data"} + ${stem}` : stem).slice(0, 200);
  const dataset = await post("/datasets", asForm(files, { name, extends: season?.job.dataset_id, reading: reading(options) }));
  if (replaces) await call("DELETE", `/datasets/${replaces}`).catch(() => {}); // it stays if a job uses it
  Object.assign(sent, { datasetId: dataset.id, files, options, season });
  location.hash = `#/datasets/${dataset.id}`;
}

export function readingFields(role, options) {
  const { text, select } = controls(`reading-${role}`, (options[role] ??= {}));
  if (role === "genotypes") {
    return h("div.grid", null,
      select("orientation", "In a table, each marker has", [DETECT, ["markers_in_columns", "A column"], ["markers_in_rows", "A row"]]),
      select("coding", "Its cells are", [DETECT, ["doses", "Doses: 0, 1, 2"], ["centred", "Centred: −1, 0, 1"], ["letters", "Letters: AA, AB, BB"]]),
      text("ploidy", "The largest dose there can be", { type: "number", min: 1, placeholder: "Detect" }),
      text("missing", "Codes for a missing call", { placeholder: "Detect", hint: "Such as 5 or 9." }),
      select("field", "Of a VCF, read", [DETECT, ["GT", "The calls (GT)"], ["DS", "The dosages (DS)"]]),
      select("alleles", "Of a final report, read", [DETECT, ["ab", "A and B"], ["top", "Top"], ["forward", "Forward"], ["plus", "Plus"], ["design", "Design"]]));
  }
  return h("div.grid", null,
    role === "relationship" && select("inverse", "The file holds", [DETECT, [false, "The relationships"], [true, "Their inverse"]]),
    select("separator", "Cells are separated by", [DETECT, [",", "Commas"], [";", "Semicolons"], ["\t", "Tabs"], ["whitespace", "Spaces"], ["|", "Bars"]]),
    select("encoding", "Letters", [DETECT, ["utf-8", "Unicode (UTF-8)"], ["utf-16", "Unicode (UTF-16)"], ["cp1252", "Western European"],
      ["cp1250", "Central European"], ["cp1254", "Turkish"], ["cp1251", "Cyrillic (Windows)"], ["koi8-u", "Cyrillic (KOI8)"], ["cp866", "Cyrillic (DOS)"],
      ["gb18030", "Chinese (GBK)"], ["big5hkscs", "Chinese (Big5)"], ["cp932", "Japanese (Shift-JIS)"], ["euc_jis_2004", "Japanese (EUC)"], ["cp949", "Korean"]]),
    text("header_row", "Row of the headers", { type: "number", min: 0, placeholder: "Detect", hint: "0 if there are none." }),
    text("sheet", "Sheet of a workbook", { placeholder: "Detect", hint: "* for all of them." }),
    text("columns", "Names for the columns", { placeholder: "As in the file", hint: "With commas between." }),
    text("missing", "Codes for a missing value", { placeholder: "Empty, NA or a dot", hint: "Such as -999, or milk: 0 for one column. Write none if -999 is real." }),
    role === "records" && [
      select("decimal", "Decimal mark", [DETECT, [".", "Point: 1.5"], [",", "Comma: 1,5"]]),
      select("dates", "Dates", [DETECT, ["dmy", "Day first"], ["mdy", "Month first"], ["text", "Leave as written"]]),
      select("times", "A time such as 1.09.45 is", [DETECT, ["minutes", "1 min 9.45 s"], ["hours", "1 h 9 min 45 s"]]),
      text("fill_down", "Columns to fill down", { hint: "Where an empty cell means the same as above." }),
      text("ordered", "A ranking in each row", { hint: "The columns for first, second and so on." }),
      text("stacked_trait", "Stacked traits: the column that names them"), text("stacked_value", "The column of their values"),
      text("id", "Parents in the records: the individual's column"), text("sire", "Its sire's column"),
      text("dam", "Its dam's column"), text("dam_sire", "Its dam's sire's column"),
    ]);
}

/** For a `season`, any one kind of file is enough. */
export function filesForm(season) {
  const [files, options, status] = [{}, {}, h("span.muted", { role: "status" })];

  function picker(role) {
    const input = h("input", { id: `file-${role}`, type: "file", multiple: true });
    const zone = field(season ? ADDED[role] ?? ROLES[role][0] : ROLES[role][0], input, `${ROLES[role][1]} Drop them here.`);
    const take = () => (input.files[0] ? (files[role] = [...input.files]) : delete files[role]);
    input.addEventListener("change", take);
    zone.classList.add("drop");
    for (const type of ["dragover", "dragleave", "drop"]) {
      zone.addEventListener(type, (event) => {
        event.preventDefault();
        zone.classList.toggle("over", type === "dragover");
        if (type !== "drop") return;
        input.files = event.dataTransfer.files;
        take();
      });
    }
    return zone;
  }

  async function onsubmit(event) {
    event.preventDefault();
    clearErrors();
    if (season ? !Object.keys(files).length : !files.records) return showError("file-records", season ? "Choose at least one file." : "Choose the file of records.");
    fill(status, "Reading…");
    await send(files, options, null, season).catch((problem) => {
      const place = `${problem.errors?.[0].location}`;
      const role = Object.keys(files).find((one) => [one, `reading.${one}`, ...files[one].map(({ name }) => name)].some((start) => place.startsWith(start)));
      const archive = Object.keys(files).findLast((one) => files[one].some(({ name }) => /\.(zip|tar|tgz)\b/i.test(name))); // it names a file within
      if (problem.errors?.[0].code !== "inverse_matrix") return showError(`file-${role ?? archive ?? "records"}`, problem.message);
      showError("reading-relationship-inverse", problem.message.replace(/ If it is, .*/, " Say here which it holds, and read the files again."));
      document.getElementById("reading-relationship-inverse").focus();
    });
    fill(status);
  }

  return h("form.card", { onsubmit },
    season && [h("p", null, "Send only what is new. The earlier data and this fit stay as they are."),
      controls("season", season).text("name", "A name for the data with this season (optional)", { maxlength: 200 })],
    h("div.pair", null, picker("records"), picker("pedigree"), picker("genotypes")),
    h("details", null, h("summary", null, "More files, and how to read them"), picker("relationship"),
      ["relationship", "records", "pedigree", "genotypes"].map((role) => h("div.part", null, h("h3", null, `Reading the ${role}`), readingFields(role, options)))),
    h("div.row", null, h("button.primary", null, "Read the files"), status));
}

export function uploadPage() {
  async function example(name, hasPedigree) {
    const roles = hasPedigree ? ["records", "pedigree"] : ["records"];
    const fetchFile = async (role) => [role, [new File([await get(`/examples/${name}/${role}.csv`)], `Example ${name}${role === "records" ? "" : ` ${role}`}.csv`)]];
    await send(Object.fromEntries(await Promise.all(roles.map(fetchFile))), {});
  }

  return [
    steps("Data"),
    heading("Which is best?", "Breeding values and winning chances from finishing orders, rankings, scores and measurements."),
    filesForm(),
    card("Or try a simulated example", h("div.grid", null, EXAMPLES.map(([name, title, about, hasPedigree]) =>
      h("div.field", null, action(title, () => example(name, hasPedigree)), h("span.hint", null, about))))),
  ];
}
