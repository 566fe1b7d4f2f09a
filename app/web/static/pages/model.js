import { get, post, session } from "../api.js";
import { action, card, count, duration, fill, h, heading, latest, link, note, redraw, steps } from "../dom.js";
import { clearErrors, showError } from "../fields.js";
import { effectName } from "../wording.js";
import { doubtNote, overruledNote } from "./doubts.js";
import { traitNames } from "./home.js";
import { initialAnswers, request } from "./model-answers.js";
import { questions } from "./model-questions.js";
import { termControl } from "./model-term-questions.js";
import { noTerms } from "./model-terms.js";
import { modelInWords } from "./words.js";

export async function modelPage({ isShown }, id) {
  const dataset = await get(`/datasets/${id}`);
  const [kept, proposed] = [restored(dataset), (trait) => get(`/datasets/${id}/proposal`, trait ? { trait } : {})];
  const [proposal, jobs] = await Promise.all([proposed(kept?.suggestedFor), get("/jobs", { status: "succeeded" })]);
  const answersOf = (one) => initialAnswers(one, `${dataset.name ?? "Data"}: ${traitNames(one.model)}`.slice(0, 200));
  const answers = kept ?? answersOf(proposal);
  const profiles = new Map(proposal.columns.map((column) => [column.name, column]));
  const [holder, checks, script] = [h("form", { onsubmit: (event) => event.preventDefault() }), h("div", { "aria-live": "polite" }), h("div")];
  const body = () => request(answers, id, profiles);
  const finished = jobs.items.filter((job) => job.model.traits && job.sampling.method === "gibbs");
  const start = action("Start the fit", async () => {
    location.hash = `#/jobs/${(await post("/jobs", body())).id}`;
  }, "button.primary");

  const check = latest(async (isCurrent) => {
    const found = await post("/jobs/check", body()).catch((problem) => problem);
    if (!isCurrent() || !isShown()) return;
    clearErrors();
    start[0].disabled = found instanceof Error;
    const doubt = (notice, stops) => doubtNote(notice, form, body().model, stops);
    fill(checks, found instanceof Error ? doubt(found.errors?.[0], true) ?? refusal(found, answers, profiles) : preview(found, id, doubt), overruledNote(form));
  }, 300);

  function changed(reshapes) {
    if (reshapes) redraw(holder, questions(form));
    remember(id, answers);
    const text = JSON.stringify(body(), null, 2);
    const key = session.csrf_token ? ' -H "Authorization: Bearer $RANKMERIT_KEY"' : "";
    const curl = `curl ${location.origin}/v1/jobs${key} -H 'Content-Type: application/json' -d '${JSON.stringify(body()).replaceAll("'", "'\\''")}'`;
    fill(script, h("pre", null, text), h("pre", null, curl));
    check();
  }
  async function suggest(trait) {
    form.proposal = await proposed(trait);
    Object.assign(answers, answersOf(form.proposal), { suggestedFor: trait });
    changed(true);
  }
  const form = { answers, profiles, dataset, changed, proposal, suggest, finished };
  fill(checks, h("p.muted", null, "Checking…"));
  changed(true);
  return [
    steps("Model"),
    heading("Set up the model", "These answers are suggested by the records. Change what is wrong."),
    h("div.split", null,
      h("div", null, holder, h("details.card", null, h("summary", null, "The same as JSON and curl"), script)),
      h("aside", null, card("Before the fit", checks, h("div.row", null, start)))),
  ];
}

// The answers are kept in the browser, so that a closed tab or a second model does not begin from nothing.
function remember(id, answers) {
  localStorage.setItem(`answers/${id}`, JSON.stringify({ ...answers, uses: [...answers.uses], effects: [...answers.effects] }));
}

/** Data that extend others begin with the answers for those. */
function restored(dataset) {
  const [own, inherited] = [dataset.id, dataset.extends].map((id) => JSON.parse(localStorage.getItem(`answers/${id}`)));
  const kept = own ?? (inherited && { ...inherited, name: dataset.name });
  const unused = dataset.columns.map(({ name }) => [name, { use: "" }]);
  return kept && { terms: noTerms(), combinations: [], ...kept, individual: { ploidy: 2, markers: { tune: true }, ...kept.individual }, uses: new Map([...unused, ...kept.uses]), effects: new Map(kept.effects) };
}

function preview({ used, left_out, warnings, estimate, model, in_words }, datasetId, doubt) {
  const traits = used.traits.map((trait) => `${trait.name}: ${count(trait.n_records)} records${trait.n_events ? ` in ${count(trait.n_events)} events` : ""}.`);
  const levels = used.terms.filter((term) => term.kind === "random").map((term) => `${effectName(term.name)} (${count(term.n_levels)})`);
  const confounded = warnings.filter((warning) => warning.code === "confounded_effects");
  const others = warnings.filter((warning) => !confounded.includes(warning) && !left_out.some((one) => one.message === warning.message));
  return [
    confounded.map((warning) => doubt(warning)),
    note([traits.join(" "), levels.length > 0 && ` Rated: ${levels.join(", ")}.`], !confounded.length && "good"),
    in_words.length > 0 && modelInWords(in_words),
    [...left_out, ...others].map((warning) => doubt(warning) ?? note(warning.message)),
    model.random?.some((effect) => effect.markers) && h("p", null, link(`#/datasets/${datasetId}`, "The quality report of the genotypes")),
    h("p.hint", null, `Roughly ${duration(estimate.cpu_seconds)} of computing, shared among the workers, and ${count(estimate.memory_mb)} MB for each.`),
  ];
}

/** Puts the message beside the question that it is about, where one can be found. */
function refusal(problem, answers, profiles) {
  const { code, location } = problem.errors?.[0] ?? {};
  const [place, names] = [location ?? "", [...profiles.keys()]];
  const column = /column '(.*)'$/.exec(place)?.[1] ?? place;
  const trait = answers.traits.findIndex((one) => one.column === column);
  const unanswered = trait >= 0 && code === "unknown_code" && Object.keys(profiles.get(column).codes).filter((one) => !answers.traits[trait].codes[one]);
  if (unanswered?.length) {
    unanswered.forEach((one) => showError(`trait-${trait}-code-${one}`, "Choose what this means."));
    return note(`Say what ${unanswered.join(", ")} ${unanswered.length > 1 ? "mean" : "means"}.`, "bad");
  }
  const [, part, index, key] = /^model\.(traits|random)\.(\d+)\.(?:prior\.)?(\w+)/.exec(place) ?? [];
  const message = key === "event" ? "Tick the column that names the event."
    : /\.\d+\.traits$/.test(place) ? "A correction or an effect is left out of every trait. Untick one, or do not use it." : problem.message;
  const candidates = [
    /markers\.\w+$/.test(place) && `markers-${place.split(".").at(-1)}`,
    /(^|\.)(ploidy|double_reduction)$/.test(place) && `individual-${place.split(".").at(-1)}`,
    code === "order_too_high" && `column-${names.indexOf(column)}-shape`,
    part === "random" && place.includes(".time_scale") && `random-${index}-time_scale`,
    termControl(answers, code, place, column),
    part && `${part.replace("traits", "trait")}-${index}-${key.replace("value", "scale").replace(/^df$/, "prior_df")}`,
    place.replace(/^model\.(residual)?\.?/, (_, own) => (own ? "residual-" : "sets-")).replace(".", "-"),
    trait >= 0 && `trait-${trait}-${/categor/.test(code) ? "categories" : "column"}`,
    `column-${names.indexOf(column)}-use`,
    ["empty_model", "similar_ids", "ids_do_not_match"].includes(code) && "individual-column",
  ];
  candidates.find((candidate) => candidate && showError(candidate, message));
  return note(message, "bad");
}
