"""A monophone model of the letters experiment's training speakers, written as HTK and Sphinx would have it."""

import functools
import struct
from pathlib import Path

import numpy as np

import kaldi_adapt as ka
from kaldi_adapt.core.acoustics import strip_position
from kaldi_adapt.formats.matrix import load_matrix
from kaldi_adapt.formats.posterior import read_alignment
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.text import read_keyed
from tests.builders import subset, write_lines
from tests.helpers import LETTERS

MATRIX = np.array([[0.7, 0.3, 0, 0], [0, 0.7, 0.3, 0], [0, 0, 0.7, 0.3]])


def cepstra(name):
    return {key: load_matrix(f"{LETTERS}/{entry}") for key, entry in read_keyed(LETTERS / name / "feats.scp").items()}


def sphinx_features(raw):
    raw = np.pad(raw - raw[raw[:, 0] >= 0].mean(0), ((3, 3), (0, 0)), "edge")
    first = raw[4:] - raw[:-4]
    return np.hstack([raw[3:-3], first[1:-1], first[2:] - first[:-2]])


def htk_order(raw):
    return np.roll(raw, -1, axis=1)


def htk_features(raw):
    """MFCC_0_D_N_Z"""
    raw = np.pad(htk_order(raw - raw.mean(0)), ((2, 2), (0, 0)), "edge")
    return np.hstack([raw[2:-2, :-1], (raw[3:-1] - raw[1:-3] + 2 * (raw[4:] - raw[:-4])) / 10])


@functools.cache
def trained(features):
    """The phones, and means and variances (phones, 3 states, 2 Gaussians, D). A state's Gaussians share its frames."""
    system = ka.load_system(LETTERS / "exp/tri2")
    transitions = system.model.transitions
    raw = cepstra("data/train")
    paths = {}
    for archive in LETTERS.glob("exp/tri2_ali_train/ali.*.gz"):
        paths |= dict(read_table(archive, read_alignment))
    ids = np.concatenate([paths[key] for key in sorted(paths)])
    frames = np.concatenate([features(raw[key]) for key in sorted(paths)]).astype(np.float64)
    names = np.array([strip_position(system.acoustics.phone_names[phone]) for phone in transitions.phone[ids]])
    phones = sorted(set(names.tolist()))
    moments = []
    for phone in phones:
        for state in range(3):
            own = frames[(names == phone) & ((transitions.source[ids] == state) | (phone == "SIL"))]
            is_high = own[:, 1] > np.median(own[:, 1])
            moments += [(half.mean(0), half.var(0) + 0.05 * frames.var(0)) for half in (own[is_high], own[~is_high])]
    means, variances = np.swapaxes(moments, 0, 1).reshape(2, len(phones), 3, 2, -1)
    return phones, means, variances


def s3(values):
    header = b"s3\nversion 1.0\nchksum0 yes\nendhdr\n"
    sizes = struct.pack(f">{values.ndim + 2}I", 0x11223344, *values.shape, values.size)
    return header + sizes + values.astype(">f4").tobytes() + checksum(sizes[4:] + values.astype(">f4").tobytes())


def checksum(data):
    total = 0
    for word in np.frombuffer(data, ">u4").tolist():
        total = ((total << 20 | total >> 12) + word) & 0xFFFFFFFF
    return struct.pack(">I", total)


def write_sphinx_model(directory, projection=None):
    phones, means, variances = trained(sphinx_features)
    count = len(phones)
    (directory := Path(directory)).mkdir()
    head = {"base": count, "tri": 0, "state_map": 4 * count, "tied_state": 3 * count, "tied_ci_state": 3 * count}
    lines = ["0.3", *(f"{value} n_{name}" for name, value in head.items()), f"{count} n_tied_tmat"]
    for at, phone in enumerate(phones):
        lines.append(f"{phone} - - - {'filler' if phone == 'SIL' else 'n/a'} {at} {3 * at} {3 * at + 1} {3 * at + 2} N")
    (directory / "mdef").write_text("\n".join([*lines, ""]))
    (directory / "feat.params").write_text("-feat 1s_c_d_dd\n-cmn batch\n-transform dct\n-lifter 22\n-nfilt 23\n")
    (directory / "noisedict").write_text("<s> SIL\n</s> SIL\n<sil> SIL\n")
    if projection is not None:
        (directory / "feature_transform").write_bytes(s3(projection[None]))
        means, variances = means @ projection.T, variances @ projection.T**2
    for name, values in (("means", means), ("variances", variances)):
        (directory / name).write_bytes(s3(values.reshape(3 * count, 1, 2, -1)))
    (directory / "mixture_weights").write_bytes(s3(np.tile([30.0, 20.0], (3 * count, 1, 1))))  # Counts.
    (directory / "transition_matrices").write_bytes(s3(np.tile(100 * MATRIX, (count, 1, 1))))
    return directory


def write_htk_model(directory):
    """With `macros` apart, and a tee model sp."""
    phones, means, variances = trained(htk_features)
    (directory := Path(directory)).mkdir()
    matrix = " ".join(map(str, [0, 1, 0, 0, 0, *np.pad(MATRIX, ((0, 1), (1, 0))).ravel()]))
    (directory / "macros").write_text(f'~o <VECSIZE> 25 <MFCC_0_D_N_Z>\n~t "T" <TRANSP> 5 {matrix}\n')
    text = ""
    for phone, own_means, own_variances in zip(map(str.lower, phones), means, variances):
        for state in range(3):
            text += f'~s "{phone}{state}" <NUMMIXES> 2\n'
            for mixture in range(2):
                mean, variance = (" ".join(map(str, part[state, mixture])) for part in (own_means, own_variances))
                text += f"<MIXTURE> {mixture + 1} 0.5 <MEAN> 25 {mean} <VARIANCE> 25 {variance}\n"
        states = " ".join(f'<STATE> {state + 2} ~s "{phone}{state}"' for state in range(3))
        text += f'~h "{phone}" <BEGINHMM> <NUMSTATES> 5 {states} ~t "T" <ENDHMM>\n'
    text += '~h "sp" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "sil1" <TRANSP> 3 0 0.3 0.7 0 0.9 0.1 0 0 0 <ENDHMM>\n'
    (directory / "hmmdefs").write_text(text)
    return directory


def entries():
    lines = (LETTERS / "data/dict/lexicon.txt").read_text().splitlines()
    return [line.split(maxsplit=1) for line in lines if not line.startswith("<")]


def write_data(directory, utterances, content):
    """A data directory whose feats.scp names a file for each utterance, with the `content` of its cepstra."""
    (subset(directory, utterances) / "cmvn.scp").unlink()
    raw = cepstra("data/test")
    paths = {key: f"{directory}/{key}.mfc" for key in read_keyed(f"{directory}/text")}
    for key, path in paths.items():
        Path(path).write_bytes(content(raw[key]))
    write_lines(f"{directory}/feats.scp", paths)


def htk_file(raw):
    """MFCC_0"""
    return struct.pack(">iihH", len(raw), 100_000, 52, 6 | 0o20000) + htk_order(raw).astype(">f4").tobytes()


def sphinx_file(raw):
    return struct.pack("<i", raw.size) + raw.astype("<f4").tobytes()
