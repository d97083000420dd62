import math

import numpy as np
import pytest

from aspire_ace.core.ctf import Ctf, electron_wavelength

SETTINGS = {
    "pixel_size": 1.7,
    "defocus_u": 21000.0,
    "defocus_v": 18500.0,
    "defocus_angle": 0.6,
    "voltage": 200.0,
    "spherical_aberration": 2.7,
    "amplitude_contrast": 0.1,
    "phase_shift": 0.8,
    "b_factor": 60.0,
    "scale": 0.9,
}
FX, FY = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 200))


def literal(fx, fy):
    k, theta = math.hypot(fx, fy) / 1.7, math.atan2(fy, fx)
    wavelength = 12.2643247 / math.sqrt(2e5 * (1 + 0.978466e-6 * 2e5))
    defocus = 19750 + 1250 * math.cos(2 * (theta - 0.6))
    phase = math.pi * wavelength * defocus * k**2 - math.pi / 2 * 2.7e7 * wavelength**3 * k**4
    return 0.9 * math.exp(-60 * k**2 / 4) * math.sin(phase + 0.8 + math.asin(0.1))


def test_wavelengths_are_the_textbook_ones():
    wavelengths = electron_wavelength(np.array([100.0, 200, 300]))
    np.testing.assert_allclose(wavelengths, [0.03701, 0.02508, 0.01969], atol=1e-5)


@pytest.mark.parametrize(
    ("flag", "effect"),
    [(None, np.positive), ("phase_flipped", np.abs), ("premultiplied", np.square)],
)
def test_the_literal_formula(flag, effect):
    ctf = Ctf.of(**SETTINGS, **({flag: True} if flag else {}))
    expected = np.array([literal(*point) for point in zip(FX, FY, strict=True)])
    np.testing.assert_allclose(ctf.evaluate(FX, FY)[0], effect(expected), atol=3e-5)
    if flag == "premultiplied":
        np.testing.assert_allclose(ctf.premultiplier(FX, FY)[0], expected, atol=3e-5)
    else:
        assert ctf.premultiplier(FX, FY) is None
