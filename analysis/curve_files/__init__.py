"""Read other people's regret curves from CSV, Parquet or .npy files."""

from analysis.curve_files.reader import CurveFile, CurveGroup, read_curve_file

__all__ = ["CurveFile", "CurveGroup", "read_curve_file"]
