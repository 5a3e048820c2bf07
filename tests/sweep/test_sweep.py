import os
import signal
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest

import transeq
from tests.sweep import costs
from transeq.cli import main
from transeq.scenario.examples import write_example
from transeq.verify import verify

BOUND = "constraints.depot.max"


def sweep(scenario, vary=(), **keywords):
    """The table, and the labels of the runs that were made and not reused."""
    lines = []
    table = transeq.sweep(
        scenario, vary, out=scenario.parent / "out", progress=lines.append, **{"workers": 1} | keywords
    )
    return table, sorted(line.split()[1][:-1] for line in lines if "unchanged" not in line)


def test_the_command_on_a_pool_gives_each_run_its_own_answer(mills, tmp_path):
    grid = ["--vary", f"{BOUND}=100:500:200", "--vary", "data.link_edits.rail-north.cost=4,5"]
    assert main(["sweep", str(mills), *grid, "--workers", "2"]) == 0
    out = mills.parent / "results/scenario-sweep"
    rows = pd.read_csv(out / "sweep.csv").to_dict("records")
    assert len(rows) == 6
    for row in rows:
        alone = transeq.run(mills, overrides={key: row[key] for key in (BOUND, "data.link_edits.rail-north.cost")})
        assert row["objective"] == pytest.approx(alone.summary["objective"])
        assert row["multiplier[depot]"] == pytest.approx(
            alone.constraints.set_index("name")["multiplier"]["depot"], abs=1e-6
        )
        assert verify(out / "runs" / row["run"]).passed
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_neighbours_start_from_each_other_and_pass_over_an_infeasible_run(tmp_path):
    scenario = write_example("traffic", tmp_path)
    limits = {"output.formats": ["csv"], "data.link_edits.new-bridge.max_flow": 1200}
    table, _ = sweep(scenario, {"constraints.old-bridge.max": [700, 500, 900, 1000, -1]}, overrides=limits)
    assert list(table["status"])[:4] == ["solved", "infeasible", "solved", "solved"]
    assert table["shortfall"][1] == pytest.approx(100)
    assert table.loc[1, ["total_cost", "multiplier[old-bridge]"]].isna().all()
    runs = [transeq.load_results(tmp_path / "out/runs" / run) for run in table["run"][[0, 2, 3]]]
    assert [any(notice.code == "warm-start" for notice in run.notices) for run in runs] == [True, False, True]


def test_a_failed_run_is_a_row(mills, capsys):
    out = mills.parent / "out"
    assert main(["sweep", str(mills), "--vary", "data.demand=gone.csv,demand.csv", "--workers=1", f"--out={out}"]) == 4
    table = pd.read_csv(out / "sweep.csv")
    assert list(table["status"]) == ["failed", "solved"]
    assert "there is no file" in table["reason"][0]
    assert "there is no file" in capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments",
    [[], ["--vary", "constraints.depo.max=1,2"], ["--variant", "x"], ["--vary", 'constraints.depot.links=["x"]']],
)
def test_nothing_is_written_if_no_run_can_be_made(mills, arguments):
    assert main(["sweep", str(mills), *arguments]) == 2
    assert not (mills.parent / "results").exists()


def test_only_what_a_change_affects_is_run_again(mills):
    other = mills.with_name("more.csv")
    other.write_text(mills.with_name("demand.csv").read_text())
    mills.write_text(
        mills.read_text() + '[variants.more]\ndata.demand = "more.csv"\n[variants."=tight"]\n' + f"{BOUND} = 90"
    )
    first, made = sweep(mills)
    assert len(made) == 3
    again, made = sweep(mills)
    assert made == []
    pd.testing.assert_frame_equal(first, again)
    assert "'=tight" in (mills.parent / "out/sweep.csv").read_text()

    other.write_text(other.read_text().replace("180", "190"))
    table, made = sweep(mills)
    assert (made, list(table["quantity"].round())) == (["variant=more"], [560, 570, 560])
    mills.write_text(mills.read_text().replace("max = 250", "max = 260"))
    assert sweep(mills)[1] == ["variant=base", "variant=more"]
    (mills.parent / "out/runs" / table["run"][0] / "state.npz").unlink()
    assert sweep(mills)[1] == ["variant=base"]


def test_an_interrupted_sweep_resumes(mills):
    def interrupt(line):
        if line.startswith("2/"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        transeq.sweep(mills, f"{BOUND}=100:400:100", out=mills.parent / "out", workers=1, progress=interrupt)
    assert sorted(pd.read_csv(mills.parent / "out/sweep.csv")["status"]) == ["pending", "pending", "solved", "solved"]
    table, made = sweep(mills, f"{BOUND}=100:400:100")
    assert (len(made), set(table["status"])) == (2, {"solved"})


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
@pytest.mark.parametrize(("sign", "send"), [("SIGINT", "killpg"), ("SIGTERM", "kill"), ("SIGKILL", "kill")])
def test_a_stopped_command_leaves_no_process_and_resumes(mills, sign, send):
    vary = f"{BOUND}=100:250:10"
    command = [sys.executable, "-m", "transeq", "sweep", mills, "--vary", vary, "--workers=2", "--out=out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen(command, cwd=mills.parent, text=True, start_new_session=True, **pipes)
    assert "solved" in process.stdout.readline()
    getattr(os, send)(process.pid, getattr(signal, sign))
    errors = process.communicate(timeout=30)[1]  # The pipes close only once the workers are gone too.
    assert sign == "SIGKILL" or (process.returncode, errors) == (130, "Interrupted.\n")
    table, made = sweep(mills, vary)
    assert set(table["status"]) == {"solved"}
    assert 0 < len(made) < len(table)


def test_the_users_files_are_kept(mills):
    (out := mills.parent / "out").mkdir()
    (out / "sweep.csv").write_text("mine")
    with pytest.raises(transeq.InputError, match="is in the way"):
        sweep(mills, {BOUND: [100]})
    (out / "sweep.csv").rename(out / "mine.csv")
    sweep(mills, {BOUND: [100]})
    (out / "sweep.csv").write_text("edited")
    sweep(mills, {BOUND: [100]})
    assert [(out / name).read_text() for name in ("mine.csv", "sweep.edited-1.csv")] == ["mine", "edited"]


def test_a_process_that_dies_costs_one_row(mills, tmp_path):
    fatal = {"cost": partial(costs.fatal_once, tmp_path / "mark")}
    table, _ = sweep(mills, {BOUND: [100, 200, 300]}, overrides=fatal, workers=2)
    assert list(table["status"]) == ["solved", "failed", "solved"]


def test_a_function_that_cannot_be_sent_is_refused(mills):
    with pytest.raises(transeq.InputError, match="workers=1"):
        sweep(mills, {BOUND: [100, 200]}, overrides={"cost": lambda flows: flows}, workers=2)


def test_a_script_without_a_main_guard_is_told_so(mills):
    script = mills.with_name("script.py")
    script.write_text(f"import transeq\ntranseq.sweep('scenario.toml', '{BOUND}=1,2', out='out', workers=2)")
    ran = subprocess.run([sys.executable, script], cwd=mills.parent, capture_output=True, text=True)
    assert "call sweep under `if __name__" in ran.stderr.splitlines()[-1]
