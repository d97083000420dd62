"""Sources with a known truth, made in the same way on every release of ASPIRE."""

import functools
import inspect

import mrcfile
import numpy as np
from aspire.image import Image
from aspire.operators import CTFFilter
from aspire.source import ArrayImageSource, RelionSource, Simulation
from aspire.volume import Volume

PIXEL_SIZE = 4.0


def accepted(function, **keywords):
    """Those of the keywords that this release's function takes."""
    return {k: v for k, v in keywords.items() if k in inspect.signature(function).parameters}


def ctf_filter(defocus, astigmatism=0.0, angle=0.0, **others):
    return CTFFilter(
        voltage=300,
        defocus_u=defocus + astigmatism,
        defocus_v=defocus - astigmatism,
        defocus_ang=angle,
        Cs=2.0,
        alpha=0.1,
        **others,
        **accepted(CTFFilter, pixel_size=PIXEL_SIZE),
    )


def lumps(box, width, radius, count=24, dtype=np.float32):
    """A molecule of Gaussian lumps. Their width and its radius are in pixels."""
    rng = np.random.default_rng(5)
    directions = rng.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    centres = directions * radius * rng.random((count, 1)) ** (1 / 3)
    along = np.exp(-((np.arange(box) - box // 2 - centres[..., None]) ** 2) / (2 * width**2))
    return Volume(np.einsum("lz,ly,lx->zyx", *along.swapaxes(0, 1)).astype(dtype))


def simulation(volume, n, filters, **others):
    others = {"offsets": 0, "amplitudes": 1.0, **others}
    return Simulation(
        vols=volume,
        n=n,
        unique_filters=filters,
        filter_indices=np.arange(n) % len(filters) if filters else None,
        **others,
        **accepted(Simulation, pixel_size=PIXEL_SIZE),
    )


def array_source(images, metadata=None):
    metadata = {**(metadata or {}), "_rlnImagePixelSize": np.full(len(images), PIXEL_SIZE)}
    keyword = accepted(ArrayImageSource, pixel_size=PIXEL_SIZE)
    return ArrayImageSource(images, metadata=metadata, **keyword)


def pixels(src):
    images = src.images[:]
    return images.asnumpy() if isinstance(images, Image) else images


def grid(box):
    """The frequencies fx and fy of a 2-D FFT, flat."""
    return [axis.ravel() for axis in np.meshgrid(np.fft.fftfreq(box), np.fft.fftfreq(box))]


def relion_ctf(columns, box):
    """RELION's formula, written out, on the grid of a 2-D FFT: ``(n, box, box)``."""

    def column(label, default=0.0):
        return np.reshape(columns.get(label, default), (-1, 1))

    fx, fy = grid(box)
    k2, theta = (fx**2 + fy**2) / PIXEL_SIZE**2, np.arctan2(fy, fx)
    volts = 1e3 * column("_rlnVoltage")
    wavelength = 12.2643247 / np.sqrt(volts * (1 + 0.978466e-6 * volts))
    u, v = column("_rlnDefocusU"), column("_rlnDefocusV")
    turn = 2 * (theta - np.radians(column("_rlnDefocusAngle")))
    phase = np.pi * wavelength * ((u + v) / 2 + (u - v) / 2 * np.cos(turn)) * k2
    phase -= np.pi / 2 * 1e7 * column("_rlnSphericalAberration") * wavelength**3 * k2**2
    phase += np.radians(column("_rlnPhaseShift")) + np.arcsin(column("_rlnAmplitudeContrast"))
    envelope = column("_rlnCtfScalefactor", 1.0) * np.exp(-column("_rlnCtfBfactor") * k2 / 4)
    return (envelope * np.sin(phase)).reshape(-1, box, box)


def ctf_columns(defocus, astigmatism=0.0, **others):
    n = len(defocus)
    columns = {
        "_rlnVoltage": 300.0,
        "_rlnDefocusU": defocus + astigmatism,
        "_rlnDefocusV": defocus - astigmatism,
        "_rlnDefocusAngle": 25.0,
        "_rlnSphericalAberration": 2.0,
        "_rlnAmplitudeContrast": 0.1,
        **others,
    }
    return {label: np.broadcast_to(value, n).copy() for label, value in columns.items()}


def filtered(images, transfer):
    return np.fft.ifft2(np.fft.fft2(images) * transfer).real.astype(np.float32)


def write_particles(folder, images, columns):
    """A RELION 3.1 STAR file with its stack."""
    with mrcfile.new(folder / "stack.mrcs") as stack:
        stack.set_data(images.astype(np.float32))
    names = [f"{row + 1}@stack.mrcs" for row in range(len(images))]
    columns = {"_rlnImageName": names, "_rlnOpticsGroup": [1] * len(images), **columns}
    optics = {"_rlnOpticsGroup": [1], "_rlnImagePixelSize": [PIXEL_SIZE]}
    lines = []
    for block, table in (("optics", optics), ("particles", columns)):
        rows = (" ".join(map(str, row)) for row in zip(*table.values(), strict=True))
        lines += [f"data_{block}", "loop_", *table, *rows, ""]
    (folder / "particles.star").write_text("\n".join(lines))
    return folder / "particles.star"


def relion_source(path, **others):
    return RelionSource(str(path), **{"pixel_size": PIXEL_SIZE, **others})


def relative_error(values, truth):
    return np.linalg.norm(np.subtract(values, truth)) / np.linalg.norm(truth)


class Planted:
    """Noisy particles of known contrast, in ASPIRE's sign. A ``Simulation`` would be slower."""

    def __init__(self, box=32, n=600, snr=0.5, ctfs=4, dtype=np.float32):
        rng = np.random.default_rng(1)
        self.contrast = rng.uniform(0.5, 1.5, n)
        self.contrast /= self.contrast.mean()
        filters = [ctf_filter(defocus) for defocus in np.linspace(8000, 20000, ctfs)]
        volume = lumps(box, 1.3, box / 5, dtype=dtype)
        self.clean = simulation(volume, n, []).projections[:].asnumpy()
        self.columns = ctf_columns(np.resize(np.linspace(8000, 20000, ctfs), n))
        signal = self.contrast[:, None, None] * filtered(self.clean, -relion_ctf(self.columns, box))
        self.noise_variance = float(np.mean(signal**2) / snr)
        self.images = (signal + rng.normal(0, self.noise_variance**0.5, signal.shape)).astype(dtype)
        self.src = array_source(self.images)
        self.src.unique_filters, self.src.filter_indices = filters, np.arange(n) % ctfs

    def contrast_error(self, contrast):
        return np.mean(abs(contrast - self.contrast) / self.contrast)


@functools.cache
def planted(**settings):
    return Planted(**settings)
