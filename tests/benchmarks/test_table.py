"""The tables of the benchmarks."""

import numpy as np

from benchmarks.table import Score, print_table

BEFORE = Score(np.array([20, 40]), np.array([100, 100]))
AFTER = Score(np.array([18, 30]), np.array([100, 100]))


def test_a_change_is_paired_by_speaker():
    assert AFTER.against(BEFORE) == "-6.00 [-10.00, -2.00]"
    assert AFTER.share(BEFORE) == "20.0 %"


def test_a_bar_in_a_markdown_cell_stays_text(capsys):
    print_table("Title", ["", "WER"], [["a|b", AFTER]])
    assert capsys.readouterr().out == "\n### Title\n\n|  | WER |\n|---|---|\n| a\\|b | 24.00 |\n"
