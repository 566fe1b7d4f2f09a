// The API's reference, drawn from its OpenAPI schema, so that it works with no internet.

import { card, h, heading, link, table } from "../dom.js";

const prose = (text) => (text ?? "").replaceAll("**", "").split("`").map((part, i) => (i % 2 ? h("code", null, part) : part));

function beginning() {
  const api = `${location.origin}/v1`;
  const steps = [
    ["Send your records, and a pedigree if you have one. The answer has the dataset's id.", `curl ${api}/datasets -F records=@records.csv -F pedigree=@pedigree.csv`],
    ["Ask for a first model. The answer has it under `model`, with the reasons.", `curl ${api}/datasets/DATASET/proposal`],
    ["Start a job with that model. The answer has the job's id.", `curl ${api}/jobs -H 'Content-Type: application/json' -d '{"dataset_id": "DATASET", "model": MODEL}'`],
    ["Wait until its `status` is `succeeded`, and see that `converged` is true.", `curl '${api}/jobs/JOB?wait=60'`],
    ["Read the heritabilities, the names of the tables, and one of those.", `curl ${api}/jobs/JOB/summary\ncurl ${api}/jobs/JOB/effects\ncurl '${api}/jobs/JOB/effects/NAME?format=csv'`],
  ];
  return card("Where to begin",
    h("p", null, "This page is for programs. To do the same by hand, ", link("/#/upload", "send your data or try an example"), ". ",
      prose("From a terminal, `rankmerit fit records.csv` does all five steps.")),
    h("ol", null, steps.map(([words, command]) => h("li", null, h("p", null, prose(words)), h("pre", null, command)))),
    h("p.hint", null, prose("Where keys are on, add the header `Authorization: Bearer KEY`.")));
}

export async function referencePage() {
  const { info, paths, components } = await (await fetch("/openapi.json")).json();

  function typeOf(schema = {}) {
    if (schema.$ref) {
      const name = schema.$ref.split("/").at(-1);
      const onclick = () => Object.assign(document.getElementById(`schema-${name}`), { open: true }).firstChild.focus();
      return h("button.link", { onclick }, name);
    }
    const choices = schema.anyOf ?? schema.oneOf;
    if (choices) return choices.map((choice, i) => [i > 0 && " or ", typeOf(choice)]);
    if (schema.enum || schema.const) return (schema.enum ?? [schema.const]).map((value) => JSON.stringify(value)).join(", ");
    return schema.type === "array" ? ["list of ", typeOf(schema.items)] : schema.type ?? "anything";
  }

  const fields = (rows) => rows.length > 0 && table("Fields", [
    { title: "Field", cell: (row) => [h("code", null, row.name), row.required && " (required)"] },
    { title: "Type", kind: "wrap", cell: (row) => [typeOf(row.schema), row.schema.default != null && `; by default ${JSON.stringify(row.schema.default)}`] },
    { title: "Meaning", kind: "wrap", cell: (row) => prose(row.description ?? row.schema.description) },
  ], rows);

  const content = (title, found = {}) => Object.entries(found).map(([type, { schema, example = schema?.examples?.[0] }]) => [
    h("p", null, h("strong", null, `${title} `), `${type} `, schema && (schema.$ref || schema.items) && typeOf(schema)),
    example && h("pre", null, JSON.stringify(example, null, 2)),
  ]);

  const operations = Object.entries(paths).flatMap(([route, methods]) => Object.entries(methods).map(([method, operation]) => ({ route, method, ...operation })));
  const entry = (one) => h("details.part", null,
    h("summary", null, h(`span.badge.${one.method}`, null, one.method.toUpperCase()), ` ${one.route}`),
    h("p", null, prose(one.description)), fields((one.parameters ?? []).filter((row) => row.in !== "path")), content("Send", one.requestBody?.content),
    Object.entries(one.responses).filter(([status]) => status < 300).map(([status, answer]) => content(`Answers ${status}`, answer.content)));
  const schemaEntry = ([name, schema]) => h("details.part", { id: `schema-${name}` }, h("summary", null, name), h("p", null, prose(schema.description)),
    fields(Object.entries(schema.properties ?? {}).map(([key, own]) => ({ name: key, schema: own, required: schema.required?.includes(key) }))));
  return [
    heading("API reference", [`Version ${info.version}. Every error is application/problem+json. For programs: `, link("/openapi.json", "openapi.json")]),
    info.description.trim().split("\n\n").map((paragraph) => h("p", null, prose(paragraph))),
    beginning(),
    [...new Set(operations.map((one) => one.tags[0]))].map((tag) => card(tag[0].toUpperCase() + tag.slice(1), operations.filter((one) => one.tags[0] === tag).map(entry))),
    card("Types", Object.entries(components.schemas).map(schemaEntry)),
  ];
}
