import { call, get, post } from "../api.js";
import { card, fill, h, notes, redraw } from "../dom.js";
import { clearErrors, controls, field, showError } from "../fields.js";
import { genotypesField } from "./new-genotypes.js";
import { calibration, chanceFigures, validationCard } from "./validations.js";

const MOST_FOLDS = 100;
const hasChances = (trait) => ["rank", "ordinal", "binary"].includes(trait.type);

export async function backtestTab({ job }) {
  const [dataset, earlier] = await Promise.all([get(`/datasets/${job.dataset_id}`), get(`/jobs/${job.id}/validations`)]);
  const { traits } = job.model;
  const taken = [...traits, ...job.model.random.filter((effect) => effect.relationship || effect.role)].map(({ column }) => column);
  const isTimely = ({ name, type }) => type === "date" || /date|day|year|season/i.test(name);
  const times = ["date", "integer", "number"].flatMap((type) => dataset.columns.filter((column) => column.type === type))
    .sort((one, other) => isTimely(other) - isTimely(one)).map((column) => column.name).filter((name) => !taken.includes(name));
  const cardOf = (validation, isOpen) => validationCard(validation, isOpen, (traits.find(({ name }) => name === validation.request.trait) ?? traits[0]).type === "rank");
  const validations = h("div", null, earlier.items.map((validation, i) => cardOf(validation, i === 0)));
  function show(validation) {
    validations.prepend(cardOf(validation, true));
    validations.firstChild.scrollIntoView({ block: "nearest" });
  }
  return [refitForm(job, dataset, times, show), laterForm(job, times, show), validations];
}

/** The two ways that take later records: a backtest, and a rolling validation. */
function laterForm(job, times, show) {
  const { traits } = job.model;
  const state = { trait: (traits.find(hasChances) ?? traits[0]).name, learns: false, column: times[0] };
  const [choices, answer] = [h("div"), h("div", { "aria-live": "polite" })];
  const picker = (name, label) => field(label, h("input", { id: `later-${name}`, name, type: "file", required: name === "records" }));
  const genotypes = job.model.random.some((effect) => effect.markers) && genotypesField("later-genotypes", "Genotypes of newcomers (optional)", { name: "genotypes" });
  const mustLearn = () => !hasChances(traits.find((trait) => trait.name === state.trait)); // a backtest scores only chances
  const learns = () => state.learns || mustLearn();

  function drawChoices() {
    const make = controls("later", state, (reshapes) => reshapes && drawChoices());
    const label = "The column that gives the day";
    redraw(choices,
      traits.length > 1 && h("div.grid", null, make.select("trait", "Trait", traits.map((trait) => trait.name))),
      !mustLearn() && make.tick("learns", "Learn from each day"),
      h("p.hint", null, learns() ? "Each day is forecast from all that came before it, as it would be in use. This may take some minutes."
        : "Without it, all the later records are forecast from the fit as it stands, in seconds."),
      !learns() && genotypes,
      learns() && h("div.grid", null, times.length ? make.select("column", label, times, "Dates, or numbers such as years.") : make.text("column", label, { required: true })));
  }

  async function onsubmit(event) {
    event.preventDefault();
    clearErrors();
    const [button, files, { trait, column }, isRolling] = [event.target.querySelector("button"), new FormData(event.target), state, learns()];
    button.disabled = true;
    fill(answer, h("p.muted", null, isRolling ? "Checking the records…" : "Scoring…"));
    try {
      files.set("name", files.get("records").name.slice(0, 200));
      const later = await post("/datasets", files);
      const discard = () => call("DELETE", `/datasets/${later.id}`);
      if (isRolling) {
        const started = await post(`/jobs/${job.id}/validations`, { method: "rolling", dataset_id: later.id, column, trait })
          .catch((problem) => discard().finally(() => Promise.reject(problem)));
        fill(answer);
        show(started);
      } else {
        const found = await post(`/jobs/${job.id}/backtest`, { dataset_id: later.id, trait }).finally(discard);
        fill(answer, card("Score", chanceFigures(found), calibration(found)), notes(found.warnings));
      }
    } catch (problem) {
      fill(answer);
      showError("later-records", problem.message);
    }
    button.disabled = false;
  }
  drawChoices();
  return [
    h("form.card", { onsubmit }, h("h2", null, "Would it have been right?"), h("p.hint", null, "Send records from after those that were fitted, with the same columns."),
      h("div.grid", null, picker("records", "Later records"), picker("pedigree", "Pedigree of newcomers (optional)")), choices,
      h("button.primary", null, "Score the predictions")),
    answer,
  ];
}

/** The two ways that need no new files: folds, and forward in time. */
function refitForm(job, dataset, times, show) {
  const { traits, random } = job.model;
  const ofFolds = dataset.columns.filter(({ name, n_distinct, n_missing }) => n_distinct + (n_missing > 0) > 1 && n_distinct <= MOST_FOLDS && !traits.some((trait) => trait.column === name));
  const ways = [["dealt", "Individuals, in random folds"], ofFolds.length > 0 && ["named", "Individuals, in the folds of a column"],
    times.length > 0 && random.some((effect) => effect.relationship) && ["forward", "The records after a date"]].filter(Boolean);
  const state = { way: "dealt", folds: "5", named: ofFolds.find(({ name }) => /fold/i.test(name))?.name, after: "" };
  const choices = h("div");

  function drawChoices() {
    const make = controls("refit", state, (reshapes) => reshapes && drawChoices());
    redraw(choices,
      h("div.grid", null, make.select("way", "Leave out", ways),
        state.way === "dealt" && make.text("folds", "Number of folds", { type: "number", min: 2, max: MOST_FOLDS, required: true }),
        state.way === "named" && make.select("named", "The column of folds", ofFolds.map(({ name }) => name)),
        state.way === "forward" ? [make.select("time", "The column of dates or years", times), make.text("after", "The last to keep", { required: true, hint: "Such as 2024-03-01, or 2021." })]
          : make.select("individual", "Who is an individual", [["", "As in the model"], ...dataset.columns.map(({ name }) => name)]),
        traits.length > 1 && make.select("trait", "The trait to score", traits.map((trait) => trait.name))),
      h("p.hint", null, state.way === "forward" ? "The model is fitted again without them, and the young individuals’ values are compared with those that they have now."
        : "The model is fitted again for each fold, and forecasts those left out from their relatives alone, as the pedigree or the markers show them."));
  }

  async function onsubmit(event) {
    event.preventDefault();
    clearErrors();
    const button = event.target.querySelector("button");
    const folds = { method: "folds", individual: state.individual || undefined };
    const request = { dealt: { ...folds, folds: Number(state.folds) }, named: { ...folds, column: state.named }, forward: { method: "forward", column: state.time, after: state.after } }[state.way];
    button.disabled = true;
    await post(`/jobs/${job.id}/validations`, { ...request, trait: state.trait }).then(show, (problem) => showError("refit", problem.message));
    button.disabled = false;
  }
  drawChoices();
  return h("form.card", { onsubmit }, h("h2", null, "How well does it judge those without records?"), choices,
    h("p.error", { id: "refit-error", role: "alert" }), h("button.primary", null, "Leave out and forecast"));
}
