"""The public API. The package hands out these names, importing this module when one is first used."""

from .adaptation import Adaptation, GaussianUpdate, Transform
from .errors import AdaptError, EstimationError, OptionError, UtteranceError
from .estimators.auto import MAPMLLR, Auto
from .estimators.base import Context, Method
from .estimators.dllr import DLLR
from .estimators.dlt import DLT
from .estimators.emap import EMAP
from .estimators.map import MAP
from .estimators.maplr import MAPLR
from .estimators.ml import ML
from .estimators.prior import Prior, load_prior
from .estimators.psm import PSM
from .estimators.registry import method
from .estimators.stack import Stack
from .estimators.transform import TransformMethod
from .estimators.variance import VarianceScaling
from .evaluation.compare import Comparison, evaluate
from .evaluation.decoder import Decoder, Search
from .experiment.apply import read
from .experiment.corpus import speakers
from .experiment.data import Data, load_data
from .experiment.estimate import estimate
from .experiment.options import load_accumulators
from .experiment.output import write
from .experiment.system import System, load_system
from .experiment.train_prior import train_prior
from .formats.regtree import load_regtree
from .modes.adapter import Adapter
from .modes.decode import decode
from .stats.accumulate import Statistics
from .stats.speaker import Speaker, Utterance
from .toolkits import convert

__all__ = [
    "DLLR",
    "DLT",
    "EMAP",
    "MAP",
    "MAPLR",
    "MAPMLLR",
    "ML",
    "PSM",
    "AdaptError",
    "Adaptation",
    "Adapter",
    "Auto",
    "Comparison",
    "Context",
    "Data",
    "Decoder",
    "EstimationError",
    "GaussianUpdate",
    "Method",
    "OptionError",
    "Prior",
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
    "convert",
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
    "speakers",
    "train_prior",
    "write",
]
