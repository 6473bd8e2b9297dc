"""Turn tables of regret curves into fitted exponents, figures and a report.

`fit_table` fits every configuration in a table, and `print_table` and `write_report` show the
fits. `fit_curve` fits one array of curves. docs/methods/exponents.md explains the method.
"""

from analysis.config import Config
from analysis.fitting.comparisons import Comparison, Paired, compare, compare_agents, paired
from analysis.fitting.estimator import Estimate, fit_curve
from analysis.fitting.fits import Fit
from analysis.fitting.optimism import lost_optimism
from analysis.fitting.table import fit_table
from analysis.fitting.verdicts import VERDICTS
from analysis.partitions import Partition, learn_partition
from analysis.report.terminal import print_table
from analysis.report.writing import ReportFiles, write_report
from analysis.studies import Study, Trial, Validation

__all__ = [
    "VERDICTS",
    "Comparison",
    "Config",
    "Estimate",
    "Fit",
    "Paired",
    "Partition",
    "ReportFiles",
    "Study",
    "Trial",
    "Validation",
    "compare",
    "compare_agents",
    "fit_curve",
    "fit_table",
    "learn_partition",
    "lost_optimism",
    "paired",
    "print_table",
    "write_report",
]
