import numpy as np
import pytest


@pytest.mark.parametrize(
    ("details", "said"),
    [
        ({"holdout_rmse": 1.23456}, "estimated RMSE in the gaps: 1.235, in the data's units"),
        ({"holdout_rmse": 0.0}, "estimated RMSE in the gaps: 0,"),
        (
            {"holdout_rmse": None, "holdout_withheld": "the gaps form a lattice"},
            "no estimate of the error in the gaps: the gaps form a lattice",
        ),
    ],
)
def test_the_expected_error_or_why_there_is_none(tnrec, solver, truth, known, details, said):
    np.save("a.npy", np.where(known[:, :, None], truth, np.nan))
    solver.details = details
    assert said in tnrec("complete a.npy -o b.npy").stderr


def test_a_change_that_rounding_undoes_is_none(tnrec, solver, photo):
    np.save("a.npy", photo)
    solver.shift, solver.details = 0.3, {"noise": ["dense noise"]}
    said = tnrec("rpca a.npy -o b.npy").stderr
    assert "auto changed nothing" in said
    for remedy in ("tnrec complete --mask", "--missing-value", "--method trpca-mcp"):
        assert remedy in said
    assert "--method auto" not in said
    assert "--lambda" not in said


@pytest.mark.parametrize(("method", "choice"), [("trpca-mcp", ""), ("auto", "trpca-mcp (axis 2)")])
def test_the_method_that_ran_is_not_suggested(tnrec, solver, photo, method, choice):
    np.save("a.npy", photo)
    solver.details = {"choice": choice}
    said = tnrec(f"rpca a.npy -o b.npy --method {method}").stderr
    assert "changed nothing" in said
    assert "--method trpca-mcp" not in said


def test_filled_entries_are_not_outliers(tnrec, solver, truth, known):
    np.save("a.npy", np.where(known[:, :, None], truth, np.nan))
    assert "changed nothing but the missing entries" in tnrec("rpca a.npy -o b.npy").stderr


def test_changes_are_counted_and_their_kinds_named(tnrec, solver, photo):
    np.save("a.npy", photo)
    solver.shift, solver.details = np.zeros(photo.shape), {"noise": ["impulses", "stripes"]}
    solver.shift[0] = -5
    said = tnrec("rpca a.npy -o b.npy").stderr
    assert "auto changed 5.0% of the entries (72 of 1,440); it found impulses, stripes" in said
    assert "try" not in said
