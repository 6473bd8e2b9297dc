"""A variant that states its own theorem, which its fitted exponent is then compared with."""

import adaq


class Mine(adaq.Inheriting):
    log_power = 0.5  # Regret is at most K^e (log K)^0.5.

    def proven_rate(self, z, task):
        return None if z is None else 1 - 1 / (2 * task.state_dim + z + 3)
