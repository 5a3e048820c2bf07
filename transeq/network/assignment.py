"""All the flows of a model, by origin."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from transeq.arrays import Floats
from transeq.network import bushes as kernels
from transeq.network.bushes import Bushes
from transeq.network.router import Block, Router


@dataclass(frozen=True)
class Assignment:
    """The bushes of each of the router's blocks, each pair's `trips`, and the `flows` that follow on each element.

    It never changes; each step gives a new one.
    """

    router: Router
    blocks: list[Bushes]
    trips: Floats
    flows: Floats

    @classmethod
    def of(cls, router: Router, blocks: list[Bushes], trips: Floats, block_flows: list[Floats] | None = None) -> Self:
        """`block_flows` are each block's flows on the arcs, if they are known."""

        def load(block: Block, bushes: Bushes) -> Floats:
            return kernels.load(router.graph.arcs, block.pairs, trips[block.span], bushes)

        arc_flows = np.zeros(router.element.shape)
        for block, flow in zip(router.blocks, block_flows or router.map(load, blocks), strict=True):
            arc_flows[block.group] += flow
        return cls(router, blocks, trips, router.on_elements(arc_flows, trips))

    def means(self, values: Floats, group: int | None = None) -> Floats:
        """For each pair, the sum of the elements' values along its routes, as a mean over its trips. No route: NaN.

        If a `group` is given, only its own pairs are set.
        """
        return self._sums(values, only_main=False, group=group)

    def main_sums(self, values: Floats) -> Floats:
        """For each pair, the sum of the elements' values along its main route, which is in use. No route: NaN."""
        return self._sums(values, only_main=True)

    def _sums(self, values: Floats, only_main: bool, group: int | None = None) -> Floats:
        router = self.router
        on_arcs = router.on_arcs(values)
        sums = np.empty(len(self.trips))

        def add_up(block: Block, bushes: Bushes) -> None:
            if group in (None, block.group):
                own = sums[block.span]
                kernels.sum_along(router.graph.arcs, block.pairs, bushes, on_arcs[block.group], only_main, own)

        router.map(add_up, self.blocks)
        return sums
