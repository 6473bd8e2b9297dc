"""Exponents on problems that were not built to fit the theory, beside what v predicts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from analysis import Fit
from analysis.text import brief, fixed
from sweeps.reproduction.findings import Finding, measured, subject_of


def findings(fits: Sequence[Fit]) -> Iterator[Finding]:
    """Report each exponent beside the measured z. None of these is a test."""
    for fit in fits:
        subject, z = subject_of(fit), brief(fit.config.z) + fit.config.doubt_mark
        exponent = measured(subject, fit.estimate, f"at most {fixed(fit.theory)}, as z ≈ {z}")
        yield replace(exponent, note=fit.reason)
        yield Finding(subject, "z from the growth of the cells", fit.z_from_cells)
        note = f"It predicts the exponent {fixed(fit.predicted)}." if fit.predicted else ""
        yield Finding(subject, "visited dimension v", fit.config.v, note=note)
