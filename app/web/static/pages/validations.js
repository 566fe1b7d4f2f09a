// A validation on the page: its progress, and then its result.

import { call, get, post } from "../api.js";
import { chart } from "../charts.js";
import { action, aligned, count, duration, figures, fill, h, note, notes, number, percent, table, when } from "../dom.js";
import { COMPILING } from "./words.js";

const isActive = (validation) => ["queued", "running"].includes(validation.status);
const decimals = (value, digits) => (value == null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−"));
const METHODS = {
  rolling: { name: () => "Learning from each day", show: rollingResult, download: "Download each forecast" },
  folds: { name: ({ folds, column }) => (column ? `The folds of ‘${column}’` : `${folds} folds`), show: foldsResult, download: "Download each forecast" },
  forward: { name: ({ column, after }) => `Without the records after ${column} ${after}`, show: forwardResult, download: "Download each individual’s values" },
};

/** It follows the validation for as long as it is on the page. */
export function validationCard(first, isOpen, isRank) {
  const [route, body, method] = [`/validations/${first.id}`, h("div"), METHODS[first.request.method]];
  const [bar, words] = [h("progress", { max: 1, "aria-label": "Progress" }), h("p", { role: "status" })];
  const title = `${method.name(first.request)}${first.request.trait ? `: ${first.request.trait}` : ""}, sent ${when(first.created_at)}`;
  const whole = h("details.card", { open: isOpen || isActive(first) }, h("summary", null, title), body);

  function draw({ status, progress, result, error }) {
    if (isActive({ status })) {
      bar.value = progress.fraction;
      return fill(words, status === "queued" ? "Waiting for a worker…" : progress.compiling ? COMPILING : !progress.iterations ? "Starting…"
        : `${percent(progress.fraction)} done. ${progress.seconds_left > 0 ? `About ${duration(progress.seconds_left)} left.` : "Scoring."}`);
    }
    return fill(body,
      result ? method.show(result, isRank) : error ? note(`The validation failed. ${error}`, "bad") : note("The validation was cancelled."),
      h("div.row", null, result && h("a.button", { href: `/v1${route}/forecasts`, download: "forecasts.csv" }, method.download),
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
    errorFigures(found),
    overDays("The typical error", each("rmse"), soFar(each("rmse").map((error) => error ** 2)).map(Math.sqrt)),
    notes(found.warnings),
  ];
}

function foldsResult(found, isRank) {
  const ability = ["Predictive ability", decimals(found.predictive_ability, 2)];
  const column = (title, cell) => ({ title, cell, kind: "number" });
  const error = found.calibration ? null : aligned(found.folds.map((fold) => fold.rmse));
  const folds = table("The scores of each fold", [
    { title: "Fold", cell: (fold) => fold.fold }, column("Left out", (fold) => count(fold.n_individuals)), column("Scored", (fold) => count(fold.n_units)),
    column("Predictive ability", (fold) => decimals(fold.predictive_ability, 2)),
    ...(found.calibration ? [column("Log loss", (fold) => decimals(fold.log_loss, 3)), column("With equal chances", (fold) => decimals(fold.log_loss_of_equal_chances, 3))]
      : [column("Correlation", (fold) => decimals(fold.correlation, 2)), column("RMSE", (fold) => error(fold.rmse)), column("Within the interval", (fold) => percent(fold.coverage))]),
  ], found.folds);
  return [
    found.calibration ? chanceFigures(found, ability) : errorFigures(found, ability),
    h("p.hint", null, found.individual ? `Each ‘${found.individual}’ was left out with all its records. ` : "Single records were left out. ",
      isRank && "Those of one event who were left out together are scored against each other. ",
      "Predictive ability is the correlation of their forecast genetic values with their records, all else being equal: it is the figure that matters for selection. ",
      "The other scores also give credit for knowing the fixed effects, such as which site yields more."),
    notes(found.warnings), folds, found.calibration && calibration(found),
  ];
}

function forwardResult(found) {
  return [
    figures([["Bias", number(found.bias, 2)], ["Dispersion", decimals(found.dispersion, 2)], ["Correlation", decimals(found.correlation, 2)], ["Young individuals", count(found.n_units)]]),
    h("p", null, found.meaning), notes(found.warnings),
  ];
}

function errorFigures(found, ...first) {
  return figures([...first, ["Correlation with the records", decimals(found.correlation, 2)], ["Typical error (RMSE)", number(found.rmse)],
    ["Within the 95% interval", percent(found.coverage)], ["Scored", count(found.n_units)]]);
}

export function chanceFigures(found, ...first) {
  return figures([...first, ["Log loss (lower is better)", `${found.log_loss.toFixed(3)} ± ${found.se.toFixed(3)}`],
    ["With equal chances", found.log_loss_of_equal_chances.toFixed(3)], ["Scored", count(found.n_units)]]);
}

export function calibration(found) {
  const bins = found.calibration.filter((bin) => bin.n >= Math.min(10, found.n_units)); // a handful shows only noise
  const column = (pick) => bins.map((bin) => 100 * Math.min(Math.max(pick(bin), 0), 1));
  const x = column((bin) => bin.predicted);
  return bins.length > 0 && chart("How often it came true (%), against the chance given (%). Dots near the line are good.", [
    { x, y: column((bin) => bin.observed), lower: column((bin) => bin.observed - 2 * bin.se), upper: column((bin) => bin.observed + 2 * bin.se), style: "dots" },
    { x: [0, x.at(-1)], y: [0, x.at(-1)], style: "dashed" }]);
}
