import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import tnrec
from tnrec.datasets import Sample
from tnrec.suite.damage import Condition, shuffled
from tnrec.suite.planner import ExperimentRequest, plans_for

MANUAL = Path(__file__).parents[2] / "docs" / "experiments.md"


def test_a_score_is_that_of_the_method_on_the_seeded_damage(lab):
    lab.reproduce()
    photo = np.load("photos/a.npy").astype(float)
    seed = Condition("entries", 0.3).seed_for("a", 0)
    mask = tnrec.corruption.sampling_mask(photo.shape, 0.3, seed=seed)
    expected = 10 * np.log10(255**2 / np.mean((photo * ~mask) ** 2))
    assert float(lab.scores()["a", "0.3", "mine:zeros"]) == pytest.approx(expected, abs=1e-10)


def test_the_summary_is_tidy_and_holds_the_means(lab):
    rows = json.loads(lab.reproduce("--format", "json").stdout)
    assert list(rows[0]) == [
        *("dataset", "rate", "method", "n", "psnr", "ssim", "seconds", "cpu_seconds")
    ]
    assert len(rows) == len(lab.rows("tnrec-out/tiny.csv")) == 4
    for row in rows:
        runs = [float(lab.scores()[name, str(row["rate"]), row["method"]]) for name in "abc"]
        assert (row["n"], row["psnr"]) == (3, pytest.approx(np.mean(runs)))


def test_scores_do_not_depend_on_the_limit_the_levels_or_the_other_rows(lab):
    lab.reproduce()
    lab.use("mine.py:vandal", "mine.py:mean")
    lab.reproduce("--limit", 2, "--rate", "0.6", "--out", "part")
    part = {run: score for run, score in lab.scores("part").items() if run[2] == "mine:mean"}
    assert [run[0] for run in part] == shuffled("abc", 0)[:2]
    assert part.items() <= lab.scores().items()


def test_the_seed_changes_the_damage(lab):
    lab.reproduce()
    lab.reproduce("--seed", 1, "--out", "other")
    assert not lab.scores().items() & lab.scores("other").items()


def test_a_shared_start_gives_the_answer_of_a_lone_call(lab):
    lab.use("t-tnn", "lrtc-mcp", "lrtc-scad", extra="[options]\nlrtc-scad = { gamma = 5 }")
    lab.reproduce("--limit", 1, "--rate", 0.6)
    start, _, scad = lab.rows()
    photo = np.load(f"photos/{scad['sample']}.npy")
    condition = Condition("entries", 0.6)
    damaged = condition.apply(
        Sample("", photo, 255, "photo"), condition.seed_for(scad["sample"], 0)
    )
    alone = tnrec.complete(*damaged, method="lrtc-scad", gamma=5, data_range=255)
    expected = tnrec.metrics.psnr(photo, alone.estimate.clip(0, 255), data_range=255)
    assert float(scad["psnr"]) == pytest.approx(expected, abs=1e-9)
    assert int(scad["iterations"]) == alone.iterations
    assert all(float(scad[time]) > float(start[time]) for time in ("seconds", "cpu_seconds"))


def test_a_failing_run_is_marked_stops_no_other_and_is_tried_again(lab):
    lab.use("mine.py:zeros", "mine.py:picky")
    result = lab.reproduce(status=1)
    assert "RuntimeError: unlucky" in result.stderr
    assert len(re.findall(r"\d\*", result.stdout)) == 5
    assert "Incomplete: 10 of 12" in lab.read("tiny.tex")
    assert "unlucky" in lab.read("tiny.md")
    summary = [(row["n"], row["missing"]) for row in lab.rows("tnrec-out/tiny.csv")]
    assert summary == [("3", "0"), ("2", "1")] * 2

    lab.calls()
    Path("mended").touch()
    assert "*" not in lab.reproduce().stdout
    assert lab.calls() == 2


@pytest.mark.parametrize(
    ("function", "cause"), [("transposed", "returned 3 x 16 x"), ("not_a_number", "NaN")]
)
def test_a_wrong_answer_is_a_failure(lab, function, cause):
    result = lab.reproduce("--method", f"mine.py:{function}", "--limit", 1, status=1)
    assert cause in result.stderr
    assert re.search(rf"mine:{function} +failed", result.stdout)


def test_a_function_gets_its_options_and_the_range_it_asks_for(lab):
    lab.use("mine.py:zeros", "mine.py:scaled", extra='[options]\n"mine.py:scaled" = { share = 0 }')
    lab.reproduce("--limit", 1, "--rate", 0.5)
    zeros, scaled = lab.rows()
    assert zeros["psnr"] == scaled["psnr"]


def test_a_function_can_be_named_by_its_module(lab):
    Path("mine.py").rename("my_solvers.py")
    lab.use("my_solvers:mean")
    assert "my_solvers:mean" in lab.reproduce().stdout


def test_each_method_runs_under_the_damage_that_it_repairs(lab):
    lab.use("biharmonic", "median-3", "mine.py:untouched", extra="pixels = [0.5]\nuniform = [0.2]")
    lab.reproduce("--limit", 1, "--rate", 0.4)
    assert [(row["damage"], row["rate"], row["pn"], row["method"]) for row in lab.rows()] == [
        ("entries", "0.4", "", "biharmonic"),
        ("pixels", "0.4", "", "biharmonic"),
        ("uniform", "", "0.2", "median-3"),
        ("uniform", "", "0.2", "mine:untouched"),
    ]


def test_absent_data_gives_a_stand_in_that_is_named_everywhere(lab):
    Path("quick.py").write_text("def nothing(data):\n    return data\n")
    result = lab.tnrec(
        "reproduce", "table3", "--method", "median-3,quick.py:nothing", "--pn", 0.1, "--jobs", 1
    )
    assert "tnrec reproduce table3 --download" in result.stderr.splitlines()[0]
    for text in (" ".join(result.stdout.split()), lab.read("table3.md"), lab.read("table3.tex")):
        assert "Indian Pines cube; 1 sample" in text
        assert "not the paper's data set" in text
    assert lab.rows("tnrec-out/table3.csv")[0]["dataset"] == "bundled-cube"


def test_the_papers_values_stand_only_beside_the_papers_data(lab):
    from imageio.v3 import imwrite

    Path("bsd/images/val").mkdir(parents=True)
    imwrite("bsd/images/val/101085.jpg", np.load("photos/a.npy"))
    arguments = ("reproduce", "table1", "--method", "t-tnn", "--rate", "0.2,0.5", "--jobs", 1)
    lab.tnrec(*arguments, "--data-dir", "bsd")
    ours = float(lab.rows("tnrec-out/table1.csv")[0]["psnr"])
    report = lab.read("table1.md")
    assert re.search(rf"{ours:.2f} \| +25\.30 \| +{re.escape(f'{ours - 25.3:+.2f}')} \|", report)
    assert "This is a subset: the paper's protocol has 200 samples" in report

    Path("photos").rename("bsd500")
    lab.tnrec(*arguments, "--dataset", "./bsd500", "--limit", 1)
    assert "Paper" not in lab.read("table1.md")
    assert "not the paper's data set" in lab.read("table1.md")


def test_download_fetches_only_when_asked(lab, monkeypatch):
    def fetch(name, *, data_dir):
        raise OSError(f"asked for {name}")

    monkeypatch.setattr(tnrec.datasets, "fetch", fetch)
    lab.tnrec("reproduce", "table2", "--no-run")
    assert "asked for ns2002" in lab.tnrec("reproduce", "table2", "--download", status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tabel1", "did you mean 'table1'"),
        ("table1 --dataset cave", "tnrec data fetch cave"),
        ("table1 --data-dir photos", "BSDS500 was not found"),
        ("table1 --method t-tnnn", "did you mean 't-tnn'"),
        ("table1 --method trpca", "a method of rpca"),
        ("table1 --rate 20", "write 0.2"),
        ("table1 --pn 0.2", "set with --rate"),
        ("table1 --method nowhere.py:f", "no file nowhere.py"),
        ("table1 --method ~no-such-user.py:f", "no file ~no-such-user.py"),
        ("table1 --method builtins:max", "wrap it in a Python function"),
        ("all --method ALL,t-tnnn", "unknown method 't-tnnn'"),
        ("table1 --method mine.py", "file.py:function"),
        ("table1 --method mine.py:absent", "no function 'absent'"),
        ("table1 --method no_such_module:f", "cannot import no_such_module"),
        ("table1 --method mine.py:untouched", "untouched(data, mask)"),
        ("table1 --jobs 2 --scheduler nonsense://", "give only one"),
    ],
)
def test_a_wrong_command_is_refused_before_any_work(lab, arguments, message):
    assert message in lab.tnrec("reproduce", *arguments.split(), status=2).stderr
    assert not Path("tnrec-out").exists()


def test_all_gives_each_experiment_the_methods_of_its_task(lab):
    arguments = ("--dataset", "photos", "--limit", 1, "--rate", 0.5, "--jobs", 1)
    result = lab.tnrec("reproduce", "all", "--method", "biharmonic", *arguments, "--format", "json")
    assert [row["experiment"] for row in json.loads(result.stdout)] == [
        "table1",
        "table2",
        "figure3",
    ]
    assert Path("tnrec-out/figure3.png").read_bytes().startswith(b"\x89PNG")
    assert Path("tnrec-out/figure3.pdf").read_bytes().startswith(b"%PDF")


def planned_rows(experiment, *methods):
    plans = plans_for(
        ExperimentRequest(experiment, dataset="photos", limit=1, methods=methods), print
    )
    return {
        source: [each.name for plan in parts for each in plan.methods]
        for source, parts in plans.items()
    }


def test_a_function_joins_the_papers_rows_only_if_no_other_method_is_named(lab):
    rows = planned_rows("all", "t-tnn", "mine.py:untouched")
    assert (rows["table1"], rows["table3"]) == (["t-tnn"], ["mine:untouched"])
    rows = planned_rows("all", "mine.py:untouched")
    assert {"trpca", "trpca-mcp", "mine:untouched"} <= set(rows["table3"])


def test_the_files_options_count_in_telling_which_part_a_function_suits(lab):
    Path("shrink.py").write_text("def by(data, share):\n    return share * data\n")
    Path("parts.toml").write_text("""
        format = 1
        dataset = "photos"
        [[parts]]
        name = "gaps"
        methods = ["t-tnn", "halrtc"]
        damage.entries = [0.5]
        [[parts]]
        name = "noise"
        methods = ["trpca", "shrink.py:by"]
        options."shrink.py:by".share = 0.9
        damage.uniform = [0.1]
    """)
    rows = planned_rows("parts.toml", "t-tnn", "./shrink.py:by")["parts.toml"]
    assert (rows[0], rows[-1], "trpca" in rows) == ("t-tnn", "shrink:by", False)


def test_the_manuals_own_method_and_experiment_run(lab):
    blocks = {"toml": re.findall(r"```toml\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[0]}
    method = MANUAL.with_name("your-method.md").read_text("utf-8")
    blocks["python"] = re.findall(r"```python\n(.*?)```", method, re.DOTALL)[0]
    assert len(blocks["python"].splitlines()) <= 10
    Path("mine.py").write_text(blocks["python"])
    Path("tiny.toml").write_text(blocks["toml"])
    lab.reproduce("--dataset", "photos")
    assert {row["method"] for row in lab.rows()} == {"t-tnn", "lrtc-mcp", "mine:smooth"}
    assert tomllib.loads(blocks["toml"])["claims"][0]["says"] in lab.read("tiny.md")
    assert "mine:smooth - lrtc-mcp" in lab.read("tiny.md")


def test_a_function_can_have_printed_values_and_be_a_beyond_row(lab):
    more = 'beyond = ["mine.py:mean"]\npaper."mine.py:mean".psnr = [77.25, 88.25]'
    lab.write_experiment(', "mine.py:mean"]', f"]\n{more}")
    assert "Beyond the paper:" in lab.reproduce("--beyond", "--limit", 1).stdout
    assert re.search(r"mine:mean .* 88\.25", lab.read("tiny.md"))
