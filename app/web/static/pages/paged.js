// A table whose rows are all at hand, shown a page at a time.

import { h, pager, redraw, table } from "../dom.js";

const SIZE = 25;

/** `columnsOf` gets the rows that are shown, so that it can choose their decimals. */
export function paged(label, columnsOf, items) {
  const holder = h("div");
  function draw(offset) {
    const page = { items: items.slice(offset, offset + SIZE), total: items.length };
    const buttons = pager(page, offset, SIZE, draw);
    buttons?.querySelectorAll("button").forEach((button) => (button.id += `-${label.replaceAll(" ", "-")}`)); // a page may have several
    redraw(holder, items.length ? table(label, columnsOf(page.items), page.items) : h("p.muted", null, "Nothing matches."), buttons);
  }
  draw(0);
  return holder;
}
