"""Small experiments, made from parts of the letters experiment in the working directory."""

from pathlib import Path

from kaldi_adapt.formats.matrix import matrix_bytes
from kaldi_adapt.formats.posterior import alignment_bytes, read_alignment
from kaldi_adapt.formats.table import read_table, write_table
from kaldi_adapt.formats.text import keyed_bytes, read_keyed
from tests.helpers import LETTERS, matrices

SPEAKERS = ["te01", "te02", "te03", "te04"]


def write_lines(path, entries):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(keyed_bytes(entries.items()))


def change_lines(path, changes):
    """Give keys other values; None removes a line."""
    write_lines(path, {key: value for key, value in (read_keyed(path) | changes).items() if value is not None})


def write_speakers(directory, speaker_of):
    write_lines(f"{directory}/utt2spk", speaker_of)
    owned = {speaker: [key for key in speaker_of if speaker_of[key] == speaker] for speaker in speaker_of.values()}
    write_lines(f"{directory}/spk2utt", {speaker: " ".join(keys) for speaker, keys in owned.items()})


def subset(directory, utterances, speakers=SPEAKERS):
    """A data directory with the first `utterances` of some test speakers."""
    speaker_of = {f"{speaker}-{number + 1:02}": speaker for speaker in speakers for number in range(utterances)}
    write_speakers(directory, speaker_of)
    for name in ("feats.scp", "cmvn.scp", "text"):
        lines = read_keyed(LETTERS / "data/test" / name)
        write_lines(f"{directory}/{name}", {key: lines[key] for key in (speakers if "cmvn" in name else speaker_of)})
    return Path(directory)


def write_matrices(specifier, entries):
    with write_table(specifier) as table:
        for key, matrix in entries.items():
            table.write(key, matrix_bytes(matrix, table.binary))


def write_features(directory, features, name="feats"):
    for ending in ("ark", "scp"):
        Path(directory, f"{name}.{ending}").unlink(missing_ok=True)
    write_matrices(f"ark,scp:{directory}/{name}.ark,{directory}/{name}.scp", features)


def write_alignments(directory, entries):
    Path(directory, "ali.1.gz").unlink(missing_ok=True)
    with write_table(f"{directory}/ali.1.gz") as table:
        for key, alignment in entries.items():
            table.write(key, alignment_bytes(alignment))


def raw_features(directory="data/test"):
    return {key: matrix.copy() for key, matrix in matrices(f"scp:{directory}/feats.scp").items()}


def alignments(directory=LETTERS / "exp/tri2_ali_test"):
    return {
        key: ids for path in sorted(Path(directory).glob("ali.*.gz")) for key, ids in read_table(path, read_alignment)
    }


def transforms(out):
    return matrices(*sorted(Path(out).glob("trans.*")))
