"""The public API. The package hands out these names, importing this module when one is first used."""

from .adapt.aligner import Aligner
from .adapt.online import Adapter
from .aligning.alignment import AlignedWord, Alignment
from .core.acoustics import Acoustics
from .core.adaptation import Adaptation, GaussianUpdate, RegressionTree, Transform
from .core.model import AcousticModel
from .data.dataset import Data
from .data.load import load_data
from .decoding.decoder import Decoder, Search
from .errors import AdaptError, EstimationError, OptionError, UtteranceError
from .estimators.auto import MAPMLLR, Auto
from .estimators.base import Method
from .estimators.context import Context
from .estimators.dllr import DLLR
from .estimators.dlt import DLT
from .estimators.emap import EMAP
from .estimators.map import MAP
from .estimators.maplr import MAPLR
from .estimators.ml import ML
from .estimators.priors.learnt import Prior, load_prior
from .estimators.psm import PSM
from .estimators.registry import method
from .estimators.smap import SMAP
from .estimators.stack import Stack
from .estimators.transform import TransformMethod
from .estimators.variance import VarianceScaling
from .formats.regtree import load_regtree
from .runs.align.check import check_corpus
from .runs.align.run import align
from .runs.apply import read
from .runs.convert import convert
from .runs.convert_model import convert_model
from .runs.decode import decode
from .runs.estimate import estimate
from .runs.evaluate import Comparison, evaluate
from .runs.methods import load_accumulators
from .runs.speakers import speakers
from .runs.train_prior import train_prior
from .runs.write import write
from .scoring.boundary_folders import score_boundaries
from .stats.accumulate import Statistics
from .stats.affine import AffineStats
from .stats.gaussian import GaussianStats
from .stats.speaker import Speaker, Utterance
from .system.system import System, load_system

__all__ = [
    "DLLR",
    "DLT",
    "EMAP",
    "MAP",
    "MAPLR",
    "MAPMLLR",
    "ML",
    "PSM",
    "SMAP",
    "AcousticModel",
    "Acoustics",
    "AdaptError",
    "Adaptation",
    "Adapter",
    "AffineStats",
    "AlignedWord",
    "Aligner",
    "Alignment",
    "Auto",
    "Comparison",
    "Context",
    "Data",
    "Decoder",
    "EstimationError",
    "GaussianStats",
    "GaussianUpdate",
    "Method",
    "OptionError",
    "Prior",
    "RegressionTree",
    "Search",
    "Speaker",
    "Stack",
    "Statistics",
    "System",
    "Transform",
    "TransformMethod",
    "Utterance",
    "UtteranceError",
    "VarianceScaling",
    "align",
    "check_corpus",
    "convert",
    "convert_model",
    "decode",
    "estimate",
    "evaluate",
    "load_accumulators",
    "load_data",
    "load_prior",
    "load_regtree",
    "load_system",
    "method",
    "read",
    "score_boundaries",
    "speakers",
    "train_prior",
    "write",
]
