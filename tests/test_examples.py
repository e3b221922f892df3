import re
import runpy
import sys

import numpy as np
import pytest
from helpers import ROOT
from matplotlib import pyplot
from matplotlib.layout_engine import ConstrainedLayoutEngine
from numpy.testing import assert_allclose


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    def output_of(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name])
        monkeypatch.setattr(pyplot, "show", lambda: None)
        # Nobody looks at the figures, so they need no layout.
        monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return output_of


def numbers(pattern, text):
    return np.array(re.findall(pattern, text), dtype=float)


def test_iris_prints_a_straight_curve_without_matplotlib(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    I, rate, relevance, width, accuracy = np.loadtxt(run("iris.py").splitlines()[1:]).T
    assert_allclose([rate, relevance], [I, I])
    assert width.max() <= 3
    assert accuracy.min() > 0.9


def test_the_paper_is_reproduced(run, tmp_path):
    output = run("paper.py")
    assert len(list(tmp_path.glob("figure[1-4].png"))) == 4
    assert "Iris: 20 slopes give BA 2 points" in output
    error, slope, printed = numbers(r"(\de[-+]\d+) +([\d.]+) +([\d.]+)", output).T
    assert len(error) == 6
    assert error.max() < 1e-6
    assert_allclose(slope, printed, rtol=1e-3)
    steps = numbers(r"plain GAS needs (\d+) steps", output)
    assert len(steps) == 6
    assert 1 < steps.min() <= steps.max() <= 1000


def test_grouped_shops_beat_lumped_ones(run):
    grouped, lumped = numbers(r"keep ([\d.]+) nats", run("categories.py"))
    assert grouped > 5 * lumped


def test_grouped_words_beat_picked_ones(run):
    full, grouped, picked = numbers(r"accuracy ([\d.]+)", run("words.py"))
    assert grouped > max(full - 0.01, picked + 0.15)


def test_a_scorecard_ranks_and_prices_new_loans(run):
    output = run("scorecard.py")
    card, truth = numbers(r"AUC ([\d.]+)", output)
    assert card > truth - 0.015
    expected, observed = numbers(r"([\d.]+)%", output)
    assert abs(expected - observed) < 1.5
    assert re.search(r"branch +categorical +1 ", output)


def test_two_columns_part_sixteen_classes_without_umap(run, monkeypatch):
    # UMAP is optional, and slow to compile.
    monkeypatch.setitem(sys.modules, "umap", None)
    output = run("many_classes.py")
    lda, bottleneck = numbers(r"accuracy ([\d.]+)", output)
    assert bottleneck > max(0.95, lda + 0.2)
    assert numbers(r"share of ([\d.]+)", output)[0] >= 0.98


def test_a_few_raw_columns_tell_the_sex_of_a_penguin(run):
    output = run("selection.py")
    full, small = numbers(r"(\d+) columns: .* accuracy ([\d.]+)", output)
    assert small[0] <= full[0] / 2
    assert small[1] > 0.88
    assert re.search(r"Body Mass \(g\) +\d +True", output)


def test_three_columns_predict_a_number(run):
    bottleneck, pls, pca = numbers(r"R2 ([-\d.]+)", run("continuous.py"))
    assert bottleneck > max(0.88, pls + 0.1, pca + 0.1)


def test_the_state_of_a_markov_chain_keeps_all_that_its_past_says(run):
    kept, possible = numbers(r"keeps ([\d.]+), where ([\d.]+)", run("markov.py")).T
    assert_allclose(kept[1], possible[2], atol=2e-3)
    assert kept[0] < kept[1] > kept[2]


def test_counting_every_row_beats_a_sample(run):
    counted, sampled = numbers(r"save ([\d.]+) nats", run("larger_than_memory.py"))
    assert counted > 2 * sampled > 0


def test_segments_have_names_and_rates_that_hold_on_new_rows(run):
    output = run("segments.py")
    row = r"(?m)^\d +\d+ +([\d.]+) +([\d.]+) +([\d.]+)$"
    out_of_fold, new, exaggerated = numbers(row, output).T
    assert_allclose(out_of_fold, new, atol=0.08)
    assert np.ptp(exaggerated) > np.ptp(out_of_fold) > 0.6
    assert re.search(r"[78]\d% default \| .*Records: yes", output)
