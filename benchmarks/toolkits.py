"""HTK and PocketSphinx as judges of converted models and adaptations: the figures of docs/convert.md.

python -m benchmarks.toolkits likelihoods WORK
python -m benchmarks.toolkits htk WORK --model voxforge --an4 an4 --data speechocean762/data
python -m benchmarks.toolkits sphinx WORK --model an4_ci_cont --an4 an4 --data speechocean762/data

The first two need HTK's programs on the PATH, and the first Kaldi's too. AN4 is a checkout of cmusphinx/an4, and DATA
has dev_an4_eval, dev_an4_adapt1, dev_an4_adapt5 and dict_an4. Results that are in WORK are not made again.
"""

from __future__ import annotations

import argparse
import re
import struct
import subprocess
import tempfile
import wave
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

import kaldi_adapt as ka
from kaldi_adapt.arrays import Array, affine
from kaldi_adapt.formats.matrix import matrix_bytes, read_matrix_entry
from kaldi_adapt.formats.model import replace_gmms
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.scoring.words import bootstrap, count_errors
from kaldi_adapt.toolkits.options import Toolkit

LETTERS = Path(__file__).parents[1] / "tests/data/letters"
SETS = ("eval", "adapt1", "adapt5")
#: VoxForge's front end. The files are compressed and have checksums.
HCOPY = """SOURCEFORMAT = WAV
TARGETKIND = MFCC_0
TARGETRATE = 100000
WINDOWSIZE = 250000
USEHAMMING = T
PREEMCOEF = 0.97
NUMCHANS = 26
CEPLIFTER = 22
NUMCEPS = 12
SAVECOMPRESSED = T
SAVEWITHCRC = T
"""
HVITE = "-C decode.conf -w loop.slf -t 200 -p -40 -o ST -l '*' -h '*/%%%%-*' -i out.mlf"
GLOBAL = '~b "global" <MMFIDMASK> * <PARAMETERS> MIXBASE <NUMCLASSES> 1 <CLASS> 1 {*.state[2-4].mix[1-99]}\n'
#: Speaker by speaker: errors, and words.
Counts = tuple[Array, Array]


def shell(line: str, work: Path) -> None:
    done = subprocess.run(["bash", "-ec", line], cwd=work, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{line}\n{done.stdout[-2000:]}{done.stderr[-2000:]}")


def read_mlf(path: Path) -> dict[str, list[list[str]]]:
    """The fields of each line, by utterance."""
    found = re.findall(r'^"(?:.*/)?(.*)\.rec"\n((?:.+\n)*?)\.$', path.read_text(), re.MULTILINE)
    return {key: [line.split() for line in lines.splitlines()] for key, lines in found}


def hvite_likelihoods(work: Path, frames: Array, pdfs: int, options: str) -> Array:
    """(T, P). Each state gets an HMM that takes one frame, and each frame is repeated for all of them."""
    hmm = '~h "p{0}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "pdf{0}" <TRANSP> 3 0 1 0 0 0 1 0 0 0 <ENDHMM>\n'
    names = [f"p{pdf}\n" for pdf in range(pdfs)]
    (work / "probes").write_text("".join(map(hmm.format, range(pdfs))))
    physical = re.findall(r'~h "(.*)"', (work / "hmmdefs").read_text())
    (work / "list").write_text("".join(names) + "\n".join(physical) + "\n")
    (work / "dict").write_text("".join(f"p{pdf} p{pdf}\n" for pdf in range(pdfs)))
    (work / "probes.mlf").write_text('#!MLF!#\n"*.lab"\n' + "".join(names) + ".\n")
    (work / "conf").write_text("FORCECXTEXP = F\nALLOWCXTEXP = F\n")
    for number, frame in enumerate(frames):
        header = struct.pack(">iihh", pdfs, 100_000, 4 * len(frame), 9)
        (work / f"te01-{number:03}.fea").write_bytes(header + np.tile(frame, pdfs).astype(">f4").tobytes())
    shell(f"HVite -a -C conf -H hmmdefs -H probes -I probes.mlf -i out.mlf {options} dict list te01-*.fea", work)
    return np.array([[float(line[3]) for line in lines] for lines in read_mlf(work / "out.mlf").values()])


def kaldi_likelihoods(work: Path, system: ka.System, adaptation: ka.Adaptation, frames: Array) -> Array:
    """(T, P). gmm-compute-likes has no classes of features, so it scores each class's Gaussians apart."""
    model = adaptation.transform_model(system.model)
    transform = adaptation.features or ka.Transform.identity(model.dim)
    scores = []
    for index, matrix in enumerate(transform.matrices):
        is_own = transform.of_gaussian(model.num_gaussians) == index
        own = model.changed(means=np.where(is_own[:, None], model.means, 1e4))  # The others are out of reach.
        (work / "own.mdl").write_bytes(replace_gmms(system.kaldi_files()["final.mdl"], own, "final.mdl"))
        (work / "own.ark").write_bytes(b"frames " + matrix_bytes(affine(matrix, frames)))
        shell("gmm-compute-likes own.mdl ark:own.ark ark:likes.ark", work)
        likes = dict(read_table(work / "likes.ark", read_matrix_entry))["frames"].astype(np.float64)
        is_there = np.bincount(model.pdf_of, is_own) > 0
        scores.append(np.where(is_there, likes + np.linalg.slogdet(matrix[:, :-1])[1], -np.inf))
    return logsumexp(scores, axis=0)


def likelihoods(given: argparse.Namespace) -> None:
    for name in ("tri1", "tri2"):
        system = ka.load_system(LETTERS / "exp" / name)
        data = ka.load_data(LETTERS / "data/test", system, feats_root=LETTERS)
        work = given.work / name
        ka.convert_model(system.path, work, "htk")
        frames = data.features("te01").load("te01-01", system.chain)[::4]
        for space in ("none", "feature", "model"):
            adaptation = ka.Adaptation()
            options = ""
            if space != "none":
                method = ka.DLLR(space=space, classes=4)
                ka.estimate(
                    system, data, None, work / space, method=method, dictionary=LETTERS / "data/dict/lexicon.txt"
                )
                ka.convert(work / space, work / f"xforms_{space}", "htk", model=system, out_ext="xf")
                adaptation = ka.read(work / space, system)["te01"]
                options = f"-J xforms_{space} xf -h '%%%%-*' -k"
            theirs = hvite_likelihoods(work, frames, system.model.num_pdfs, options)
            differences = np.abs(theirs - kaldi_likelihoods(work, system, adaptation, frames))
            count = max((len(part.matrices) for part in (adaptation.features, adaptation.means) if part), default=0)
            print(f"{name}, {space} ({count} matrices): {differences.shape}, at most {differences.max():.1e} apart")


def recordings(given: argparse.Namespace) -> dict[str, Path]:
    """By key, as in fbbh-cen1."""
    return {"{1}-{0}".format(*path.stem.split("-")): path for path in given.an4.resolve().glob("wav/*/*/*.wav")}


def data_directories(given: argparse.Namespace, ending: str) -> None:
    for name in SETS:
        (folder := given.work / name).mkdir(exist_ok=True)
        for member in ("text", "utt2spk"):
            (folder / member).write_bytes((given.data / f"dev_an4_{name}" / member).read_bytes())
        paths = {key: given.work / "mfc" / f"{key}.{ending}" for key in read_keyed(folder / "text")}
        (folder / "feats.scp").write_text("".join(f"{key} {path}\n" for key, path in paths.items()))
        (given.work / f"{name}.scp").write_text("".join(f"{path}\n" for path in paths.values()))


def lexicon(given: argparse.Namespace) -> list[list[str]]:
    lines = (given.data / "dict_an4/lexicon.txt").read_text().splitlines()
    return [line.split() for line in lines if not line.startswith("<")]


def score(work: Path, name: str, recognise: Callable[[], dict[str, list[str]]]) -> Counts:
    if not (path := work / f"{name}.text").exists():
        path.write_text("".join(f"{key} {' '.join(words)}\n" for key, words in recognise().items()))
    found = read_keyed(path)
    totals: dict[str, Array] = {}
    for key, text in read_keyed(work / "eval/text").items():
        errors = count_errors(text.split(), found.get(key, "").split())
        counts = np.array([errors.insertions + errors.deletions + errors.substitutions, errors.words])
        totals[key[:4]] = totals.get(key[:4], 0) + counts
    errors_by_speaker, words = np.transpose(list(totals.values()))
    return errors_by_speaker, words


def report(name: str, counts: Counts, baselines: dict[str, Counts]) -> None:
    """WER, and its paired change against each baseline, with 95 % intervals over speakers."""
    errors, words = counts
    low, high = bootstrap(errors, words) or (np.nan, np.nan)
    line = f"{name:28} {100 * errors.sum() / words.sum():5.1f} [{low:.1f}, {high:.1f}]"
    for label, (others, _) in baselines.items():
        change = 100 * (errors.sum() / others.sum() - 1)
        low, high = bootstrap(errors - others, others) or (np.nan, np.nan)
        line += f"   {change:+5.1f} % [{low:+.1f}, {high:+.1f}] on {label}"
    print(line, flush=True)


def adapted(work: Path, to: Toolkit, name: str, data: str, method: str, space: str) -> str:
    """The directory of the converted result."""
    chosen = ka.method(method, space=space)
    ka.estimate(work / "model", work / data, None, work / name, method=chosen, dictionary=work / "dict")
    ka.convert(work / name, work / f"{name}_{to}", to, model=work / "model", binary=to == "htk" or None)
    return f"{name}_{to}"


def prepare_htk(given: argparse.Namespace) -> None:
    """HVite needs an HMM for each triphone of the dictionary. A missing one takes a biphone's, else the phone's."""
    work = given.work
    (work / "mfc").mkdir(exist_ok=True)
    data_directories(given, "mfc")
    (work / "hcopy.conf").write_text(HCOPY)
    # The list has monophones too, and HVite would use only those.
    (work / "decode.conf").write_text("TARGETKIND = MFCC_0_D_N_Z\nFORCECXTEXP = T\nALLOWXWRDEXP = F\n")
    (work / "hcopy.scp").write_text("".join(f"{path} mfc/{key}.mfc\n" for key, path in recordings(given).items()))
    entries = [(word, [phone.lower() for phone in phones]) for word, *phones in lexicon(given)]
    lines = [f"{word} [{word}] {' '.join(phones)} sp\n" for word, phones in entries]
    (work / "dict").write_text("".join(lines) + "SIL [] sil\n")
    (work / "loop").write_text(f"( SIL < {' | '.join(dict(entries))} > SIL )\n")
    listed = {line.split()[0]: line.split()[-1] for line in (given.model / "tiedlist").read_text().splitlines()}
    for _, phones in entries:
        for left, phone, right in zip(["", *(f"{one}-" for one in phones)], phones, [*phones[1:], ""]):
            right = right and f"+{right}"
            names = (left + phone + right, phone + right, left + phone, phone)
            listed[names[0]] = next(listed[name] for name in names if name in listed)
    (work / "tiedlist").write_text("".join(f"{a}\n" if a == b else f"{a} {b}\n" for a, b in listed.items()))
    (work / "hmmdefs").write_bytes((given.model / "hmmdefs").read_bytes())
    (work / "global").write_text(GLOBAL)
    shell("HCopy -C hcopy.conf -S hcopy.scp; HParse loop loop.slf", work)
    ka.convert_model(work / "hmmdefs", work / "model", "kaldi", htk_config=work / "hcopy.conf")
    ka.convert_model(work / "model", work / "back", "htk")


def hvite(
    work: Path, options: str = "-H hmmdefs", hmms: str = "tiedlist", script: str = "eval.scp"
) -> dict[str, list[str]]:
    shell(f"HVite {options} {HVITE} -S {script} dict {hmms}", work)
    return {key: [line[0] for line in lines] for key, lines in read_mlf(work / "out.mlf").items()}


def herest(work: Path, data: str, kind: str, blocks: str) -> dict[str, list[str]]:
    """One global transform from 100 frames or more."""
    texts = read_keyed(work / data / "text")
    labels = [f'"*/{key}.lab"\n' + "\n".join(text.split()) + "\n.\n" for key, text in texts.items()]
    (work / "words.mlf").write_text("#!MLF!#\n" + "".join(labels))
    settings = f'TRANSKIND = {kind}\nUSEBIAS = T\nBASECLASS = global\nADAPTKIND = BASE\nBLOCKSIZE = "IntVec {blocks}"\n'
    (work / "adapt.conf").write_text(settings + "SPLITTHRESH = 100\nKEEPXFORMDISTINCT = T\n")
    common = f"-C decode.conf -H hmmdefs -S {data}.scp"
    shell(f"HVite -a -m -b SIL -o SWT -y lab -l '*' {common} -I words.mlf -i phones.mlf dict tiedlist", work)
    shell("rm -rf herest; mkdir herest", work)
    shell(f"HERest {common} -C adapt.conf -I phones.mlf -u a -J . -K herest xf -h '*/%%%%-*' tiedlist", work)
    return hvite(work, "-H hmmdefs -k -J herest xf -J .")


def ours_in_hvite(work: Path, name: str, data: str, method: str, space: str) -> dict[str, list[str]]:
    folder = work / adapted(work, "htk", name, data, method, space)
    transforms = "".join({f"-k -J {folder} {path.suffix[1:]}" for path in folder.glob("*mllr")})
    if not any(folder.glob("*.mmf")):
        return hvite(work, f"-H hmmdefs {transforms}")
    found: dict[str, list[str]] = {}
    for mmf in folder.glob("*.mmf"):
        shell(f"grep /{mmf.stem}- eval.scp >own.scp", work)
        found |= hvite(work, f"-H {mmf} {transforms}", script="own.scp")
    return found


def htk(given: argparse.Namespace) -> None:
    work = given.work
    if not (work / "back").exists():
        prepare_htk(given)
    none = score(work, "none", partial(hvite, work))
    score(work, "round_trip", partial(hvite, work, "-H back/hmmdefs", "back/tiedlist"))
    report("none", none, {})
    print("The same words after a round trip:", read_keyed(work / "none.text") == read_keyed(work / "round_trip.text"))
    for data in SETS[1:]:
        theirs = {}
        for kind in ("CMLLR", "MLLRMEAN"):
            for blocks in ("1 25", "2 12 13"):
                name = f"{data}_herest_{kind}_{blocks[0]}"
                theirs[name] = score(work, name, partial(herest, work, data, kind, blocks))
                report(name, theirs[name], {"none": none})
        best = min(theirs.values(), key=lambda counts: counts[0].sum())
        for method, space in (one.split(":") for one in given.methods or ("auto:feature", "auto:both")):
            name = f"{data}_{method}_{space}"
            counts = score(work, name, partial(ours_in_hvite, work, name, data, method, space))
            report(name, counts, {"none": none, "HERest": best})


def prepare_sphinx(given: argparse.Namespace) -> None:
    """PocketSphinx logs the cepstra that it computes, in the format of sphinx_fe."""
    import pocketsphinx

    work = given.work
    (work / "mfc").mkdir(exist_ok=True)
    data_directories(given, "mfc")
    (work / "dict").write_bytes((given.an4 / "etc/an4.dic").read_bytes())
    for key, path in recordings(given).items():
        with tempfile.TemporaryDirectory(dir=work) as folder, wave.open(str(path)) as audio:
            settings = {"hmm": str(given.model), "dict": str(work / "dict"), "lm": None, "loglevel": "FATAL"}
            decoder = pocketsphinx.Decoder(mfclogdir=folder, **settings)
            decoder.set_align_text("A")
            decoder.start_utt()
            decoder.process_raw(audio.readframes(audio.getnframes()), no_search=True, full_utt=True)
            decoder.end_utt()
            del decoder
            next(Path(folder).iterdir()).rename(work / "mfc" / f"{key}.mfc")
    ka.convert_model(given.model, work / "model", "kaldi")


def pocketsphinx_words(given: argparse.Namespace, settings_of: Callable[[str], dict[str, str]]) -> dict[str, list[str]]:
    import pocketsphinx

    work = given.work
    words = " | ".join(dict.fromkeys(word for word, *_ in lexicon(given)))
    (work / "loop.jsgf").write_text(f"#JSGF V1.0; grammar loop; public <all> = ({words})+;")
    settings = {"hmm": str(given.model), "dict": str(work / "dict"), "jsgf": str(work / "loop.jsgf")}
    found = {}
    for speaker, keys in read_keyed(given.data / "dev_an4_eval/spk2utt").items():
        decoder = pocketsphinx.Decoder(loglevel="FATAL", bestpath=False, **settings, **settings_of(speaker))
        for key in keys.split():
            decoder.start_utt()
            cepstra = np.fromfile(work / "mfc" / f"{key}.mfc", ">f4")[1:]
            decoder.process_cep(cepstra.astype(np.float32).tobytes(), full_utt=True)
            decoder.end_utt()
            found[key] = decoder.hyp().hypstr.split() if decoder.hyp() else []
    return found


def ours_in_sphinx(given: argparse.Namespace, name: str, data: str, method: str, whole: bool) -> dict[str, list[str]]:
    folder = given.work / adapted(given.work, "sphinx", name, data, method, "model")
    files = {"mean": "model/means", "var": "model/variances", "mixw": "model/mixture_weights"}
    used = files if whole else {"mllr": "mllr_matrix"}
    return pocketsphinx_words(given, lambda key: {flag: f"{folder}/{key}.{ending}" for flag, ending in used.items()})


def sphinx(given: argparse.Namespace) -> None:
    work = given.work
    if not (work / "model").exists():
        prepare_sphinx(given)
    none = score(work, "none", partial(pocketsphinx_words, given, lambda _: {}))
    report("none", none, {})
    for data in SETS[1:]:
        for one in given.methods or ("dllr:matrix", "map-mllr:matrix", "dlt:matrix", "map-mllr:model", "auto:model"):
            method, form = one.split(":")
            name = f"{data}_{method}_{form}"
            counts = score(work, name, partial(ours_in_sphinx, given, name, data, method, form == "model"))
            report(name, counts, {"none": none})


if __name__ == "__main__":
    judges = {"likelihoods": likelihoods, "htk": htk, "sphinx": sphinx}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("judge", choices=judges)
    parser.add_argument("work", type=lambda name: Path(name).resolve())
    for flag in ("--model", "--an4", "--data"):
        parser.add_argument(flag, type=Path)
    parser.add_argument("--methods", nargs="*", help="For HTK, METHOD:SPACE; for Sphinx, METHOD:matrix or METHOD:model")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    judges[arguments.judge](arguments)
