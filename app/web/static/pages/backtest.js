import { call, get, post } from "../api.js";
import { chart } from "../charts.js";
import { action, card, count, duration, figures, fill, h, note, notes, number, percent, redraw, when } from "../dom.js";
import { clearErrors, controls, field, showError } from "../fields.js";

const hasChances = (trait) => ["rank", "ordinal", "binary"].includes(trait.type);
const isActive = (validation) => ["queued", "running"].includes(validation.status);

export async function backtestTab({ job }) {
  const [dataset, earlier] = await Promise.all([get(`/datasets/${job.dataset_id}`), get(`/jobs/${job.id}/validations`)]);
  const { traits } = job.model;
  const times = ["date", "integer", "number"].flatMap((type) => dataset.columns.filter((column) => column.type === type))
    .map((column) => column.name).filter((name) => !traits.some((trait) => trait.column === name));
  const state = { trait: (traits.find(hasChances) ?? traits[0]).name, learns: false, column: times[0] };
  const [choices, answer] = [h("div"), h("div", { "aria-live": "polite" })];
  const validations = h("div", null, earlier.items.map((validation, i) => validationCard(validation, i === 0)));
  const picker = (name, label) => field(label, h("input", { id: `later-${name}`, name, type: "file", required: name === "records" }));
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
        validations.prepend(validationCard(started, true));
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
    validations,
  ];
}

/** It follows the validation for as long as it is on the page. */
function validationCard(first, isOpen) {
  const [route, body] = [`/validations/${first.id}`, h("div")];
  const [bar, words] = [h("progress", { max: 1, "aria-label": "Progress" }), h("p", { role: "status" })];
  const title = `Learning from each day${first.request.trait ? `: ${first.request.trait}` : ""}, sent ${when(first.created_at)}`;
  const whole = h("details.card", { open: isOpen || isActive(first) }, h("summary", null, title), body);

  function draw({ status, progress, result, error }) {
    if (isActive({ status })) {
      bar.value = progress.fraction;
      return fill(words, status === "queued" ? "Waiting for a worker…" : !progress.iterations ? "Starting…"
        : `${percent(progress.fraction)} done. ${progress.seconds_left > 0 ? `About ${duration(progress.seconds_left)} left.` : "Scoring."}`);
    }
    return fill(body,
      result ? rollingResult(result) : error ? note(`The validation failed. ${error}`, "bad") : note("The validation was cancelled."),
      h("div.row", null, result && h("a.button", { href: `/v1${route}/forecasts`, download: "forecasts.csv" }, "Download each forecast"),
        action("Delete", () => call("DELETE", route).then(() => whole.remove()))));
  }
  async function follow() {
    let latest = first;
    do {
      try {
        draw((latest = await get(route, { wait: 1 })));
      } catch (problem) {
        if (problem.status && problem.status < 500) return fill(body, note(problem.message, "bad"));
        fill(words, `${problem.message} Trying again…`);
        await new Promise((resolve) => setTimeout(resolve, 3000));
      }
    } while (isActive(latest) && whole.isConnected);
  }
  fill(body, bar, words, h("div.row", null, action("Cancel", () => post(`${route}/cancel`).then(draw)), h("span.hint", null, "You may close this tab. It goes on.")));
  draw(first);
  if (isActive(first)) follow();
  return whole;
}

function rollingResult(found) {
  const { days } = found;
  const x = days.map((_, i) => i + 1);
  const each = (key) => days.map((day) => day[key]);
  const soFar = (values) => {
    let [sum, units] = [0, 0];
    return values.map((value, i) => (sum += value * days[i].n_units) / (units += days[i].n_units));
  };
  const overDays = (what, daily, total, ...more) => days.length > 1 && chart(`${what} over the ${count(days.length)} days, from ${days[0].day} to ${days.at(-1).day}. Lower is better.`,
    [{ x, y: total, name: "So far" }, { x, y: daily, name: "Each day", style: "thin" }, ...more]);
  if (found.calibration) {
    const blind = { x, y: soFar(each("log_loss_of_equal_chances")), name: "Equal chances", style: "dashed" };
    return [chanceFigures(found), h("div.pair", null, overDays("Log loss", each("log_loss"), soFar(each("log_loss")), blind), calibration(found)), notes(found.warnings)];
  }
  return [
    figures([["Typical error (RMSE)", number(found.rmse)], ["Correlation with the records", number(found.correlation, 2)],
      ["Within the 95% interval", percent(found.coverage)], ["Scored", count(found.n_units)]]),
    overDays("The typical error", each("rmse"), soFar(each("rmse").map((error) => error ** 2)).map(Math.sqrt)),
    notes(found.warnings),
  ];
}

function chanceFigures(found) {
  return figures([["Log loss (lower is better)", `${found.log_loss.toFixed(3)} ± ${found.se.toFixed(3)}`],
    ["With equal chances", found.log_loss_of_equal_chances.toFixed(3)], ["Scored", count(found.n_units)]]);
}

function calibration(found) {
  const bins = found.calibration.filter((bin) => bin.n >= Math.min(10, found.n_units)); // a handful shows only noise
  const column = (pick) => bins.map((bin) => 100 * Math.min(Math.max(pick(bin), 0), 1));
  const x = column((bin) => bin.predicted);
  return bins.length > 0 && chart("How often it came true (%), against the chance given (%). Dots near the line are good.", [
    { x, y: column((bin) => bin.observed), lower: column((bin) => bin.observed - 2 * bin.se), upper: column((bin) => bin.observed + 2 * bin.se), style: "dots" },
    { x: [0, x.at(-1)], y: [0, x.at(-1)], style: "dashed" }]);
}
