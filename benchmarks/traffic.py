"""Time transeq's traffic assignment beside other open solvers, check every answer, and print a Markdown table.

    python benchmarks/traffic.py --data TNTP_FOLDER --tap-b BINARY winnipeg chicago

Each solver gets the same input and gap. transeq is timed by its summary's `seconds.solve`, in a fresh process that
has loaded its kernels; memory is that process's peak. Start-up, reading and writing count, for transeq and for the
peer, only in the rows `command` and `first-run`. Short runs are repeated, and the fastest counts.
A peer that is not given is left out, and one that runs out of time gives a ratio of "at least".
The exit status is 1 if a row broke or an answer failed its check; a missed target is only shown. Linux only.
"""

import sys

from assignment.command import build_parser, existing, print_table
from assignment.rows import ROWS


def main() -> int:
    parser = build_parser(__doc__, ROWS)
    add = parser.add_argument
    add("--cases", type=existing, help="the folder of the tight and linear cases, each with its scenario.toml")
    add("--alm-greedy", type=existing, help="a binary of github.com/junxie016/Open-TNM; see assignment/peers.py")
    return print_table(parser.parse_args(), lambda row, bench: ROWS[row](bench))


if __name__ == "__main__":
    sys.exit(main())
