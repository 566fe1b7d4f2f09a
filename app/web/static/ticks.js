// Round places on an axis. A date is a count of days since 1970, as in the API.

const DAY = 86_400_000;
export const dateOf = (days) => new Date(Math.round(days) * DAY).toISOString().slice(0, 10);

export function ticks(low, high, whole = false) {
  const rough = Math.max((high - low) / 5, whole ? 1 : 0);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 2.5, 5, 10].find((factor) => factor * unit >= rough * 0.9 && (!whole || Number.isInteger(factor * unit)));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** Pairs of a day and its label: at most about `most` years, months or days. */
export function dateTicks(low, high, most) {
  const labelled = (days, options) => days.filter((day) => day >= low && day <= high)
    .map((day) => [day, new Date(day * DAY).toLocaleDateString("en-GB", { timeZone: "UTC", ...options })]);
  const gap = (high - low) / most;
  if (high - low < 70) {
    return labelled(Array.from({ length: most + 1 }, (_, i) => Math.ceil(low) + i * Math.ceil(gap)), { day: "numeric", month: "short" });
  }
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600].find((step) => step * 30.4 >= gap) ?? 1200;
  const start = new Date(low * DAY);
  const first = Math.floor((12 * start.getUTCFullYear() + start.getUTCMonth()) / months);
  const days = Array.from({ length: most + 2 }, (_, i) => new Date(0).setUTCFullYear(0, (first + i) * months) / DAY);
  return labelled(days, months < 12 ? { month: "short", year: "numeric" } : { year: "numeric" });
}
