// A parameter's estimate and interval, to the decimals that its SD supports.

import { aligned, h } from "../dom.js";

const formatOf = (one) => aligned([one.mean, one.hpd_lower ?? 0, one.hpd_upper ?? 0], one.sd);
export const estimate = (one) => formatOf(one)(one.mean);
export const interval = (one) => (one.identified === false ? "from the priors" : one.hpd_lower == null ? "–" : [one.hpd_lower, one.hpd_upper].map(formatOf(one)).join(" to "));

export const ESTIMATE_COLUMNS = [{ title: "Estimate", kind: "number", cell: estimate }, { title: "95% interval", kind: "number.interval", cell: interval }];

export function statement(one, words, unit) {
  if (one.identified === false) return h("p", null, h("span.big", null, "Unknown"), h("span.muted", null, `The records cannot settle it. The ${estimate(one)} that came out is from the priors.`));
  return h("p", null, h("span.big", null, estimate(one), unit && ` ${unit}`),
    h("span.muted", null, one.hpd_lower != null && `95% sure it lies from ${interval(one)}${unit ? ` ${unit}` : ""}. `, words));
}
