"""Time transeq at an agency's size and under many hard limits, check every answer, and print a Markdown table.

    python benchmarks/agency.py --data TNTP_FOLDER --work FOLDER regional gold-coast

The regional rows put invented trips on real or invented roads. They time the whole command, with no table by pair, and
give it in passes: a pass is scipy's Dijkstra from every zone for one class, timed before and after. Memory is the
command's peak. `peers` gives the model of one class to TAP-B and AequilibraE too, which are timed by their own clocks.
The other rows time the call `transeq.run`, with its kernels loaded, against a plainer solve of the same model.
Warm starts are timed by traffic.py.
The exit status is 1 if a row broke or an answer failed its check; a missed target is only shown. Linux only.
"""

import sys
from pathlib import Path

from assignment.agency.rows import ROWS
from assignment.agency.store import Store
from assignment.command import build_parser, print_table


def main() -> int:
    parser = build_parser(__doc__, ROWS)
    parser.add_argument(
        "--work", type=Path, required=True, help="where models are made and reused, with their last results and logs"
    )
    arguments = parser.parse_args()
    return print_table(arguments, lambda row, bench: ROWS[row](Store(bench, arguments.work.absolute())))


if __name__ == "__main__":
    sys.exit(main())
