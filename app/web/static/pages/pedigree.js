// A dataset's pedigree in figures, with its inbreeding at the ploidy that the reader picks.

import { get } from "../api.js";
import { count, figures, fill, h, latest, percent, redraw } from "../dom.js";
import { clearErrors, controls, showError } from "../fields.js";

const PLOIDIES = [[2, "Diploids"], [4, "Tetraploids"], [6, "Hexaploids"], [8, "Octoploids"], [10, "Decaploids"], [12, "Dodecaploids"]];

const shown = (pedigree) => figures([["Individuals", count(pedigree.n_individuals)], ["With no known parent", count(pedigree.n_founders)],
  ["Inbred", count(pedigree.n_inbred)], ["Highest inbreeding", percent(pedigree.max_inbreeding)]]);

export function pedigreeFigures(dataset) {
  const choice = { ploidy: 2, doubleReduction: "0" };
  const [holder, form] = [h("div", null, shown(dataset.pedigree)), h("div.grid")];
  const refresh = latest(async (isCurrent) => {
    clearErrors();
    const chance = choice.ploidy > 2 ? Number(choice.doubleReduction.replace(",", ".")) : 0;
    if (!(chance >= 0 && chance <= 1)) return showError("pedigree-doubleReduction", "Give a chance from 0 to 1, such as 0.05.");
    const found = await get(`/datasets/${dataset.id}`, { ploidy: choice.ploidy, double_reduction: chance })
      .catch((problem) => void showError("pedigree-ploidy", problem.message));
    return found && isCurrent() && fill(holder, shown(found.pedigree));
  });
  const { select, text } = controls("pedigree", choice, (reshapes) => {
    if (reshapes) draw();
    refresh();
  });
  const draw = () => redraw(form, select("ploidy", "Inbreeding as", PLOIDIES),
    choice.ploidy > 2 && text("doubleReduction", "Double reduction", { inputmode: "decimal" }));
  draw();
  return [holder, form];
}
