"""Sample files, and HTK's toy model scored without any of the code under test."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp

from kaldi_adapt.toolkits import read_transforms

ROOT = Path(__file__).parents[2]
TOY = ROOT / "tests/data/htk/toy"
TOY39 = ROOT / "tests/data/htk/toy39/spk.cmllr"
LETTERS = ROOT / "tests/data/letters"
GOLDEN = LETTERS / "golden"
PHONES = ("aa", "bb", "cc")

# HERest's average log-likelihood per frame, and the base classes that each transform is for.
HEREST = {
    "spk.none": (-12.91559, "global"),
    "spk.cmllr": (-11.41112, "global"),
    "spk.cmllr3": (-11.52760, "three"),
    "spk.mean": (-11.60645, "rtree.base"),
    "spk.nobias": (-11.80009, "global"),
    "spk.meanvar": (-11.42166, "global"),
    "spk.cov": (-12.11413, "global"),
    "spk.child": (-11.36019, "three"),
}


def shared(name):
    path = ROOT.parent / "shared/data/toolkits" / name
    if not path.exists():
        pytest.skip(f"the third-party sample {name} is absent")
    return path


def only(path, **options):
    (transform,) = read_transforms(path, **options).values()
    return transform


def numbers(path):
    return [float(word) for word in re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", path.read_text())]


def kaldi_text(matrix):
    return " [\n" + "\n".join(" ".join(map(str, row)) for row in np.asarray(matrix).tolist()) + " ]\n"


def sphinx_text(streams):
    """One class, from a (matrix, bias, scales) for each stream."""
    lines = ["1", str(len(streams))]
    for matrix, bias, scales in streams:
        lines += [
            str(len(bias)),
            *(" ".join(f"{x:.6f}" for x in row) + " " for row in [*matrix, bias, scales]),
        ]
    return "\n".join(lines) + "\n"


def toy_likelihood(transform, classes="global"):
    model = (TOY / "model/MMF").read_text()
    means, variances = (
        np.array([row.split() for row in re.findall(rf"<{name}> 6\n(.*)", model)], float).reshape(3, 8, 6)
        for name in ("MEAN", "VARIANCE")
    )
    class_of = np.zeros((3, 8), int)
    for index, items in enumerate(re.findall("{(.*)}", (TOY / "classes" / classes).read_text())):
        for phone, first, last in re.findall(r"(\w\w)\.state\[2\]\.mix\[(\d)-?(\d?)\]", items):
            class_of[PHONES.index(phone), int(first) - 1 : int(last or first)] = index
    total = 0.0
    for p, phone in enumerate(PHONES):
        frames = np.fromfile(TOY / f"model/spk_{phone}.mfc", ">f4")[3:].reshape(-1, 6)
        scores = []
        for mean, variance, index in zip(means[p], variances[p], class_of[p]):
            part = {name: values[index % len(values)] for name, values in transform.parts.items()}
            on_x, on_mean = (part.get(name, np.eye(6, 7)) for name in ("features", "means"))
            errors = frames @ on_x[:, :6].T + on_x[:, 6] - on_mean @ [*mean, 1]
            variance = variance * part.get("variances", 1)
            density = -0.5 * (errors**2 / variance + np.log(2 * np.pi * variance)).sum(1)
            scores.append(density + np.linalg.slogdet(on_x[:, :6])[1] + np.log(1 / 8))
        total += logsumexp(scores, axis=0).sum() + (len(frames) - 1) * np.log(0.9) + np.log(0.1)
    return total / 620
