import { get, post } from "../api.js";
import { traceChart } from "../charts.js";
import { action, card, count, duration, fill, h, heading, link, note, notes, percent, steps } from "../dom.js";
import { inPlainWords } from "../wording.js";
import { backtestTab } from "./backtest.js";
import { candidatesTab } from "./candidates.js";
import { changesTab } from "./changes.js";
import { clustersTab } from "./clusters.js";
import { downloadsTab } from "./downloads.js";
import { effectsTab } from "./effects.js";
import { isActive, jobTitle } from "./home.js";
import { markersTab } from "./markers.js";
import { matingsTab } from "./matings.js";
import { genomicEffects } from "./new-genotypes.js";
import { overviewTab } from "./overview.js";
import { renameButton } from "./renaming.js";
import { reportTab } from "./report.js";
import { seasonTab } from "./season.js";
import { selectionTab } from "./selection.js";
import { inherited } from "./shortlist.js";
import { trendTab } from "./trend.js";
import { unsettled } from "./unsettled.js";
import { whatIfTab } from "./what-if.js";
import { COMPILING, plainName } from "./words.js";

export async function jobPage(context, id, tab = "") {
  const job = await get(`/jobs/${id}`);
  const title = heading(jobTitle(job), [link(`#/datasets/${job.dataset_id}`, "The data"), " · ", link(`#/datasets/${job.dataset_id}/model`, "Fit another model")],
    renameButton(`/jobs/${id}`, jobTitle(job), context.reload));
  const state = isActive(job) ? progress(context, job) : job.status !== "succeeded" && stopped(context, job);
  if (!job.has_results) return [steps("Fit"), title, state, notes(job.warnings)];

  const [summary, { items: names }] = await Promise.all([get(`/jobs/${id}/summary`), get(`/jobs/${id}/effects`)]);
  const [isMixed, isGenomic] = [job.model.kind === "mixed", genomicEffects(job).length > 0];
  const tabs = [
    ["", "Overview", overviewTab, true],
    ["effects", "Breeding values", effectsTab, names.length > 0],
    ["changes", "Changes", changesTab, job.model.random?.length > 0],
    ["trend", "Trend", trendTab, job.model.random?.length > 0],
    ["selection", "Selection", selectionTab, job.model.random?.length > 0 && job.sampling.method !== "mode"],
    ["matings", "Matings", matingsTab, inherited(job).length > 0],
    ["candidates", "Candidates", candidatesTab, isGenomic],
    ["markers", "Markers", markersTab, isGenomic],
    ["what-if", "What if", whatIfTab, isMixed],
    ["clusters", "Clusters", clustersTab, isMixed && job.model.random.some((effect) => effect.concentration && names.includes(effect.name))],
    ["backtest", "Backtest", backtestTab, isMixed],
    ["season", "Add a season", seasonTab, true],
    ["report", "Report", reportTab, true],
    ["downloads", "Downloads", downloadsTab, true],
  ].filter((entry) => entry[3]);
  const current = tabs.find(([key]) => key === tab) ?? tabs[0];
  return [
    title,
    state,
    h("nav.tabs", { "aria-label": "Results" }, tabs.map(([key, label]) =>
      h("a", { href: `#/jobs/${id}${key && `/${key}`}`, "aria-current": key === current[0] && "page" }, label))),
    current[0] && unsettled(job, context.reload), // the overview has its verdict
    await current[2]({ job, summary, names, reload: context.reload }),
  ];
}

function stopped({ reload }, job) {
  return card(null, job.status === "failed" ? note(`The fit failed. ${inPlainWords({ message: job.error })}`, "bad") : note("The fit was cancelled. What it had done is kept."),
    h("div.row", null, action("Go on from where it stopped", () => post(`/jobs/${job.id}/extend`).then(reload), "button.primary")));
}

function outlook({ progress: { seconds_left, ess }, sampling }) {
  if (!(seconds_left > 0)) return "Checking the results.";
  if (sampling.draws) return `About ${duration(seconds_left)} left.`;
  if (ess == null) return `Perhaps ${duration(seconds_left)} left: the first check of the draws will tell.`;
  const reached = ess < sampling.target_ess ? `${count(Math.floor(ess))} of the ${count(sampling.target_ess)} effective draws wanted` : "enough effective draws, but the chains did not yet agree";
  return `About ${duration(seconds_left)} left. The last check found ${reached}.`;
}

function progress({ reload, isShown }, first) {
  const [bar, words, traces] = [h("progress", { max: 1, "aria-label": "Progress" }), h("p", { role: "status" }), h("div.pair")];
  const [stop, stopError] = action("Stop, and show what there is", () => post(`/jobs/${first.id}/stop`).then(reload));
  const ifStopped = h("p.hint");
  function draw(job) {
    const { fraction, iterations, compiling } = job.progress;
    if (compiling && !fraction) bar.removeAttribute("value"); // it then moves to and fro
    else bar.value = fraction;
    stop.hidden = job.stop_asked || job.sampling.method === "mode";
    const isWarmingUp = iterations < job.sampling.chains * job.sampling.warmup;
    fill(ifStopped, !stop.hidden && (isWarmingUp ? "It is still warming up and has kept nothing yet, so stopping now gives only a very rough first look." : "If you stop, you see the results so far."),
      " If you cancel, you see none. You can run it further later. You may also close this tab: the fit goes on.");
    fill(words, job.stop_asked ? "Stopping, and gathering the results…" : job.status === "queued" ? "Waiting for a worker…"
      : compiling ? COMPILING : !iterations ? "Starting…" : `${percent(fraction)} done. ${outlook(job)}`);
  }
  async function follow() {
    while (isShown()) {
      try {
        const job = await get(`/jobs/${first.id}`, { wait: 1 });
        if (!isActive(job)) return isShown() && reload();
        draw(job);
        const found = first.has_results ? [] : await get(`/jobs/${job.id}/traces`);
        if (found.length) fill(traces, found.map((trace) => traceChart(`${plainName(trace.name, job.model)}, one line for each chain`, trace.chains)));
      } catch (problem) {
        if (problem.status && problem.status < 500) return isShown() && reload();
        fill(words, `${problem.message} Trying again…`);
        await new Promise((resolve) => setTimeout(resolve, 3000));
      }
    }
  }
  draw(first);
  follow();
  return card(first.has_results ? "Running further. The earlier results are below." : "Fitting", bar, words, traces,
    h("div.row", null, stop, stopError, action("Cancel", () => post(`/jobs/${first.id}/cancel`).then(reload))), ifStopped);
}
