"""The closing page says what the contest's stored outputs show, and the contest is fair."""

import re

import numpy as np
import pytest
from exercises import ROOT, SOLUTIONS, exercises
from scipy.integrate import solve_ivp

NAME = "06_contest.ipynb"
LAWS = ["PI", "Linearising", "MPC"]
CLOSING = (ROOT / "chapters/closing.md").read_text(encoding="utf-8")
OUTPUTS = [output for cell in SOLUTIONS[NAME].cells for output in cell.get("outputs", [])]


def rows(text):
    """The first Markdown table in the text, as ``{row: {column: cell}}``."""
    lines = re.search(r"(?:^\|.*\n?)+", text, re.M)[0].splitlines()
    head, _, *body = ([cell.strip() for cell in line[1:-1].split("|")] for line in lines)
    return {row[0]: dict(zip(head[1:], row[1:], strict=True)) for row in body}


def stored(caption):
    texts = (output.get("data", {}).get("text/markdown", "") for output in OUTPUTS)
    return rows(next(text for text in texts if caption in text))


def numbers(table, column):
    return np.array([float(table[law][column]) for law in LAWS])


@pytest.fixture(scope="module")
def contest():
    return exercises(NAME)["6.2"].start()


def test_the_closing_page_quotes_the_stored_scores():
    quoted = rows(CLOSING.split("## The contest")[1]).values()
    shown = [
        numbers(stored("With the model wrong"), "Score"),
        numbers(stored("With the model right"), "Score"),
        [float(stored("runner-up")["No noise"][law]) for law in LAWS],
    ]
    found = [[float(row[law]) for law in LAWS] for row in quoted]
    np.testing.assert_array_equal(found, shown)


def test_the_closing_page_draws_the_conclusions_that_the_tables_allow():
    assert "beats both others in every case" in CLOSING and "100 fresh cases" in CLOSING
    leads = stored("Leads on the 100 fresh cases")
    assert [leads[f"MPC over {law}"]["Cases won"] for law in LAWS[:2]] == ["100", "100"]

    assert "mainly by moving the pump less" in CLOSING
    score, travel = (numbers(stored("With the model wrong"), c) for c in ("Score", "Travel"))
    assert (travel[:2] - travel[2] > (score[:2] - score[2]) / 2).all()

    assert "A gap of about 0.1 can be the luck of the tuning" in CLOSING
    again = stored("runner-up")["Tuned afresh"]
    assert round(max(abs(score - [float(again[law]) for law in LAWS])), 1) == 0.1

    assert "closes nearly all of the gap" in CLOSING
    banded = stored("runner-up")["A dead band for all"]
    assert float(banded["PI"]) - float(banded["MPC"]) < (score[0] - score[2]) / 5


@pytest.mark.parametrize(("band", "first", "second"), [(0.01, "MPC", "PI"), (0.03, "PI", "MPC")])
def test_the_width_of_the_dead_band_decides_the_winner(contest, band, first, second):
    assert any("one and a half times it the PI" in c.source for c in SOLUTIONS[NAME].cells)

    def tuned_score(Law):
        class Banded(Law):
            def act(self, t, y):
                wanted = super().act(t, y)["D"]
                return {"D": np.clip(y["D"], wanted - band, wanted + band)}

        law = contest["tune"](Banded, *contest["guesses"][Law])
        return contest["score"](law, contest["fresh"])["score"].mean()

    luck = 0.1  # of the tuning
    assert tuned_score(contest[first]) < tuned_score(contest[second]) - luck


def test_no_search_ended_at_the_edge_of_its_grid():
    words = "at the edge of its grid"
    assert any(words in c.source for c in SOLUTIONS[NAME].cells if c.cell_type == "code")
    assert not [output.text for output in OUTPUTS if words in output.get("text", "")]


def test_a_case_is_the_same_in_any_company(contest):
    """So every trial of the tuning, and every law, meets the same plants and the same noise."""
    assert set(contest["training"].index).isdisjoint(contest["fresh"].index)
    for name, law in contest["entrants"].items():
        alone = contest["score"](law, contest["fresh"].iloc[[7, 3, 7]])
        np.testing.assert_allclose(alone, contest["results"][name].iloc[[7, 3, 7]], rtol=1e-6)


def test_the_score_is_the_stated_integral(contest):
    """The pump's moves are replayed through SciPy, on a law that does break the limit."""
    law, cases = contest["PI"](0.1, 0.5), contest["fresh"][:1]
    one, case = contest["run"](law, cases).run(0), cases.iloc[0]

    def rates(t, z, D, r, feed):
        X, S, _ = z
        mu = case.mu_max * S / (case.Ks + S + S**2 / case.Ki)
        return (mu - D) * X, D * (feed - S) - mu * X / case.Y, abs(r - S) + 10 * max(S - 3.5, 0)

    z = [4.75, 0.5, 0]
    for t, D in one["D"].iloc[:-1:2].items():
        r = [0.5, 3, 1, 2.5][(t >= case[["t1", "t2", "t3"]]).sum()]
        z = solve_ivp(rates, (0, 0.2), z, args=(D, r, case.S_in if t > 14.9 else 10), rtol=1e-7)
        z = z.y[:, -1]
    found = contest["score"](law, cases).iloc[0]
    assert found["peak"] > 3.5
    expected = z[2] + np.abs(np.diff(one["D"])).sum()
    assert found["score"] == pytest.approx(expected, rel=0.01)
