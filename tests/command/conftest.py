import numpy as np
import pytest
from particle_files import PIXEL_SIZE, Project
from report.planted_map import planted_map

from aspire_ace.core.ctf import Ctf

COUNT, BOX = 150, 32


@pytest.fixture(scope="session")
def planted(tmp_path_factory):
    """A project of dark blobs with known contrasts, of which one image is NaN."""
    rng = np.random.default_rng(0)
    project = Project.make(tmp_path_factory.mktemp("planted"), np.zeros((COUNT, BOX, BOX), "f4"))
    u, v, angle = project.defocus
    ctf = Ctf.of(
        pixel_size=PIXEL_SIZE,
        defocus_u=u,
        defocus_v=v,
        defocus_angle=np.radians(angle),
        voltage=300,
        spherical_aberration=2.7,
        amplitude_contrast=0.1,
    )
    y, x = np.mgrid[:BOX, :BOX] - BOX // 2
    turn = rng.uniform(0, 2 * np.pi, (COUNT, 1, 1))
    lobe = np.exp(-((x - 4 * np.cos(turn)) ** 2 + (y - 4 * np.sin(turn)) ** 2) / 8)
    clean = np.exp(-(x**2 + y**2) / 24) + 0.5 * lobe
    fx, fy = np.meshgrid(np.fft.fftfreq(BOX), np.fft.fftfreq(BOX))
    filters = ctf.evaluate(fx.ravel(), fy.ravel()).reshape(COUNT, BOX, BOX)
    signal = np.fft.ifft2(np.fft.fft2(clean) * filters).real
    contrast = rng.uniform(0.6, 1.4, COUNT)
    images = -contrast[:, None, None] * signal + signal.std() * rng.standard_normal(signal.shape)
    images[7] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN"):
        project = Project.make(project.folder, images.astype("f4"))
    project.rows["rlnMicrographName"] = ["=1+1", "<script>alert(1)</script>", "a,b"] * (COUNT // 3)
    project.star()
    return project, contrast, clean


def map_of_spots(fitted, chosen, **_):
    """In place of a real map, which takes seconds."""
    found = fitted.estimate.diagnostics
    return planted_map(np.flatnonzero(chosen), 32, found.pixel_size, found.classes)


@pytest.fixture
def collecting(tmp_path, monkeypatch, caplog):
    """An empty project, in which live puts nothing off and adds rows wherever it can."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("aspire_ace.command.live.inbox.GRACE", 0)
    monkeypatch.setattr("aspire_ace.command.live.inbox.STACK_INTERVAL", 0)
    monkeypatch.setattr("aspire_ace.command.live.inbox._LONGEST_RETRY", 0)
    monkeypatch.setattr("aspire_ace.command.live.publishing._REDRAW_SHARE", 100)
    for module in ("live.collection", "map"):
        monkeypatch.setattr(f"aspire_ace.command.{module}.make_map", map_of_spots)
    caplog.set_level("INFO", "aspire_ace")
