import { call, get, post } from "../api.js";
import { action, card, fill, h, heading, steps } from "../dom.js";
import { clearErrors, controls, field, showError } from "../fields.js";

const ROLES = {
  records: ["Records", "One row for each start, plot or measurement. CSV, Excel, text or JSON."],
  pedigree: ["Pedigree (optional)", "One row for each individual, with its sire and dam."],
  relationship: ["Relationship matrix", "Rows of id1, id2 and value, such as a genomic matrix."],
};
const EXAMPLES = [
  ["races", "Horse races", "400 races with riders, fallers and a pedigree.", true],
  ["tricot", "A tricot trial", "300 farmers each compare three varieties.", false],
  ["scores", "Disease scores", "Lameness of 60 sires' daughters, from 1 to 5.", true],
  ["plots", "Ranked sets", "Plots ranked by eye, and a few harvested.", false],
];
const DETECT = ["", "Detect"];

/** The files last sent, which only this tab has, so that their reading can be corrected. */
export const sent = { datasetId: null, files: {}, options: {} };

function reading(options) {
  const list = (text) => text && text.split(",").map((part) => part.trim());
  const tables = Object.entries(options).map(([role, { ordered, sire, dam, dam_sire, id, ...given }]) => {
    const layout = ordered && { kind: "ordered", columns: list(ordered) };
    const missing = given.missing?.trim() === "none" ? [] : list(given.missing);
    const fields = { ...given, missing, columns: list(given.columns), layout };
    return [role, Object.fromEntries(Object.entries(fields).filter(([, value]) => value))];
  });
  const { id, sire, dam, dam_sire } = options.records ?? {};
  const parents = id ? { id, sire: sire || null, dam: dam || null, dam_sire: dam_sire || null } : null;
  return { ...Object.fromEntries(tables), parents };
}

/** Sends the files and opens the dataset. A refusal is shown beside the file that it names. */
export async function send(files, options, replaces) {
  const form = new FormData();
  for (const [role, file] of Object.entries(files)) form.append(role, file);
  form.append("name", files.records.name.replace(/\.[\w.]+$/, "").slice(0, 200));
  form.append("reading", JSON.stringify(reading(options)));
  const dataset = await post("/datasets", form);
  if (replaces) await call("DELETE", `/datasets/${replaces}`).catch(() => {}); // it stays if a job uses it
  Object.assign(sent, { datasetId: dataset.id, files, options });
  location.hash = `#/datasets/${dataset.id}`;
}

export function readingFields(role, options) {
  const { text, select } = controls(`reading-${role}`, (options[role] ??= {}));
  return h("div.grid", null,
    select("separator", "Cells are separated by", [DETECT, [",", "Commas"], [";", "Semicolons"], ["\t", "Tabs"], ["whitespace", "Spaces"], ["|", "Bars"]]),
    select("encoding", "Letters", [DETECT, ["utf-8", "Unicode (UTF-8)"], ["utf-16", "Unicode (UTF-16)"], ["cp1252", "Western European"],
      ["cp1250", "Central European"], ["cp1251", "Cyrillic"], ["cp1254", "Turkish"], ["gbk", "Chinese"], ["cp932", "Japanese"]]),
    text("header_row", "Row of the headers", { type: "number", min: 0, placeholder: "Detect", hint: "0 if there are none." }),
    text("sheet", "Sheet of a workbook", { placeholder: "Detect" }),
    text("columns", "Names for the columns", { placeholder: "As in the file", hint: "With commas between." }),
    text("missing", "Codes for a missing value", { placeholder: "Empty, NA or a dot", hint: "Such as -999. Write none if -999 is real." }),
    role === "records" && [
      select("decimal", "Decimal mark", [DETECT, [".", "Point: 1.5"], [",", "Comma: 1,5"]]),
      select("dates", "Dates", [DETECT, ["dmy", "Day first"], ["mdy", "Month first"], ["text", "Leave as written"]]),
      text("ordered", "A ranking in each row", { hint: "The columns for first, second and so on." }),
      text("id", "Parents in the records: the individual's column"), text("sire", "Its sire's column"),
      text("dam", "Its dam's column"), text("dam_sire", "Its dam's sire's column"),
    ]);
}

export function uploadPage() {
  const [files, options, status] = [{}, {}, h("span.muted", { role: "status" })];

  function picker(role) {
    const input = h("input", { id: `file-${role}`, type: "file" });
    const zone = field(ROLES[role][0], input, `${ROLES[role][1]} Drop it here.`);
    const take = () => (input.files[0] ? (files[role] = input.files[0]) : delete files[role]);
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
    if (!files.records) return showError("file-records", "Choose the file of records.");
    fill(status, "Reading…");
    await send(files, options).catch((problem) => {
      const place = `${problem.errors?.[0].location}`;
      const role = Object.keys(files).find((one) => place.startsWith(files[one].name) || place.startsWith(`reading.${one}`));
      showError(`file-${role ?? "records"}`, problem.message);
    });
    fill(status);
  }

  async function example(name, hasPedigree) {
    const roles = hasPedigree ? ["records", "pedigree"] : ["records"];
    const fetchFile = async (role) => [role, new File([await get(`/examples/${name}/${role}.csv`)], `Example ${name}${role === "records" ? "" : ` ${role}`}.csv`)];
    await send(Object.fromEntries(await Promise.all(roles.map(fetchFile))), {});
  }

  return [
    steps("Data"),
    heading("Which is best?", "Breeding values and winning chances from finishing orders, rankings, scores and measurements."),
    h("form.card", { onsubmit },
      h("div.pair", null, picker("records"), picker("pedigree")),
      h("details", null, h("summary", null, "More files, and how to read them"), picker("relationship"),
        ["records", "pedigree"].map((role) => h("div.part", null, h("h3", null, `Reading the ${role}`), readingFields(role, options)))),
      h("div.row", null, h("button.primary", null, "Read the files"), status)),
    card("Or try a simulated example", h("div.grid", null, EXAMPLES.map(([name, title, about, hasPedigree]) =>
      h("div.field", null, action(title, () => example(name, hasPedigree)), h("span.hint", null, about))))),
  ];
}
