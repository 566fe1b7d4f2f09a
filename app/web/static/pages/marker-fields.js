// The fields that the quality report and the model form share. `make` is what `controls` gives.

const PLOIDIES = { 1: "haploid", 2: "diploid", 3: "triploid", 4: "tetraploid", 6: "hexaploid", 8: "octoploid", 10: "decaploid", 12: "dodecaploid" };

export const ploidyField = (make) => make.select("ploidy", "Ploidy", [2, 4, 6, 8, 10, 12, 1, 3].map((ploidy) => [ploidy, `${ploidy}: ${PLOIDIES[ploidy]}`]),
  "Wheat and other allopolyploids count as diploid.");

export const filterFields = ({ text }) => [
  text("min_sample_call_rate", "Least call rate of a sample", { placeholder: "0.9", inputmode: "decimal" }),
  text("min_marker_call_rate", "Least call rate of a marker", { placeholder: "0.9", inputmode: "decimal" }),
  text("min_frequency", "Least frequency of the rarer allele", { placeholder: "0.01", inputmode: "decimal" }),
];
