"""Numbers, as tables, figures and messages write them."""

import math

UNKNOWN = "–"


def fixed(value: float | None, digits: int = 3) -> str:
    """Write a number with a fixed count of decimals."""
    return UNKNOWN if value is None else f"{value:z.{digits}f}"


def brief(value: float | None, digits: int = 3) -> str:
    """Write a number with few significant digits. A power of ten has no padding zeros.

    >>> brief(1234567.0), brief(1234.5), brief(0.5), brief(2e5), brief(0.00012345)
    ('1.23e6', '1,230', '0.5', '2e5', '1.23e-4')
    """
    if value is None or not math.isfinite(value):
        return UNKNOWN
    rounded = float(f"{value:.{digits}g}")
    if rounded and not 1e-3 <= abs(rounded) < 1e5:
        mantissa, power = f"{rounded:.{digits - 1}e}".split("e")
        return f"{float(mantissa):g}e{int(power)}"
    return f"{rounded:z,g}"


def times(ratio: float | None) -> str:
    """Write a ratio that is at least 1.

    >>> times(1.0), times(1.296), times(12.34)
    ('1.00', '1.30', '12.3')
    """
    return fixed(ratio, 2) if ratio is None or ratio < 10 else brief(ratio)


def budget(episodes: int) -> str:
    """Write a number of episodes exactly, and briefly where that is possible.

    >>> budget(2**24), budget(3_000_000), budget(1234)
    ('2^24', '3e6', '1,234')
    """
    episodes = int(episodes)
    if episodes >= 2**14 and episodes.bit_count() == 1:
        return f"2^{episodes.bit_length() - 1}"
    return brief(episodes) if float(f"{episodes:.3g}") == episodes else f"{episodes:,}"


def interval(low: float | None, high: float | None, digits: int | None = 3) -> str:
    """Write an interval with `digits` decimals, or as `brief` does if `digits` is None."""
    if low is None or high is None:
        return UNKNOWN
    if digits is None:
        return f"[{brief(low)}, {brief(high)}]"
    return f"[{fixed(low, digits)}, {fixed(high, digits)}]"
