"""Time transeq's commodity models beside other open solvers, check every answer, and print a Markdown table.

    python benchmarks/freight.py                          # every row at full size; the peers take many minutes
    python benchmarks/freight.py --size 200 quadratic linear

Each measurement is made in a fresh process, to a tolerance of 1e-8. transeq is timed by its summary's `seconds.solve`,
which includes making the result tables; the whole call, from DataFrames with text ids, is shown beside it. A peer that
is not installed is left out, and one that runs out of time gives a ratio of "at least". The exit status is 1 if one of
transeq's answers failed its check; a missed target is only shown. Linux only.
"""

import argparse
import sys
from importlib.util import find_spec

from commodity import trials
from commodity.peers import PEERS, TOLERANCE
from commodity.trials import apart

# The checks scale their errors in their own way, so they allow a little more than the solvers' tolerance.
ALLOWED = 10 * TOLERANCE


class Table:
    """Prints each line as it is measured."""

    def __init__(self, options):
        self.options, self.failed = options, False
        print("| work | transeq | peer | ratio | target |\n|---|---|---|---|---|")

    def line(self, work, ours, theirs, ratio, target, met):
        print(f"| {work} | {ours} | {theirs} | {ratio} | {target}: {'met' if met else 'missed'} |", flush=True)

    def fastest(self, trial, *arguments, limit=None):
        """A short trial is repeated."""
        runs = [apart(trial, *arguments, limit=limit)]
        while runs[-1] and runs[-1].seconds < 10 and len(runs) < self.options.repeats:
            runs.append(apart(trial, *arguments, limit=limit))
        return min(filter(None, runs), default=None)

    def ours(self, trial, *arguments):
        found = self.fastest(trial, *arguments)
        self.failed |= not found.error <= ALLOWED
        verdict = f"error {found.error:.0e}" + ("" if found.error <= ALLOWED else ", FAILED")
        return found, f"{found.seconds:.2f} s ({found.whole:.2f} s in all), {found.gibibytes:.2f} GiB, {verdict}"

    def race(self, linear, targets):
        size, seed, limit = self.options.size, self.options.seed, self.options.peer_limit
        work = f"Example 4.2, {size} x {size}, {'linear' if linear else 'quadratic'}"
        ours, shown = self.ours(trials.ours, size, seed, linear)
        self.line(work, shown, "", "", "under 2 GiB", ours.gibibytes < 2)
        for name, target in targets.items():
            if name not in self.options.peers or not find_spec(name):
                continue
            peer = self.fastest(trials.peer, name, size, seed, linear, limit=limit)
            ratio = (peer.seconds if peer else limit) / ours.seconds
            if peer:
                error = max(peer.error, abs(peer.objective / ours.objective - 1))
                theirs, times = f"{name}: {peer.seconds:.2f} s, error {error:.0e}", f"{ratio:.1f}"
            else:
                theirs, times = f"{name}: unfinished after {limit:.0f} s", f"at least {ratio:.1f}"
            self.line(work, f"{ours.seconds:.2f} s", theirs, times, f"{target} or more", ratio >= target)

    def quadratic(self):
        self.race(False, {"piqp": 50, "clarabel": 1, "osqp": 1})

    def linear(self):
        self.race(True, {"ortools": 5})

    def markets(self):
        markets = self.options.size // 5
        ours, shown = self.ours(trials.world, markets, 10, self.options.seed)
        self.line(f"{markets} markets x 10 commodities", shown, "", "", "under 60 s", ours.whole < 60)

    def growth(self):
        sizes = self.options.size, round(self.options.size * 10**0.5)
        for linear in (False, True):
            (small, _), (large, shown) = (self.ours(trials.ours, size, self.options.seed, linear) for size in sizes)
            time, memory = large.whole / small.whole, large.gibibytes / small.gibibytes
            work = f"Example 4.2, {sizes[1]} x {sizes[1]}, {'linear' if linear else 'quadratic'}"
            base = f"itself at {sizes[0]} x {sizes[0]}: {small.whole:.2f} s in all, {small.gibibytes:.2f} GiB"
            self.line(work, shown, base, f"time {time:.1f}, memory {memory:.1f}", "15 or less", max(time, memory) <= 15)

    def files(self):
        ours, theirs = apart(trials.files, self.options.size, self.options.seed)
        for work, mine, other in zip(("read and check", "write the results of"), ours, theirs, strict=True):
            work = f"{work} {self.options.size**2:,} rows of CSV"
            self.line(
                work, f"{mine:.2f} s", f"pandas: {other:.2f} s", f"{mine / other:.1f}", "5 or less", mine <= 5 * other
            )


ROWS = {row.__name__: row for row in (Table.quadratic, Table.linear, Table.markets, Table.growth, Table.files)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default all")
    add("--size", type=int, default=1000, help="suppliers and markets of Example 4.2; `markets` has a fifth (1000)")
    add("--seed", type=int, default=1, help="of the generated problems (1)")
    add("--peers", type=lambda text: text.split(","), default=list(PEERS), help=f"some of {','.join(PEERS)}")
    add("--peer-limit", type=float, default=600.0, help="seconds for each peer's process (600)")
    add("--repeats", type=int, default=3, help="the most runs of each short measurement; the fastest counts (3)")
    options = parser.parse_args()
    if unknown := [name for name in options.rows if name not in ROWS] + [p for p in options.peers if p not in PEERS]:
        parser.error(f"no row or peer is named {', '.join(unknown)}")
    table = Table(options)
    for name in options.rows or ROWS:
        ROWS[name](table)
    return int(table.failed)


if __name__ == "__main__":
    sys.exit(main())
