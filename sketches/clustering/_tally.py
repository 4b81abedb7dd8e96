"""The exact net weight of each site, for as long as there are few."""

from typing import NamedTuple

import numpy as np

from streamgauge.sketches._jit import Ints, kernel
from streamgauge.sketches.clustering._grid import Sites, mix, pick


class Tally(NamedTuple):
    """Distinct sites with weights other than zero. Its arrays are never written to."""

    sites: Sites
    amounts: Ints

    def plus(self, sites: Sites, amounts: Ints) -> "Tally":
        sites = np.concatenate([self.sites, sites])
        amounts = np.concatenate([self.amounts, amounts])
        _gather(sites, amounts, np.full(2 * len(sites), -1, np.int32))
        live = np.flatnonzero(amounts)
        return Tally(sites.take(live, axis=0), amounts[live])

    def ordered(self) -> "Tally":
        order = np.lexsort(self.sites.T[::-1])
        return Tally(self.sites[order], self.amounts[order])


@kernel
def _gather(sites: Sites, amounts: Ints, firsts: Sites) -> None:
    """Move the amount of every repeated site to its first row, through a hash table of rows."""
    for row in range(len(sites)):
        code = np.uint64(0)
        for axis in range(sites.shape[1]):
            code = mix(code, sites[row, axis] + 1)
        place = pick(code, len(firsts))
        while firsts[place] >= 0:
            same = True
            for axis in range(sites.shape[1]):
                same &= sites[firsts[place], axis] == sites[row, axis]
            if same:
                amounts[firsts[place]] += amounts[row]
                amounts[row] = 0
                break
            place = place + 1 if place + 1 < len(firsts) else 0
        else:
            firsts[place] = row
