from dataclasses import replace

import pandas as pd
import pytest

import transeq
from tests.report import samples
from transeq.errors import Fault, InputError
from transeq.progress import Update
from transeq.report import limit_words, terminal, words
from transeq.report.answer import described
from transeq.vi.driver import Record


def summary_of(result, capsys):
    terminal.print_summary(result, "out")
    return " ".join(capsys.readouterr().out.split())


def test_the_summary_gives_status_totals_binding_limits_and_place(capsys):
    said = summary_of(samples.roads(units={"cost": "min"}), capsys)
    assert "Solved." in said and said.endswith("The results are in out")
    assert "600 trips travel at a total cost of 6,300 min, or 10.5 min a trip. Of 610 trips read, 10 stay" in said
    assert "bridge <= 300 2.5" in said and "quay" not in said


def test_an_infeasible_run_is_explained(capsys):
    said = summary_of(samples.infeasible(samples.roads()), capsys)
    assert "must go unserved is 40 trips. The limit to blame is bridge." in said
    assert "bridge 300 45" in said


def test_a_run_that_stopped_early_does_not_pass_for_an_answer(capsys):
    result = samples.roads()
    stopped = replace(result, summary=result.summary | {"status": "not-converged", "reason": "Raise time_limit."})
    assert "Not converged. Raise time_limit. These figures are the best of 2 iterations" in summary_of(stopped, capsys)


def test_users_text_is_neither_markup_nor_control_codes(capsys):
    name = samples.AWKWARD[3]
    terminal.print_summary(replace(samples.roads(limit=name), notices=[name]), None)
    terminal.print_faults(InputError(Fault("is wrong", file=name), count=3))
    printed = capsys.readouterr()
    assert "\x1b" not in printed.out + printed.err
    assert printed.out.count(r"[bold]:car:\x1b[2J") == 3
    assert printed.err == "Error: [bold]:car:\\x1b[2J: is wrong.\n... and 2 more.\n"


@pytest.mark.parametrize("terminal_attached", [False, True])
def test_progress_shows_on_standard_error(capsys, monkeypatch, terminal_attached):
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal_attached)))
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(terminal, "SECONDS_BETWEEN_LOG_LINES", 0.0)
    with terminal.live_progress(quiet=False) as progress:
        progress("Compiling.")
        progress(Record(12, 3.0, 1e-3, 0.0, 0.0))
    printed = capsys.readouterr()
    assert "Compiling." in printed.err and "Iteration 12  gap 1.0e-03" in printed.err and not printed.out


@pytest.mark.parametrize("terminal_attached", [False, True])
def test_an_update_gives_way_to_the_next(capsys, monkeypatch, terminal_attached):
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal_attached)))
    monkeypatch.setenv("TERM", "xterm")
    with terminal.live_progress(quiet=False) as progress:
        progress(Update("Writing [b]: 1%"))
        monkeypatch.setattr(terminal, "SECONDS_BETWEEN_LOG_LINES", 0.0)
        progress(Update("Writing [b]: 2%"))
    printed = capsys.readouterr().err
    assert "Writing [b]: 2%" in printed and (terminal_attached or "1%" not in printed)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (1200.0, "1,200"),
        (1234567.8, "1,234,568"),
        (2.50004, "2.5"),
        (-0.012345, "-0.01235"),
        (3e-9, "3e-09"),
    ],
)
def test_amounts_read_as_a_person_writes_them(value, text):
    assert words.amount(value) == text


@pytest.mark.parametrize(
    ("given", "columns", "ending"),
    [
        ({}, {}, "is held to 300 veh/h by a queue of 2.5 min a vehicle."),
        ({}, {"toll": 0.5, "revenue": 150.0}, "A toll of 0.5 EUR would do the same, and raise 150 EUR."),
        ({"enforced_by": "charge"}, {"revenue": 750.0}, "a toll of 2.5 EUR a vehicle. That would raise 750 EUR."),
        ({"weight": "length"}, {}, "is held to 300 by a queue of 2.5 min for each unit that it counts."),
        ({}, {"sense": ">="}, "is held up to 300 veh/h by a subsidy of 2.5 min a vehicle."),
        ({}, {"excess": 20.0}, "exceeds its soft limit of 300 veh/h by 20, at a queue of 2.5 min a vehicle."),
        ({}, {"shared_with": "quay"}, "It shares one price with quay, and the split is a convention."),
    ],
)
def test_a_limit_is_told_in_the_planners_terms(given, columns, ending):
    result = samples.roads(units={"flow": "veh/h", "cost": "min", "money": "EUR"})
    result = replace(result, scenario=result.scenario | {"constraints": [{"name": "bridge", **given}]})
    assert limit_words.sentence(described(result), result.constraints.iloc[0].to_dict() | columns).endswith(ending)


@pytest.mark.parametrize(
    ("units", "total"),
    [({"cost": "EUR"}, "70 EUR."), ({"cost": "EUR/t"}, "70."), ({"cost": "EUR/t", "money": "kEUR"}, "70 kEUR.")],
)
def test_a_total_is_not_given_the_unit_of_a_price(units, total):
    assert words.account(samples.freight(units=units))[0].endswith(f"over 2 links, at a transport cost of {total}")


def test_a_narrow_terminal_does_not_break_a_name(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    terminal.print_summary(
        replace(samples.roads(limit="capacity[Woerden-Breukelen]"), summary=samples.roads().summary), None
    )
    assert "capacity[Woerden-Breukelen]" in capsys.readouterr().out


def test_the_verdict_leads_with_the_residuals():
    told = "Gap 1.0e-10, violation 0, complementarity 1.0e-12, after 2 iterations in 0.25 s (method: newton)."
    assert words.verdict(samples.roads()) == told


def shipped(demand, ends=("Mill", "Town"), **settings):
    links = pd.DataFrame({"from": [ends[0]], "to": [ends[1]], "cost": 2})
    supply = pd.DataFrame({"node": ["Mill"], "quantity": 20})
    return repr(transeq.transportation(links, supply, pd.DataFrame(demand, columns=["node", "quantity"]), **settings))


def test_goods_used_at_home_are_not_said_to_be_shipped():
    assert "Of 10 units used, 4 are delivered over 1 link, at a transport cost of 8." in shipped(
        [("Mill", 6), ("Town", 4)]
    )
    assert "6 units are used where they are made, and nothing is shipped." in shipped([("Mill", 6)])


def test_a_lane_entered_backwards_is_not_blamed_on_a_limit():
    assert "No route brings goods to Town." in shipped([("Town", 4)], ends=("Town", "Mill"))
    assert "The limit to blame is supply[Mill]." in shipped([("Town", 30)])


def test_a_penalty_is_not_called_a_tariff():
    assert "Tariffs and penalties raise 15." in shipped(
        [("Town", 4)], constraints=[{"name": "soft", "max": 1, "penalty": 5}]
    )


def test_a_limit_that_an_unfinished_run_breaks_is_not_said_to_hold(capsys):
    result = samples.roads()
    limits = result.constraints.assign(value=[450.0, 200], slack=[-150.0, 700])
    stopped = replace(result, summary=result.summary | {"status": "not-converged"}, constraints=limits)
    said = summary_of(stopped, capsys)
    assert "1 limit of 2 is not yet met." in said and "bridge 450 <= 300" in said
    assert "bridge is at 450, and does not yet meet its limit of 300." in stopped._repr_html_()
