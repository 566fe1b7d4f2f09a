"""A sire for each dam, among the pairs that are allowed. It says which numbers of matings can be had at all."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Ints, Mask

UNMATED, UNREACHED = -1, -1


class Matching:
    """A mating passes from one sire to another along a chain, in which each hands a dam on to the next."""

    def __init__(self, allowed: Mask, most: Ints, order: Ints) -> None:
        """`allowed` is dams × sires. As many dams are mated as can be, and the earlier in `order` go first."""
        self.allowed, self.most = allowed, most
        self.sires: Ints = np.full(len(allowed), UNMATED)
        self.counts: Ints = np.zeros(len(most), np.int64)
        self._takes = np.zeros((len(most), len(most)), np.int32)  # how many of a row's dams a column could take
        for dam in order.tolist():
            if not (has_room := self.counts < most).any():
                break
            before = self._chains(allowed[dam], has_room)
            if len(ends := np.flatnonzero(has_room & (before != UNREACHED))):
                first = self._hand_on(before, int(ends[self.counts[ends].argmin()]))
                self._give(np.array([dam]), first)

    def receivers(self, donor: int, wanted: int) -> Mask:
        """Sires to whom the donor can pass a mating: all of them, unless the one `wanted` is among them."""
        everyone = np.arange(len(self.most))
        return self._chains(everyone == donor, everyone == wanted) != UNREACHED

    def all_receivers(self, donors: Ints) -> Mask:
        """Donors × sires. The donors must be all who have a mating."""
        steps = (self._takes[donors] > 0).astype(np.float32)
        reached = steps[:, donors]
        while not np.array_equal(further := (reached @ reached > 0).astype(np.float32), reached):
            reached = further
        return reached @ steps > 0

    def transfer(self, donor: int, wanted: Mask, amounts: Ints) -> bool:
        """Pass matings to the nearest of the sires `wanted`: at least one, and at most his amount."""
        before = self._chains(np.arange(len(wanted)) == donor, wanted)
        if len(ends := np.flatnonzero(wanted & (before != UNREACHED))):
            self._hand_on(before, int(ends[0]), int(amounts[ends[0]]))
        return bool(len(ends))

    def change_to(self, counts: Ints) -> None:
        """They must be numbers that this matching has had, or could have."""
        while (excess := self.counts - counts).any():
            donor = int(excess.argmax())
            passed = self.transfer(donor, excess < 0, np.minimum(excess[donor], -excess))
            assert passed

    def _chains(self, first: Mask, wanted: Mask) -> Ints:
        """Who comes before each sire in a shortest chain from the `first`, searched until one is `wanted`."""
        before, latest = np.where(first, np.arange(len(first)), UNREACHED), np.flatnonzero(first)
        while len(latest) and not wanted[latest].any():
            takes = self._takes[latest] * (before == UNREACHED)
            reached = np.flatnonzero(takes.any(axis=0))
            before[reached], latest = latest[takes[:, reached].argmax(axis=0)], reached
        return before

    def _hand_on(self, before: Ints, sire: int, amount: int = 1) -> int:
        """Along the chain that ends at this sire. Returns the one at its start."""
        links = []
        while (giver := int(before[sire])) != sire:
            links.append((giver, sire))
            amount, sire = min(amount, self._takes[giver, sire]), giver
        for giver, taker in links:
            dams = np.flatnonzero(self.sires == giver)
            dams = dams[self.allowed[dams, taker]][:amount]
            self._takes[giver] -= self.allowed[dams].sum(axis=0)
            self.counts[giver] -= amount
            self._give(dams, taker)
        return sire

    def _give(self, dams: Ints, sire: int) -> None:
        self.sires[dams] = sire
        self._takes[sire] += self.allowed[dams].sum(axis=0)
        self.counts[sire] += len(dams)
