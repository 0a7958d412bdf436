"""The recipes' table, from files as steps/score_kaldi.sh leaves them."""

import subprocess
import sys

from tests.helpers import ROOT

KEYS = [f"s{speaker}-1" for speaker in range(10)]


def write_scores(directory, weight, hypotheses, hidden=False):
    """Every transcript is 'A B'. A hypothesis has one error for each X."""
    (directory / "scoring_kaldi/penalty_0.0").mkdir(parents=True, exist_ok=True)
    (directory / "scoring_kaldi/test_filt.txt").write_text("".join(f"{key} A B\n" for key in KEYS))
    if not hidden:
        lines = [f"{key} {words}\n" for key, words in zip(KEYS, hypotheses)]
        (directory / f"scoring_kaldi/penalty_0.0/{weight}.txt").write_text("".join(lines))
    errors = "".join(hypotheses).count("X")
    report = f"%WER 0 [ {errors} / {2 * len(hypotheses)}, 0 ins, 0 del, {errors} sub ]\n"
    (directory / f"wer_{weight}_0.0").write_text(report)


def tabulate(root, *names):
    (root / "utt2spk").write_text("".join(f"{key} {key[:2]}\n" for key in KEYS))
    command = [sys.executable, ROOT / "egs/common/tabulate.py", "Title", root, names[0]]
    return subprocess.run([*command, *(f"{name}={root / name}" for name in names)], capture_output=True, text=True)


def test_each_row_is_at_its_best_weight_and_what_cannot_be_paired_is_named(tmp_path):
    write_scores(tmp_path / "base", 12, ["A X"] * 10)
    write_scores(tmp_path / "better", 12, ["X X"] * 10)
    write_scores(tmp_path / "better", 13, ["A B"] * 10)
    write_scores(tmp_path / "short", 12, ["A X"] * 9)
    write_scores(tmp_path / "foreign", 12, ["X X"] * 10, hidden=True)
    assert tabulate(tmp_path, "base", "better", "short", "foreign").stdout.splitlines()[1:] == [
        "Title (10 speakers, 20 words)",
        "",
        "            %WER   LM weight, penalty                    Change",
        "base       50.00              12, 0.0",
        "better      0.00              13, 0.0   -50.00 [-50.00, -50.00]",
        "short      50.00              12, 0.0       +0.00 [no interval]",
        "foreign   100.00              12, 0.0      +50.00 [no interval]",
        "short: 18 words were scored, not 20.",
        "Intervals resample the speakers.",
    ]


def test_a_row_without_scores_is_one_error(tmp_path):
    result = tabulate(tmp_path, "absent")
    assert result.returncode == 1
    assert result.stderr == f"error: {tmp_path / 'absent'}: it has no scores. Run the stage that decodes it.\n"
