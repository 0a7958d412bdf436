"""Kaldi's pipelines, as lines of bash."""

from __future__ import annotations

from benchmarks.bench import ACWT

SILENCE = "$(cat data/lang/phones/silence.csl)"


def features(model: str, data: str) -> str:
    return (
        f'"ark,s,cs:apply-cmvn --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp scp:{data}/feats.scp ark:- | '
        f'splice-feats $(cat {model}/splice_opts) ark:- ark:- | transform-feats {model}/final.mat ark:- ark:- |"'
    )


def posteriors(model: str, supervision: str, acwt: float, lattices: bool) -> str:
    """A pipe whose output is the weighted posteriors of an alignment or a decoding directory."""
    source = (
        f"gunzip -c {supervision}/lat.*.gz | lattice-to-post --acoustic-scale={acwt} ark:- ark:-"
        if lattices
        else f"gunzip -c {supervision}/ali.*.gz | ali-to-post ark:- ark:-"
    )
    return f"{source} | weight-silence-post 0.01 {SILENCE} {model}/final.mdl ark:- ark:-"


def estimate(
    kind: str, model: str, data: str, supervision: str, out: str, per_utt: bool = False, acwt: float = ACWT
) -> str:
    """`kind` is fmllr, basis, lvtln or regtree, in one pass with Kaldi's defaults. It may leave `out`.post."""
    speakers = "" if per_utt else f"--spk2utt=ark:{data}/spk2utt"
    mdl, feats = f"{model}/final.mdl", features(model, data)
    given = posteriors(model, supervision, acwt, lattices="/decode" in supervision)
    # A reader stops at the last utterance of DATA, so the posteriors go through a file where there may be more.
    stored = "adapt" in data or kind == "lvtln"
    post = f"ark:{out}.post" if stored else "ark,s,cs:-"
    program = {
        "fmllr": f"gmm-est-fmllr {speakers} {mdl} {feats} {post}",
        "basis": f"gmm-est-basis-fmllr {speakers} {mdl} {model}/fmllr.basis {feats} {post}",
        "regtree": f"gmm-est-regtree-mllr {speakers} {mdl} {feats} {post} {model}/regtree",
        "lvtln": f"gmm-post-to-gpost {mdl} {feats} {post} ark:- | gmm-est-lvtln-trans --norm-type=none "
        f"--logdet-scale=0 {speakers} {mdl} {model}/final.lvtln {feats} ark,s,cs:-",
    }[kind]
    return f"{given} {f'>{out}.post;' if stored else '|'} {program} ark:{out}.part; mv {out}.part {out}"


def speaker_map(model: str, data: str, supervision: str, transforms: str, out: str, acwt: float) -> str:
    """A model for each speaker, into the archive `out`: steps/decode_with_map.sh's MAP, on transformed features."""
    pipe = features(model, data).removesuffix('"')
    moved = f'{pipe} transform-feats --utt2spk=ark:{data}/utt2spk ark:{transforms} ark:- ark:- |"'
    given = (
        f"gunzip -c {supervision}/lat.*.gz | lattice-best-path --acoustic-scale={acwt} ark:- ark:/dev/null ark:-"
        if "/decode" in supervision
        else f"gunzip -c {supervision}/ali.*.gz"
    )
    return (
        f"{given} | ali-to-post ark:- ark:{out}.post; "
        f"gmm-adapt-map --mean-tau=20 --weight-tau=10 --update-flags=mw --spk2utt=ark:{data}/spk2utt "
        f"{model}/final.mdl {moved} ark:{out}.post ark:{out}"
    )


def train_basis(model: str, alignments: str, directory: str) -> str:
    """steps/get_fmllr_basis.sh, in a `directory` that gets the model and its alignments."""
    return (
        f"rm -rf {directory}; mkdir {directory}; "
        f"cp {model}/{{final.*,*_opts,phones.txt}} {alignments}/{{ali.?.gz,num_jobs}} {directory}; "
        f"srcdir={model} steps/get_fmllr_basis.sh data/train data/lang {directory}"
    )
