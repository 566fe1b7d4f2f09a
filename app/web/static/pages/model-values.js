// What is typed into the model form, as the values of a request.

export const list = (text) => (text?.trim() ? text.split(",").map((part) => part.trim()) : undefined);
// What is not a number is sent as it is, so that the service can name it.
export const numeric = (text) => (text == null || `${text}`.trim() === "" ? undefined : Number.isFinite(Number(text)) ? Number(text) : text);
export const numbers = (text) => (list(text)?.length > 1 ? list(text).map(numeric) : numeric(text));
export const safeName = (column) => column.replace(/[,[\]/]/g, "_").slice(0, 100);
