// The filters that the lists, the selection and the matings share. `filters` and `where` are `controls`.

export const atLeast = (filters, key, label, max) => filters.text(key, label, { type: "number", min: 0, max, inputmode: "numeric" });

export function boundFields(filters, { birth_years, has_progeny }) {
  const years = [["", "Any year"], ...birth_years.map(String)];
  return [
    birth_years.length > 0 && [filters.select("born_from", "Born from", years), filters.select("born_to", "Born up to", years)],
    has_progeny && atLeast(filters, "min_progeny", "Least progeny"),
    atLeast(filters, "min_records", "Least records"),
  ];
}

/** For the pedigree's further columns. One with too many values to list is typed. */
export const columnFields = (where, columns) =>
  columns.map(({ name, values }) => (values.length ? where.select(name, name, [["", "Any"], ...values]) : where.text(name, name)));

/** What those hold, as a request's `where`. */
export const conditions = (where) => Object.entries(where).filter(([, value]) => value).map((pair) => pair.join("="));
