"""Makes the learnt part of the built-in prior from a model and the prior that train-prior learnt for it.

kaldi-adapt train-prior exp/tri2 data/train exp/tri2_ali exp/tri2/prior
python -m benchmarks.learn_directions exp/tri2 exp/tri2/prior "the source of the speech"
"""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

import kaldi_adapt as ka
from kaldi_adapt.arrays import Array
from kaldi_adapt.core.acoustics import Acoustics, Cepstra, FrontEnd
from kaldi_adapt.estimators.priors.builtin import DIRECTIONS_FILE, DIRECTIONS_KIND, DIRECTIONS_VERSION
from kaldi_adapt.estimators.priors.cepstral import carry
from kaldi_adapt.estimators.solvers.expected import metric_of
from kaldi_adapt.formats.bundle import Bundle
from kaldi_adapt.storage.files import write_bytes


def learn_directions(acoustics: Acoustics, front_end: FrontEnd, basis: Array, about: dict[str, object]) -> Bundle:
    """The maps on Kaldi's default cepstra that come closest to a learnt prior's `basis`, in the model's metric."""
    count = front_end.cepstra.count
    root = metric_of(acoustics, "feature").root
    entries = carry(front_end, np.eye(count * (count + 1)).reshape(count, count + 1, -1))
    design, wanted = ((root @ directions).reshape(-1, directions.shape[2]) for directions in (entries, basis))
    maps = np.linalg.lstsq(design, wanted)[0].reshape(count, count + 1, -1)
    return Bundle(DIRECTIONS_KIND, DIRECTIONS_VERSION, {"about": about}, {"maps": maps.astype(np.float32)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("model", "prior", "credit"):
        parser.add_argument(name)
    given = parser.parse_args()
    acoustics, prior = ka.load_system(given.model).acoustics, ka.load_prior(given.prior)
    prior.check(acoustics.model)
    front_end = acoustics.front_end
    if front_end is None or replace(front_end.cepstra, energy=False) != Cepstra() or acoustics.alignment_model:
        parser.error(f"{given.model} is a SAT model, or not on Kaldi's default cepstra.")
    about = {"speakers": prior.speakers, "credit": given.credit}
    bundle = learn_directions(acoustics, front_end, prior.transforms["feature"].basis, about)
    write_bytes(DIRECTIONS_FILE, bundle.to_bytes())
