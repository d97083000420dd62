"""Bessel functions of all integer orders at once, far faster than one call a value."""

import numpy as np
import scipy.fft

_STEP = 0.125  # Cubic Hermite interpolation at this step is good to 1e-6.


class BesselTable:
    """J_k(x) for all orders k ≥ 0 and 0 ≤ x ≤ ``limit``."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self._top = highest_order(limit, margin=8) + 1
        x = _STEP * np.arange(int(limit / _STEP) + 3)
        # Jacobi-Anger: J_k(x) is the k-th Fourier coefficient of exp(i x sin t). Its real part has
        # the even orders and its imaginary part the odd, so one real transform gives both.
        count = scipy.fft.next_fast_len(2 * self._top + 2, real=True)
        phase = np.outer(x, np.sin(2 * np.pi * np.arange(count) / count))
        spectrum = scipy.fft.rfft(np.cos(phase) + np.sin(phase), norm="forward")
        self._values = (spectrum.real - spectrum.imag)[:, : self._top + 1].T.copy()

    def __call__(self, order: int, x: np.ndarray) -> np.ndarray:
        if order >= self._top:
            return np.zeros_like(x)
        values = self._values[order]
        below = self._values[order - 1] if order else -self._values[1]
        slopes = _STEP * (below - self._values[order + 1]) / 2
        left = (x / _STEP).astype(np.intp)
        t = x / _STEP - left
        rise = values[left + 1] - values[left]
        bend = (1 - t) * (slopes[left] - rise) + t * (rise - slopes[left + 1])
        return values[left] + t * (rise + (1 - t) * bend)

    def zeros(self, order: int) -> np.ndarray:
        """The positive zeros of J_order, up to the limit."""
        first = int(order / _STEP) + 1  # No zero lies below the order.
        values = self._values[order, first:-1]
        crossings = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
        fraction = values[crossings] / (values[crossings] - values[crossings + 1])
        x = _STEP * (first + crossings + fraction)
        x += self(order, x) / self(order + 1, x)  # Newton: J_k' = −J_{k+1} at a zero.
        return x[x <= self.limit]


def highest_order(x: float, margin: float = 3) -> int:
    """The order past which J_k(x) is negligible: about 1e-3 at a margin of 3, 1e-10 at 8."""
    return int(x + margin * (x ** (1 / 3) + 1))
