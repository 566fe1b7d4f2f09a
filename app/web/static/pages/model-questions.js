// The questions of the model form.

import { card, count, h } from "../dom.js";
import { controls } from "../fields.js";
import { effectName } from "../wording.js";
import { jobTitle } from "./home.js";
import { filterFields, ploidyField } from "./marker-fields.js";
import { freeColumns, newTrait, ON_MARKERS, ON_PEDIGREE, randomEffects } from "./model-answers.js";
import { combinationQuestions, reasonsCard } from "./model-reasons.js";
import { shapeQuestions, termQuestions } from "./model-term-questions.js";

const SCALES = [["", "As recorded"], ["log", "Its logarithm"], ["sqrt", "Its square root"], ["square", "Its square"]];
const TYPES = [["rank", "A place or rank within an event"], ["ordinal", "A score in ordered categories"], ["binary", "A yes or a no"],
  ["gaussian", "A measurement"], ["censored", "A measurement, some not yet ended"]];
const USES = [["", "Not used"], ["fixed", "Correct for its groups (like sex)"], ["covariates", "Correct for it as a number (like age)"], ["random", "Rate each one too (like riders)"]];
export const CODE_MEANINGS = [["", "Choose…"], ["unplaced", "Started, but did not finish"], ["absent", "Did not start"]];
const NONE = ["", "None"];

/** `form` holds the answers, the columns' profiles, the dataset, its finished jobs, the `proposal`, `suggest` and `changed`. */
export function questions(form) {
  const { answers, changed } = form;
  const top = controls("job", answers, changed);
  const kind = top.select("kind", "What kind of data are these?", [["mixed", "Records of individuals or varieties"], ["ranked_set", "A ranked set sample"]]);
  const earlier = form.finished.filter((job) => job.dataset_id === form.dataset.extends).map((job) => [job.id, jobTitle(job)]);
  if (!earlier.length) delete answers.continues;
  const continuing = earlier.length > 0 && top.select("continues", "Go on from an earlier fit?", [...earlier, ["", "No"]], "The results then show what has changed since. Sampling settings that you leave empty are taken from it.");
  const first = card(null, h("div.grid", null, top.text("name", "A name for this fit", { maxlength: 200 }), kind, continuing));
  return answers.kind === "mixed" ? [reasonsCard(form), first, traits(form), individual(form), otherColumns(form), termQuestions(form), advanced(form, mixedDetails(form))] : [reasonsCard(form), first, rankedSets(form), advanced(form, rankedSetDetails(form))];
}

/** Those such as 99, which a column's profile takes for places. */
const numberCodes = ({ codes }) => Object.fromEntries(Object.keys(codes).filter((code) => codes[code] && Number.isFinite(+code)).map((code) => [code, null]));

function traits({ answers, profiles, changed }) {
  const names = [...profiles.keys()];
  const edit = (change) => () => {
    change();
    changed(true);
  };
  const parts = answers.traits.map((trait, i) => {
    const { select, text, tick, ticks } = controls(`trait-${i}`, trait, changed);
    const both = [select("column", "Which column holds the trait?", names), select("type", "What is it?", TYPES)];
    const profile = profiles.get(trait.column);
    const meanings = controls(`trait-${i}-code`, trait.codes, changed);
    return h(i ? "div.part" : "div", null, h("div.grid", null, both),
      trait.type === "rank" && [
        ticks("event", "Which columns name the race or event?", names.filter((name) => name !== trait.column)),
        h("div.grid", null, select("best", "Which number is best?", [["lowest", "The lowest: 1 is the winner"], ["highest", "The highest"]]),
          Object.entries({ ...numberCodes(trait), ...profile.codes }).map(([code, times]) => meanings.select(code, `What does ${code} mean?${times ? ` (${count(times)} ${times > 1 ? "rows" : "row"})` : ""}`,
            CODE_MEANINGS))),
      ],
      ["gaussian", "censored"].includes(trait.type) && select("transform", "On which scale?", SCALES),
      trait.type === "censored" && select("censored", "Which column is 1 where the real value is higher, as for an animal still alive?", names),
      ["ordinal", "binary"].includes(trait.type) && text("categories", trait.type === "binary" ? "The labels for no and for yes" : "The categories, from low to high",
        { placeholder: profile.values.join(", "), hint: "With commas between. Numbers and pairs such as N and Y need none." }),
      trait.type !== "rank" && h("div.field", null, tick("isLowerBetter", trait.type === "binary" ? "Lower is better: a no is best, as for a disease" : "Lower is better, as for a time or a disease score")),
      answers.traits.length > 1 && h("p", null, h("button.link", { type: "button", onclick: edit(() => answers.traits.splice(i, 1)) }, `Remove ${trait.column}`)));
  });
  const add = edit(() => answers.traits.push(newTrait({ column: freeColumns(answers).at(-1) ?? names[0], type: "gaussian" })));
  return card("What was recorded?", parts, h("button", { id: "add-trait", type: "button", onclick: add }, "Add another trait"));
}

function individual(form) {
  const { answers, profiles, dataset, changed } = form;
  const { select, tick } = controls("individual", answers.individual, changed);
  const sources = [["", "Treat them as unrelated"], dataset.pedigree && ["pedigree", "By the pedigree"], dataset.genotypes && ["markers", "By the markers"],
    dataset.genotypes && ["single_step", dataset.pedigree ? "By markers and pedigree" : "Single step, for very many"], dataset.reading.relationship && ["matrix", "By the relationship matrix"]];
  return card("Who competes, or is being judged?",
    h("div.grid", null, select("column", "Which column names them?", [NONE, ...profiles.keys()]),
      answers.individual.column && [
        select("relationship", "How are they related?", sources.filter(Boolean)),
        select("role", "Whose records are these?", [["animal", "Their own"], ["sire", "Their offspring's"]]),
      ]),
    answers.individual.column && answers.individual.relationship && tick("permanent", "They have several records each, so separate lasting form from what is inherited"),
    answers.individual.column && inheritance(form));
}

function inheritance({ answers: { individual: given }, dataset, changed }) {
  const [make, markers] = [controls("individual", given, changed), controls("markers", given.markers, changed)];
  const [onPedigree, onMarkers] = [ON_PEDIGREE.includes(given.relationship), ON_MARKERS.includes(given.relationship)];
  const mayAddPedigree = given.relationship === "markers" && Boolean(dataset.pedigree);
  return [
    mayAddPedigree && make.tick("polygenic", "Add an effect on the pedigree, for what the markers miss"),
    (onPedigree || onMarkers) && h("div.grid.apart", null, ploidyField(make),
      given.ploidy > 2 && (onPedigree || (mayAddPedigree && given.polygenic))
        && make.text("double_reduction", "Double reduction", { placeholder: "0", inputmode: "decimal", hint: "The chance that a gamete has two copies of one allele." })),
    onMarkers && h("details", { open: given.isUnfolded, ontoggle: (event) => (given.isUnfolded = event.target.open) }, h("summary", { id: "marker-options" }, "Marker options"),
      h("div.grid", null, filterFields(markers), onPedigree && markers.text("blend", "The pedigree's weight among the genotyped", { placeholder: "0.05", inputmode: "decimal" })),
      onPedigree && markers.tick("tune", "Put the markers' relationships on the pedigree's scale")),
  ];
}

/** For a correction or an effect that enters only some traits. */
function leftOutOf({ answers, changed }, prefix, given, name) {
  given.without ??= [];
  const traits = answers.traits.map((trait) => trait.column);
  return traits.length > 1 && h("div.follow-up", null, controls(prefix, given, changed).ticks("without", `Leave ${name} out of`, traits));
}

function otherColumns(form) {
  const { answers, changed } = form;
  const events = answers.traits.every((trait) => trait.type === "rank") ? answers.traits.flatMap((trait) => trait.event) : [];
  const names = [...answers.uses.keys()];
  const shown = freeColumns(answers).filter((name) => !events.includes(name) || answers.uses.get(name).use);
  return shown.length > 0 && card("What else affects the result?",
    h("p.hint", null, "Use only what is known beforehand. A finishing time is a result, not a cause."),
    h("div.grid", null, shown.map((name) => {
      const [prefix, given] = [`column-${names.indexOf(name)}`, answers.uses.get(name)];
      const { select } = controls(prefix, given, (reshapes) => {
        delete given.impliedBy; // it is the user's own answer now
        changed(reshapes);
      });
      return h("div", null, select("use", name, USES), given.use === "covariates" && shapeQuestions(form, name, prefix),
        ["fixed", "covariates"].includes(given.use) && leftOutOf(form, prefix, given, name));
    })),
    combinationQuestions(form));
}

function priorFields({ select, text }, given) {
  return [
    select("prior", "Prior of the variance", [["", "Weak (recommended)"], ["wishart", "Centred on a guess"], ["known", "Known"]]),
    given.prior && text("scale", given.prior === "known" ? "The variance" : "The guess", { hint: "One number, or one for each trait." }),
    given.prior === "wishart" && text("prior_df", "Degrees of belief", { placeholder: "4" }),
  ];
}

function mixedDetails(form) {
  const { answers, profiles, finished, changed } = form;
  const names = [...profiles.keys()];
  const effects = randomEffects(answers).map(([effect, given], i) => {
    const own = controls(`random-${i}`, given, changed);
    return h("div.part", null, h("h3", null, `The effect "${effectName(effect.name)}"`),
      h("div.grid", null, priorFields(own, given),
        effect.drift
          ? own.text("time_scale", "Time scale", { placeholder: "Estimated", hint: "The gap at which 37% of a lead is left. In days, for dates." })
          : own.select("distribution", "Distribution", [["normal", "Normal"], ["dirichlet", "Clusters (Dirichlet process)"]]),
        !effect.drift && given.distribution === "dirichlet" && own.text("concentration", "Concentration", { placeholder: "Estimated" }),
        !effect.by && !Array.isArray(effect.column) && [
          effect.relationship ? own.select("maternal", "Maternal effect: the dam's column", [NONE, ...names]) : own.select("within", "Separately within each", [NONE, ...names]),
          effect.relationship === "pedigree" && own.text("groups", "Unknown-parent groups", { hint: "Their codes in the pedigree." }),
        ]),
      leftOutOf(form, `random-${i}`, given, effectName(effect.name)));
  });
  const [residual, sampling] = [controls("residual", answers.residual, changed), controls("sampling", answers.sampling, changed)];
  return [
    effects,
    h("div.part", null, h("h3", null, "Residuals and corrections"),
      h("div.grid", null, residual.select("distribution", "Residuals", [["normal", "Normal"], ["t", "Student's t: resists outliers"]]),
        answers.residual.distribution === "t" && residual.text("df", "Degrees of freedom", { placeholder: "Estimated" }),
        priorFields(residual, answers.residual),
        residual.select("coefficients", "Prior of the corrections", [["", "Weak (recommended)"], ["flat", "Flat"], ["sd", "Normal, with this SD"]]),
        answers.residual.coefficients === "sd" && residual.text("sd", "SD")),
      answers.traits.filter((trait) => trait.type === "binary").length > 1 && residual.tick("correlated_binary", "Estimate residual correlations among yes/no traits")),
    h("div.part", null, h("h3", null, "Method"), h("div.grid", null,
      sampling.select("variances_from", "Quick evaluation, at the variances of", [["", "No: a full run"], ...finished.map((job) => [job.id, jobTitle(job)])]),
      sampling.select("location_update", "Update of the effects", [["", "Automatic"], ["single", "One at a time"], ["joint", "All together"]]),
      sampling.select("threshold_update", "Update of the thresholds", [["", "Automatic"], ["albert-chib", "Albert and Chib"], ["cowles", "Cowles"], ["nandram-chen", "Nandram and Chen"]]))),
  ];
}

function rankedSets({ answers: { sets }, profiles, changed }) {
  const [names, { select, text, ticks }] = [[...profiles.keys()], controls("sets", sets, changed)];
  return card("What was measured, and how were the units ranked?",
    h("div.grid", null, select("value", "Which column holds the measurement?", names),
      select("family", "What is it?", [["normal", "A measurement"], ["bernoulli", "A yes or a no"], ["poisson", "A count"]]),
      select("by", "How were they ranked?", [["rank", "By eye, within sets"], ["concomitant", "By another, cheaper number"]])),
    sets.by === "concomitant"
      ? h("div.grid", null, select("concomitant", "Which column holds that number?", names), text("at", "Report the mean at", { placeholder: "Its quartiles" }))
      : [ticks("rank", "Which columns hold the ranks? (One for each ranker)", names), text("set_size", "How many units were in each set?", { type: "number", min: 2 })]);
}

function rankedSetDetails({ answers: { sets }, changed }) {
  const labels = sets.by === "concomitant"
    ? { line_variance: "Variance of the line", curve_variance: "Variance of the curves", decay: "Decay of their correlation" }
    : { mean: "Mean of each rank", mean_covariance: "Variance of those means", covariance: "Variance of the clusters" };
  return h("div.part", null, h("h3", null, "Prior"), h("div.grid", null,
    controls("sets", sets, changed).text("concentration", "Concentration", { placeholder: "1" }),
    Object.entries(labels).map(([name, label]) => controls("sets-prior", sets.prior, changed).text(name, label, { placeholder: "From the data" }))));
}

function advanced({ answers, changed }, details) {
  const { text } = controls("sampling", answers.sampling, changed);
  const fields = [["target_ess", "Effective draws wanted", "400"], ["max_seconds", "Time limit in seconds", "3600"], ["seed", "Seed", "Random"],
    ["chains", "Chains", "4"], ["warmup", "Warm-up", "Automatic"], ["draws", "Draws of each chain", "Until converged"], ["thin", "Thinning", "1"]];
  return h("details.card", { open: answers.isUnfolded, ontoggle: (event) => (answers.isUnfolded = event.target.open) },
    h("summary", { id: "advanced" }, "Advanced: priors and sampling"), details,
    h("div.part", null, h("h3", null, "Sampling"), h("div.grid", null, fields.map(([name, label, placeholder]) => text(name, label, { placeholder, inputmode: "numeric" })))));
}
