"""The information bottleneck for scikit-learn."""

from skib import datasets
from skib import export as export
from skib import lazy as lazy
from skib._counts.contingency import contingency
from skib._plot.bins import BinDisplay
from skib._plot.clusters import ClusterDisplay
from skib._plot.curve import CurveDisplay
from skib._plot.thresholds import ThresholdDisplay
from skib._solver.blahut_arimoto import blahut_arimoto
from skib._solver.certify import certify
from skib._solver.curve import solve_curve
from skib._solver.evaluate import evaluate
from skib._solver.partition import partition
from skib._solver.solve import solve
from skib._storage.format1.modules import register_old_modules as _register
from skib._version import __version__ as __version__
from skib.blended import BlendedClassifier, BlendedRegressor
from skib.bottleneck import InformationBottleneck
from skib.category import CategoryBottleneck
from skib.column import ColumnBottleneck
from skib.embedding import EmbeddingBottleneck
from skib.feature import FeatureBottleneck
from skib.result import Certificate, Curve, Solution
from skib.search import InformationBottleneckCV
from skib.selector import BottleneckSelector

__all__ = [
    "BinDisplay",
    "BlendedClassifier",
    "BlendedRegressor",
    "BottleneckSelector",
    "CategoryBottleneck",
    "Certificate",
    "ClusterDisplay",
    "ColumnBottleneck",
    "Curve",
    "CurveDisplay",
    "EmbeddingBottleneck",
    "FeatureBottleneck",
    "InformationBottleneck",
    "InformationBottleneckCV",
    "Solution",
    "ThresholdDisplay",
    "blahut_arimoto",
    "certify",
    "contingency",
    "datasets",
    "evaluate",
    "partition",
    "solve",
    "solve_curve",
]

_register(BlendedClassifier)
