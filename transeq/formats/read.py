"""From a scenario's sources to checked tables: read the format, name the columns, check the cells, apply the dialect."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from transeq.errors import Findings, InputError
from transeq.formats.cells import convert
from transeq.formats.delimited import read_delimited
from transeq.formats.headers import match
from transeq.formats.request import Request
from transeq.formats.text import to_utf8
from transeq.formats.tntp import is_tntp, read_tntp
from transeq.tables.columns import Layout
from transeq.tables.data import NetworkData
from transeq.tables.source import TableSource
from transeq.tables.table import Table
import pandas as pd


@dataclass(frozen=True)
class Inputs:
    """The tables by key, and the SHA-256 of every file that was read, by absolute path."""

    tables: dict[str, Table]
    hashes: dict[str, str]


def read_tables(sources: Mapping[str, tuple[TableSource, Layout]], data: NetworkData, findings: Findings) -> Inputs:
    """Read every source. Faults in cells go to `findings`; if a table cannot be used at all, all faults are raised."""
    inputs = Inputs({}, {})
    for key, (source, layout) in sources.items():
        request = Request(source, layout, Path(source.file).name if source.file else key, findings, inputs.hashes)
        try:
            if source.file is None:
                raw = request.raw(source.content.set_axis(range(1, len(source.content) + 1)))
            else:
                text = to_utf8(request.read(), source.encoding, request.notice)
                raw = read_tntp(text, request) if is_tntp(text, request) else read_delimited(text, request)
            headers, faults = match(list(raw.frame.columns), request, layout)
            if faults:
                raise InputError(faults)
            frame = raw.frame.rename(columns={their: ours for ours, their in headers.items()})
            table = convert(replace(raw, frame=frame, headers=headers), request)
            if layout.name == "links" and "link_id" not in table:
                table.frame.insert(0, "link_id", pd.RangeIndex(1, len(table) + 1).astype("str"))
            inputs.tables[key] = table
        except InputError as error:
            findings.add(*(replace(fault, file=fault.file or request.name) for fault in error.faults))
    if len(inputs.tables) < len(sources):
        findings.raise_faults()
    return inputs
