"""From a fit and two lists of candidates to a plan."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.decisions.index import Index
from sampler.decisions.lists import Lists
from sampler.decisions.matings.allocation import allocate
from sampler.decisions.matings.contributions import ROUNDING, Coancestry, Contributions, Plan
from sampler.decisions.matings.kinship import indicators, kinship_of
from sampler.decisions.matings.matching import UNMATED, Matching
from sampler.decisions.matings.schemas import Balance, Contribution, Mating, MatingPlan, MatingsRequest
from sampler.posterior.parents import wrong_sexes
from sampler.posterior.posterior import Scenario

MOST_PAIRS = 2_000_000
SLACK = 1e-7  # so that first cousins pass a limit of 0.0625, however their coancestry was rounded
N_NEW_TERMS = 32


def plan_matings(lists: Lists, request: MatingsRequest) -> MatingPlan:
    return _Planner(lists, request).plan()


class _Planner:
    """`_ids` holds each candidate once. `_sires` and `_dams` are positions in it, and may overlap."""

    def __init__(self, lists: Lists, request: MatingsRequest) -> None:
        self._request = request
        self._scenario = Scenario(lists.posterior, np.arange(lists.posterior.joint.n_draws), request.pedigree)
        self._warnings, parentage = self._scenario.warnings, self._scenario.parentage
        self._index = Index(lists, request, self._warnings)
        sires, dams = (self._listed(role) for role in ("sires", "dams"))
        if len(sires) * len(dams) > MOST_PAIRS:
            message = (
                f"{len(sires):,} sires by {len(dams):,} dams are over {MOST_PAIRS:,} pairs. Leave out the poorest."
            )
            raise InputError("too_many_pairs", message, "sires")
        # Sorted, so that the order of the lists decides no tie.
        self._ids = pl.concat([sires, dams]).unique().sort()
        self._sires, self._dams = (self._ids.search_sorted(own.sort()).to_numpy() for own in (sires, dams))
        self._kinship = kinship_of(lists, self._index.members, self._ids, parentage, self._warnings)
        self._draws = self._index.draws(self._scenario, self._ids)
        self._means = self._index.means(self._scenario, self._ids, self._draws)
        self._merits = self._index.direction * self._means
        self._names = self._index.particulars(self._ids)["name"]
        self._warnings += wrong_sexes(sires, dams, lists.particulars)

        self._with_sires = self._kinship.coancestries(indicators(len(self._ids), self._sires))
        self._inbreeding = self._kinship.offspring_inbreeding(self._dams, self._sires, self._with_sires[self._dams])
        self._start = self._kinship.mean_coancestry()
        self._diversity = max(1.0 - self._start, 0.0)  # by markers, pure lines with rare alleles can exceed 1

    def _listed(self, role: str) -> pl.Series:
        given, parentage = pl.Series("id", getattr(self._request, role)), self._scenario.parentage
        if len(repeated := given.filter(given.is_duplicated()).unique(maintain_order=True)):
            message = f"The {role} list {listed(repeated)} more than once. Each was counted once."
            self._warnings.append(Notice(code="repeated_candidate", message=message))
        announced = parentage["id"].to_list() if parentage is not None and self._index.levels.takes_parentage else []
        self._index.require_known(distinct := given.unique(maintain_order=True), announced, role)
        if len(groups := distinct.filter(distinct.is_in(self._index.effect.groups))):
            message = f"{listed(groups)} cannot be mated: that is a group of unknown parents. Leave it out."
            raise InputError("invalid_group", message, role)
        return distinct

    def plan(self) -> MatingPlan:
        request, allowed = self._request, self._inbreeding <= self._request.max_inbreeding + SLACK
        matching = Matching(allowed, self._most_matings(), np.argsort(-self._merits[self._dams], kind="stable"))
        mated, reasons = np.flatnonzero(matching.sires != UNMATED), dict(self._reasons(matching))
        rate = request.effective_size and 1.0 / (self._kinship.ploidy * request.effective_size)
        bound = rate and self._start + rate * self._diversity
        counts, matings, balance, frontier = matching.counts, list[Mating](), None, list[Balance]()
        if len(mated):
            merits = self._merits[self._sires]
            solver = Contributions((merits - merits.mean()) / (2 * len(mated)), self._coancestry(mated), matching)
            chosen, plans = solver.solve(np.inf if bound is None else bound)
            counts, balance, frontier = chosen.matings, self._balance(chosen), [self._balance(one) for one in plans]
            matings = self._matings(mated, allocate(self._inbreeding[mated], allowed[mated], counts))
            if bound is not None and chosen.coancestry > bound + ROUNDING:
                self._warnings.append(self._out_of_reach(balance))
        self._warnings += _reciprocals(matings)
        if reasons:
            message = f"No sire was found for {counted(len(reasons), 'dam')}: {listed(reasons)}."
            self._warnings.append(Notice(code="unmated_dams", message=message))
        order = {dam: position for position, dam in enumerate(dict.fromkeys(request.dams))}
        return MatingPlan(
            matings=sorted(matings, key=lambda mating: order[mating.dam]),
            unmated=(unmated := sorted(reasons, key=order.__getitem__)),
            reasons={dam: reasons[dam] for dam in unmated},
            contributions=self._contributions(counts),
            balance=balance,
            frontier=frontier,
            candidates_coancestry=self._start,
            max_coancestry=bound,
            weights=self._index.weights,
            direction=self._index.direction,
            warnings=self._warnings,
        )

    def _most_matings(self) -> Ints:
        most, sires = self._request.max_matings, self._ids.gather(self._sires)
        if not isinstance(most, dict):
            return np.full(len(sires), len(self._dams) if most is None else most)
        if strangers := sorted(most.keys() - set(sires)):
            message = f"`max_matings` names {listed(strangers)}, but the sires do not. Write the ids the same in both."
            raise InputError("unknown_level", message, "max_matings")
        return np.array([most.get(sire, len(self._dams)) for sire in sires])

    def _reasons(self, matching: Matching) -> Iterator[tuple[str, Notice]]:
        for dam in np.flatnonzero(matching.sires == UNMATED).tolist():
            code, message = "sires_full", "Each sire that she may have is fully booked with better dams."
            if not matching.allowed[dam].any():
                sire = self._ids[int(self._sires[self._inbreeding[dam].argmin()])]
                least = f"{100 * self._inbreeding[dam].min():.3g}%, with '{sire}'"
                code, message = "too_related", f"Every sire is too closely related. The least inbreeding is {least}."
            yield self._ids[int(self._dams[dam])], Notice(code=code, message=message)

    def _coancestry(self, mated: Ints) -> Coancestry:
        """Each mating gives either parent 1 / (2·matings) of the genes."""
        dams, scale = self._dams[mated], 0.25 / len(mated) ** 2
        among_dams = self._kinship.coancestries(np.isin(np.arange(len(self._ids)), dams)[:, None] * 1.0)[dams].sum()
        among_sires = 0.5 * (self._with_sires[self._sires] + self._with_sires[self._sires].T)
        return Coancestry(scale * among_sires, scale * self._with_sires[dams].sum(axis=0), scale * among_dams)

    def _balance(self, plan: Plan) -> Balance:
        rise = plan.coancestry - self._start
        size = self._diversity / (self._kinship.ploidy * rise) if rise > ROUNDING else None
        n_sires = int(np.count_nonzero(plan.matings))
        gain = plan.merit if abs(plan.merit) > ROUNDING * np.abs(self._merits).max() else 0.0
        return Balance(gain=gain, coancestry=plan.coancestry, effective_size=size, n_sires=n_sires)

    def _out_of_reach(self, nearest: Balance) -> Notice:
        assert nearest.effective_size is not None
        message = (
            f"These candidates cannot give an effective size of {self._request.effective_size:g}. The plan has the "
            f"nearest, {np.floor(10 * nearest.effective_size) / 10:,g}, and so puts diversity before any gain. Add "
            "more sires, or less related ones, or ask for a smaller size."
        )
        return Notice(code="effective_size_not_met", message=message)

    def _contributions(self, counts: Ints) -> list[Contribution]:
        order, total = np.lexsort((-self._merits[self._sires], -counts)), max(counts.sum(), 1)
        return [
            Contribution(
                sire=self._ids[one], name=self._names[one], index=self._means[one], n_matings=n, share=n / total
            )
            for one, n in zip(self._sires[order].tolist(), counts[order].tolist(), strict=True)
        ]

    def _matings(self, mated: Ints, chosen: Ints) -> list[Mating]:
        """An offspring is its parents' mean, whose errors are correlated, plus a Mendelian sampling term."""
        sires, dams, gametes = self._sires[chosen], self._dams[mated], self._kinship.gamete_variances
        mendelian, (centres, variance) = np.maximum(gametes[sires] + gametes[dams], 0.0), self._new_terms()
        means = 0.5 * (self._means[sires] + self._means[dams]) + np.sqrt(mendelian) * centres.mean()
        draws = 0.5 * (self._draws[sires] + self._draws[dams]) + np.sqrt(mendelian, dtype="f4")[:, None] * centres
        sds = np.sqrt(draws.var(axis=1, ddof=1) + mendelian * variance) if draws.shape[1] > 1 else None
        columns = {"sire": self._ids.gather(sires), "dam": self._ids.gather(dams), "mean": means, "sd": sds}
        names = {"sire_name": self._names.gather(sires), "dam_name": self._names.gather(dams)}
        rows = pl.DataFrame({**columns, **names, "inbreeding": self._inbreeding[mated, chosen]}).to_dicts()
        return [Mating(**row) for row in rows]

    def _new_terms(self) -> tuple[Floats, float]:
        """Of a standardised term's index: its mean in each draw, and its variance about that."""
        effect, by_component = self._index.members[0], self._index.component_weights
        components, weights = list(by_component), np.array(list(by_component.values()))
        if self._index.effect.concentration:  # a Dirichlet process is not centred, nor as wide as its base
            sampler = self._scenario.levels_of(effect, components)
            terms = np.array([weights @ sampler.new_term() for _ in range(N_NEW_TERMS)])
            return terms.mean(axis=0), float(terms.var(axis=0).mean())
        covariance = self._scenario.dispersion.covariances[effect].mean(axis=0)[np.ix_(components, components)]
        return np.zeros(1, "f4"), float(weights @ covariance @ weights)


def _reciprocals(matings: list[Mating]) -> list[Notice]:
    pairs = {(one.dam, one.sire) for one in matings}
    if not (twice := sorted(f"{dam} × {sire}" for dam, sire in pairs if dam < sire and (sire, dam) in pairs)):
        return []
    message = f"These crosses are planned in both directions, and count twice: {listed(twice, 5)}."
    return [Notice(code="reciprocal_crosses", message=message)]
