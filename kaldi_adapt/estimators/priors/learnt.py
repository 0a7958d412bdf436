"""What training speakers teach about new ones, and the file that holds it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array
from ...core.model import AcousticModel
from ...docstrings import shared_parameters
from ...errors import AdaptError
from ...formats.bundle import Bundle, load_bundle
from ...formats.kinds import write_single
from ...storage.files import FileName

PRIOR_KIND = "prior"
PRIOR_VERSION = 1
SPACES = ("feature", "model")
#: A speaker's Gaussians as they come, and what remains to be adapted after a transform.
SITUATIONS = ("plain", "residual")


@dataclass(frozen=True, eq=False, repr=False)
class TransformPrior:
    """W = mean + basis y + E with y ~ N(0, 1). Row i of E has the covariance floor x inv(H_i).

    H_i is the G_i that the model expects of one frame, so variances count in log-likelihood per frame.
    """

    mean: Array  #: (D, D+1)
    basis: Array  #: (D, D+1, R)
    floor: float
    spread: float  #: the whole variance of an average parameter, in the same units as `floor`


@dataclass(frozen=True, eq=False, repr=False)
class GaussianPrior:
    """How means and variances differ between speakers. A mean's shift counts in its standard deviations.

    Within a codebook the shifts of one dimension have the covariance Z cells Z' + diag(own), where Z says
    which cell each Gaussian is in.
    """

    phones: Array  #: (D, B, B) covariance of the codebooks' pooled shifts
    cells: Array  #: (B, D, K, K)
    own: Array  #: (M, D)
    variance_tau: Array  #: (B,) twice the shape of the gamma prior of a precision, in frames
    noise: float  #: how many frames are worth one independent observation
    epsilon: float  #: the share of a Gaussian's own shift, against its phone's


@dataclass(frozen=True, eq=False, repr=False)
class Prior:
    """All that `train_prior` learns. One serves every method, in both spaces.

    Parameters
    ----------
    signature : dict
        Identifies its model.
    speakers : int
        How many it was learnt from.
    transforms : dict of str to TransformPrior
        For the spaces "feature" and "model".
    gaussians : dict of str to GaussianPrior
        For Gaussians as they come, "plain", and after a transform, "residual".
    codebook_of : ndarray of shape (gaussians,)
        Each Gaussian's codebook: that of its phone.
    cell_of : ndarray of shape (gaussians,)
        Each Gaussian's cluster within the codebook.
    mapping : ndarray of shape (codebooks, cells, cells)
        The training speakers' average spectral mapping.
    about : dict
        How it was trained.
    name : str
        Its file, for messages.
    """

    signature: dict[str, int]
    speakers: int
    transforms: dict[str, TransformPrior]
    gaussians: dict[str, GaussianPrior]
    codebook_of: Array
    cell_of: Array
    mapping: Array
    about: dict[str, Any] = field(default_factory=dict)
    name: str = ""

    def __repr__(self) -> str:
        where = f"{self.name!r}, " if self.name else ""
        return f"Prior({where}{self.speakers} speakers, rank {self.transforms['feature'].basis.shape[2]})"

    @shared_parameters
    def check(self, model: AcousticModel, origin: str = "the model") -> None:
        """Raise unless it was trained for this model, or for one that differs only in further training.

        Parameters
        ----------
        origin : str
            The model's name, for the message.
        """
        if any(self.signature.get(key) != model.signature[key] for key in ("dim", "gaussians", "layout")):
            raise AdaptError(
                f"{self.name or 'The prior'} and {origin} do not belong together: the prior is for a model of "
                f"{self.signature['gaussians']} Gaussians in {self.signature['dim']} dimensions, not {model!r}. "
                "Run train-prior with this model."
            )

    def to_bundle(self) -> Bundle:
        """Lay it out for storage.

        Returns
        -------
        Bundle
            Its fields and arrays, in single precision.
        """
        fields = {"signature": self.signature, "speakers": self.speakers, "about": self.about}
        arrays = {"codebook_of": self.codebook_of.astype(np.int32), "cell_of": self.cell_of.astype(np.int32)}
        arrays["mapping"] = self.mapping.astype(np.float32)
        for name, part in (*self.transforms.items(), *self.gaussians.items()):
            arrays |= {f"{name}.{key}": np.asarray(value, np.float32) for key, value in vars(part).items()}
        return Bundle(PRIOR_KIND, PRIOR_VERSION, fields, arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> Prior:
        """Check and take over what `to_bundle` gave.

        Parameters
        ----------
        bundle : Bundle
            Of the kind "prior".

        Returns
        -------
        Prior
            Named as the bundle is.
        """
        signature = bundle.field("signature", dict)
        dim = signature.get("dim")
        count = signature.get("gaussians")
        if type(dim) is not int or type(count) is not int:
            raise bundle.damaged("signature")
        books, cells, _ = bundle.array("mapping", None, None, None).shape

        def positive(name: str, *shape: int) -> Array:
            if np.any((array := bundle.array(name, *shape)) <= 0):
                raise bundle.damaged(name)
            return array

        transforms = {
            space: TransformPrior(
                mean=bundle.array(f"{space}.mean", dim, dim + 1),
                basis=bundle.array(f"{space}.basis", dim, dim + 1, None),
                floor=float(positive(f"{space}.floor")),
                spread=float(positive(f"{space}.spread")),
            )
            for space in SPACES
        }
        gaussians = {
            situation: GaussianPrior(
                phones=bundle.array(f"{situation}.phones", dim, books, books),
                cells=bundle.array(f"{situation}.cells", books, dim, cells, cells),
                own=positive(f"{situation}.own", count, dim).astype(np.float32),
                variance_tau=positive(f"{situation}.variance_tau", books),
                noise=float(positive(f"{situation}.noise")),
                epsilon=float(bundle.array(f"{situation}.epsilon")),
            )
            for situation in SITUATIONS
        }
        if (speakers := bundle.field("speakers", int)) < 1:
            raise bundle.damaged("speakers")
        return cls(
            signature=signature,
            speakers=speakers,
            transforms=transforms,
            gaussians=gaussians,
            codebook_of=bundle.array("codebook_of", count, below=books),
            cell_of=bundle.array("cell_of", count, below=cells),
            mapping=positive("mapping", books, cells, cells),
            about=bundle.field("about", dict),
            name=bundle.name,
        )

    def save(self, path: FileName) -> None:
        """Write it, for `load_prior`.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        write_single(path, self.to_bundle().to_bytes())


def load_prior(path: FileName) -> Prior:
    """Read a prior.

    Parameters
    ----------
    path : str or path
        A file that `train_prior` or `Prior.save` wrote.

    Returns
    -------
    Prior
        For a method's `prior`.
    """
    return Prior.from_bundle(load_bundle(path, PRIOR_KIND, PRIOR_VERSION))
