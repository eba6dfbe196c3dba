"""The work that we share with phono3py and epw.x, on one core each, with the same data and grid. All use symmetry."""

import re
import shutil

import numpy as np
from threadpoolctl import threadpool_limits

import aiida_ultrafast as uf
from aiida_ultrafast.crystal import Grid
from benchmarks.common import table, timed
from tests import epw_runs
