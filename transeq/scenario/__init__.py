"""The scenario file: its schema, and how it is read, overridden and checked."""

from transeq.scenario.document import ScenarioLike
from transeq.scenario.load import load
from transeq.scenario.overrides import Overrides
from transeq.scenario.schema import Scenario, json_schema, resolved

__all__ = ["Overrides", "Scenario", "ScenarioLike", "json_schema", "load", "resolved"]
