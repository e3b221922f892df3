"""The module paths by which format 1 names classes that have moved."""

import sys

from skib._data import keys
from skib._encoding import codebook

sys.modules["skib._estimators.symbols"] = keys
sys.modules["skib._estimators.codebook"] = codebook
