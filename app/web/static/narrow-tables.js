// No table is cut off on a phone. One that is too wide has its text wrapped, and if that is not enough, each row becomes a block.

const PHONE = matchMedia("screen and (max-width: 36rem)");
const widths = new WeakMap();

function fit(holder) {
  const table = holder.querySelector("table");
  const isCut = () => PHONE.matches && holder.scrollWidth > holder.clientWidth;
  table.classList.remove("snug", "stacked");
  if (isCut()) table.classList.add("snug");
  if (!isCut()) return;
  const titles = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  for (const row of table.tBodies[0].rows) for (const cell of row.cells) cell.dataset.title = titles[cell.cellIndex];
  table.classList.replace("snug", "stacked");
}

const resized = new ResizeObserver((entries) => {
  for (const { target, contentRect: { width } } of entries) {
    if (!target.isConnected) resized.unobserve(target);
    else if (widths.get(target) !== width) requestAnimationFrame(() => fit(target)); // fitting changes only its height
    widths.set(target, width);
  }
});

new MutationObserver(() => {
  for (const holder of document.querySelectorAll(".scroll:has(> table)")) if (!widths.has(holder)) resized.observe(holder);
}).observe(document.querySelector("main"), { childList: true, subtree: true });
