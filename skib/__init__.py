"""The information bottleneck for scikit-learn."""

from skib import datasets
from skib._contingency import contingency
from skib._estimators.bottleneck import InformationBottleneck
from skib._estimators.search import InformationBottleneckCV
from skib._solver.blahut_arimoto import blahut_arimoto
from skib._solver.certify import certify
from skib._solver.partition import partition
from skib._solver.result import Certificate, Curve, Solution
from skib._solver.solve import solve, solve_curve
