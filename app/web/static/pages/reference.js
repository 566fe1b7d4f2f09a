// The API's reference, drawn from its OpenAPI schema, so that it works with no internet.

import { card, h, heading, link, table } from "../dom.js";

const prose = (text) => (text ?? "").replaceAll("**", "").split("`").map((part, i) => (i % 2 ? h("code", null, part) : part));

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
    h("p", null, prose(info.description)),
    [...new Set(operations.map((one) => one.tags[0]))].map((tag) => card(tag[0].toUpperCase() + tag.slice(1), operations.filter((one) => one.tags[0] === tag).map(entry))),
    card("Types", Object.entries(components.schemas).map(schemaEntry)),
  ];
}
