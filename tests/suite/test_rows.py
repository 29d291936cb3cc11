"""Rows, sweeps and the other keys of an experiment file, as far as the plan."""

import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tnrec import InputError
from tnrec.suite.planner import ExperimentRequest, plans_for

from .conftest import write_keys

MANUAL = Path(__file__).parents[2] / "docs" / "experiments.md"
SYNTHETIC = "dataset = { shape = [6, 6, 4], kind = 'tucker', rank = %s }"


def plan_of(*lines, **request):
    write_keys(*lines)
    return plans_for(ExperimentRequest("tiny.toml", **request), print)["tiny.toml"][0]


def rows_of(*rows, lines=(), **request):
    plan = plan_of(f"methods = [{', '.join(rows)}]", *lines, **request)
    return {spec.label: spec.options for spec in plan.methods}


def test_the_manuals_files_make_the_runs_that_it_says(lab):
    Path("mine.py").write_text("def smooth(data, mask): return data")
    counts = []
    for text in re.findall(r"```toml\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1:]:
        Path("tiny.toml").write_text(text)
        (plan,) = plans_for(ExperimentRequest("tiny.toml"), print)["tiny.toml"]
        counts.append(len({run.key for run in plan.runs}))
    assert counts == [40, 8]


def test_sweeps_give_their_product(lab):
    row = "{ method = 'lrtc-mcp', label = 'M', gamma = [5, 9], outer_steps = [1, 2], tol = 0.1 }"
    assert rows_of(row) == {
        f"M (gamma={gamma}, outer_steps={n})": {"gamma": gamma, "outer_steps": n, "tol": 0.1}
        for gamma in (5, 9)
        for n in (1, 2)
    }


def test_a_list_valued_option_is_swept_by_a_list_of_lists(lab):
    def values(method, option, text):
        return [each[option] for each in rows_of(f"{{method='{method}',{option}={text}}}").values()]

    assert values("halrtc", "weights", "[1, 1, 0.001]") == [[1, 1, 0.001]]
    assert values("halrtc", "weights", "[[1, 1, 0], [0, 1, 1]]") == [[1, 1, 0], [0, 1, 1]]
    assert values("mine.py:scaled", "share", "[1, 2]") == [1, 2]
    assert values("mine.py:scaled", "share", "[[1, 2]]") == [[1, 2]]
    shared = ["options = { 'mine.py:scaled' = { share = [1, 2] } }"]
    assert rows_of("'mine.py:scaled'", lines=shared) == {"mine:scaled": {"share": [1, 2]}}


def test_a_method_can_appear_twice_and_be_chosen_by_label(lab):
    rows = (
        "'t-tnn'",
        "{ method = 't-tnn', tol = 0.1 }",
        "{ method = 't-tnn', label = 'T', rho = 2 }",
    )
    assert list(rows_of(*rows)) == ["t-tnn", "t-tnn (tol=0.1)", "T"]
    assert rows_of(*rows, methods=["T"], options={"tol": 0.5}) == {"T": {"rho": 2, "tol": 0.5}}


def test_labels_and_more_repeats_keep_the_keys(lab):
    def keys(*lines):
        return {run.key for run in plan_of(*lines).runs}

    plain = keys("methods = ['lrtc-mcp']", "options.lrtc-mcp.gamma = 5")
    row = "methods = [{ method = 'lrtc-mcp', gamma = 5.0, label = 'Ours' }]"
    assert keys(row) == plain
    assert plain < (repeated := keys(row, "repeats = 3"))
    assert len(repeated) == 3 * len(plain)


def test_named_samples_are_cropped_from_the_centre_and_then_resized(lab):
    plan = plan_of("samples = ['c', 'b']", "crop = [10, 12]")
    centre = np.load("photos/c.npy")[1:11, 2:14]
    assert plan.samples == ["c", "b"]
    assert np.array_equal(plan.load("c").data, centre)
    small = plan_of("crop = [10, 12]", "resize = [5, 8]").load("c").data
    assert abs(small - Image.fromarray(centre).resize((8, 5), Image.BICUBIC)).max() < 1.5


def test_the_gaps_may_give_the_levels_of_a_chart(lab):
    lines = ("damage = { uniform = [0.1] }", "figures = ['levels']")
    assert len(plan_of(*lines, "gaps.entries = [0.4, 0.8]").conditions) == 2
    with pytest.raises(InputError, match="two numeric levels"):
        plan_of(*lines, "gaps.entries = [0.4]")


def test_a_tucker_rank_is_itself_a_list(lab):
    assert plan_of(SYNTHETIC % "[2, 3, 4]").ranks == {"rank2x3x4-1": (2, 3, 4)}
    plan = plan_of(SYNTHETIC % "[[1, 1, 1], [2, 2, 2]]", "figures = ['phase']")
    assert plan.ranks == {"rank1-1": 1, "rank2-1": 2}
    assert np.linalg.matrix_rank(plan.load("rank2-1").data.reshape(6, -1)) == 2


MISTAKES = {
    "repeats = 0": "at least 1",
    "repeats = 1.5": "a whole number",
    "samples = ['a', 'd']": "names 'd'.*it has a, b, c",
    "crop = [13, 8]": "a has 12 x 16 pixels; choose a smaller crop",
    "resize = 8": r"\[rows, columns\]",
    "peak = 'min'": 'above 0, or "max"',
    "metrics = ['rsee']": "did you mean 'rse'",
    "metrics = ['mine.py:untouched']": r"cannot be called as untouched\(reference, estimate\)",
    "metrics = ['mine.py:zeros']": "not one number; mend it",
    "metrics = ['mine.py:mean']": r"IndexError.*\(mine.py, line \d+\); mend it",
    "figures = ['level']": "did you mean 'levels'",
    "figures = ['sweep']": "needs a swept option",
    "figures = ['phase']": "synthetic tensors",
    "figures = ['closeup']\ncloseup.box = [8, 8, 6, 6]": "reaches outside a",
    "figures = ['bands']\ncloseup.level = 0.5": "choose from 0.3, 0.6",
    "closeup.level = 0.3": "a figure that is not drawn",
    "gaps.entries = [0.5]": "is no noise",
    SYNTHETIC % "[1, 2]": r"such as \[\[1, 1, 1\], \[2, 2, 2\]\]",
    SYNTHETIC % "5": "at most 4",
    SYNTHETIC % "2" + "\nscale_bands = true": "not for synthetic tensors",
    "methods = [{ label = 'A' }]": "'method' is missing",
    "methods = ['halrtc', { method = 't-tnn', label = 'halrtc' }]": "its own label",
    "methods = [{ method = 't-tnn', options = { tol = 0.1 } }]": "options like this",
    "methods = [{ method = 't-tnn', gamma = 5 }]": "has no option 'gamma'",
    "methods = [{ method = 'lrtc-mcp', gamma = [] }]": "is empty",
    "methods = [{ method = 'lrtc-mcp', gamma = [5, 0.5] }]": "above 1 for lrtc-mcp, not 0.5",
    "methods = [{ method = 'halrtc', weights = [1, 1, 1, 1] }]": "three numbers",
    "methods = [{ method = 't-svd', transform = [[1, 0], [0, 1]] }]": "a matrix of 3 x 3",
    "methods = [{ method = 'mine.py:scaled', shar = [1, 2] }]": "did you mean 'share'",
    "methods = [{ method = 'lrtc-mm', penalty = 'mine.py:mean' }]": "subclass",
    "claims = [{ says = '', kind = 'better', methods = ['X'], rivals = ['X'] }]": "from mine:mean",
}


@pytest.mark.parametrize("text", MISTAKES)
def test_a_mistake_is_refused_with_the_cure(lab, text):
    with pytest.raises(InputError, match=MISTAKES[text]):
        plan_of(*text.splitlines())
