"""The forward model must explain a source's images, whatever ASPIRE did to them."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from aspire.image import Image
from aspire.image.xform import Shift
from aspire.noise import WhiteNoiseAdder
from aspire.operators import ArrayFilter, FunctionFilter, IdentityFilter
from aspire.source import CentersCoordinateSource, ImageSource, RelionSource
from bridge.sources import (
    PIXEL_SIZE,
    accepted,
    array_source,
    ctf_columns,
    ctf_filter,
    filtered,
    grid,
    lumps,
    pixels,
    relative_error,
    relion_ctf,
    relion_source,
    simulation,
    write_particles,
)

from aspire_ace import InputError, open_particles
from aspire_ace.bridge.forward import dataset_of

pytestmark = pytest.mark.aspire

BOX, N = 48, 6
DEFOCUS = np.array([9000.0, 14000.0, 19000.0])
VOLUME = lumps(BOX, width=0.7, radius=5)
FILTERS = [ctf_filter(d, astigmatism=1500, angle=0.4, B=0.3) for d in DEFOCUS]


def noise_spectrum(box):
    """Coloured and anisotropic."""
    fy, fx = np.meshgrid(*[np.fft.fftshift(np.fft.fftfreq(box))] * 2, indexing="ij")
    return 0.2 + 1 / (1 + 30 * fx**2 + 60 * fy**2)


STEPS = {
    "down": lambda src: src.downsample(src.L * 2 // 3),
    "flip": lambda src: src.phase_flip(),
    "whiten": lambda src: src.whiten(ArrayFilter(noise_spectrum(src.L))),
    "legacy_whiten": lambda src: src.legacy_whiten(noise_spectrum(2 * src.L - 1)),
    "normalize": lambda src: src.normalize_background(do_ramp=False),
    "invert": lambda src: src.invert_contrast(),
    "crop": lambda src: src.crop_pad(src.L - 8),
    "pad": lambda src: src.crop_pad(src.L + 8),
    "cache": lambda src: src.cache(),
    "slice": lambda src: src[np.arange(src.n)[::-1]],
}
NEEDS = {"legacy_whiten": "legacy_whiten", "crop": "crop_pad", "pad": "crop_pad"}
PIPELINES = [
    "",
    "down",
    "down down",
    "flip",
    "flip flip",
    "flip down",
    "down flip",
    "whiten down",
    "down whiten flip",
    "down flip normalize whiten invert",
    "flip down normalize whiten invert cache",
    "flip cache",
    "down cache",
    "cache down flip",
    "down flip cache down",
    "whiten cache whiten",
    "flip slice",
    "slice flip down",
    "whiten down slice whiten flip cache",
    "down slice down flip",
    "flip cache slice down cache slice",
    "legacy_whiten down",
    "down flip legacy_whiten",
    "crop down",
    "flip crop cache",
    "slice down crop flip",
    "flip pad",
]


@pytest.fixture(scope="module")
def clean():
    return simulation(VOLUME, N, []).projections[:].asnumpy()


@pytest.fixture(scope="module")
def star(clean, tmp_path_factory):
    """With the terms of the CTF that RelionSource ignores."""
    columns = ctf_columns(
        np.tile(DEFOCUS, 2),
        astigmatism=1500,
        _rlnPhaseShift=np.linspace(0, 50, N),
        _rlnCtfScalefactor=np.linspace(0.5, 2, N),
        _rlnCtfBfactor=80.0,
    )
    images = filtered(clean, -relion_ctf(columns, BOX))
    return write_particles(tmp_path_factory.mktemp("star"), images, columns)


def resized(images, box, in_fourier):
    """The middle of images or of their spectra, by hand."""
    if in_fourier:
        spectra = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (1, 2))), (1, 2))
        spectra = np.fft.ifftshift(resized(spectra, box, False), (1, 2))
        return np.fft.fftshift(np.fft.ifft2(spectra).real, (1, 2)) * (box / images.shape[-1]) ** 2
    padded = np.pad(images, [(0, 0), (8, 8), (8, 8)])
    start = padded.shape[-1] // 2 - box // 2
    return padded[:, start : start + box, start : start + box]


def misfit(dataset, clean, free_scale=False):
    """The worst relative error of transfer × clean, in the disk below Nyquist."""
    fx, fy = grid(dataset.box)
    band = np.hypot(fx, fy) < 0.48
    band[0] = not free_scale
    observed = np.fft.fft2(dataset.images.read()).reshape(len(clean), -1)[:, band]
    predicted = np.fft.fft2(clean).reshape(len(clean), -1)[:, band]
    predicted *= dataset.transfer.evaluate(fx[band], fy[band])
    if free_scale:
        scales = np.sum(observed * predicted.conj(), 1).real / np.sum(abs(predicted) ** 2, 1)
        predicted *= scales[:, None]
    return max(map(relative_error, predicted, observed))


@pytest.mark.parametrize("kind", ["Simulation", "RelionSource", "open_particles"])
@pytest.mark.parametrize("pipeline", PIPELINES)
def test_the_transfer_explains_the_images(kind, pipeline, clean, star):
    steps = pipeline.split()
    for step in set(steps) & set(NEEDS):
        if not hasattr(ImageSource, NEEDS[step]):
            pytest.skip(f"this ASPIRE has no {NEEDS[step]}")
    if kind == "Simulation":
        src = simulation(VOLUME, N, FILTERS)
    else:
        src = relion_source(star) if kind == "RelionSource" else open_particles(star)
    pixel_size = PIXEL_SIZE
    for step in steps:
        src, box = STEPS[step](src), src.L
        pixel_size *= box / src.L if step == "down" else 1
        clean = resized(clean[::-1] if step == "slice" else clean, src.L, step == "down")

    dataset = dataset_of(src)

    assert (dataset.box, dataset.pixel_size) == (src.L, pytest.approx(pixel_size))
    np.testing.assert_array_equal(dataset.images.read(), pixels(src))
    # Cutting the box is a filter only as far as the signal stays inside, and a flip spreads it.
    tolerance = 0.2 if set(steps) & set(NEEDS) else 0.01
    assert misfit(dataset, clean, bool({"normalize", "invert"} & set(steps))) < tolerance


@pytest.mark.parametrize(
    "filters",
    [
        [],
        [IdentityFilter()],
        [FunctionFilter(lambda x, y: np.exp(-(x**2) - 0.2 * y**2)), FILTERS[0]],
        [f * FunctionFilter(lambda x, y: 1 / (1 + x**2 + y**2)) for f in FILTERS],
    ],
    ids=["none", "identity", "mixed", "envelope"],
)
def test_filters_that_are_no_plain_ctf(filters, clean):
    src = simulation(VOLUME, N, filters).downsample(32).phase_flip()
    assert misfit(dataset_of(src), resized(clean, 32, True)) < 0.01


def test_a_slice_keeps_the_order_of_storage_and_its_micrographs(clean, tmp_path):
    columns = ctf_columns(
        np.tile(DEFOCUS, 2),
        _rlnMicrographName=np.array(list("cbacba")),
        _rlnCoordinateX=np.arange(6.0),
        _rlnCoordinateY=9.0,
    )
    path = write_particles(tmp_path, clean, columns)
    for src in (relion_source(path), open_particles(path), array_source(clean, columns)):
        dataset = dataset_of(src[[5, 0, 3, 2]][[1, 2, 0]])
        assert dataset.storage_rank.tolist() == [0, 1, 2]
        assert dataset_of(src[[5, 0, 3]]).storage_rank.tolist() == [2, 0, 1]
        assert dataset.micrographs.tolist() == [1, 1, 0]
        assert dataset.coordinates.tolist() == [[0, 9], [3, 9], [5, 9]]
        assert dataset.defocus.tolist() == [9000, 9000, 19000]


def test_an_array_takes_its_ctfs_from_its_metadata(clean):
    columns = ctf_columns(np.linspace(8000, 20000, N), astigmatism=900, _rlnPhaseShift=40.0)
    src = array_source(filtered(clean, -relion_ctf(columns, BOX)), columns)
    assert misfit(dataset_of(src), clean) < 0.01
    assert misfit(dataset_of(src.downsample(32).cache()), resized(clean, 32, True)) < 0.01


def test_premultiplied_images_carry_the_square(clean, tmp_path):
    columns = ctf_columns(np.tile(DEFOCUS, 2), _rlnCtfDataAreCtfPremultiplied=1)
    ctf = relion_ctf(columns, BOX)
    dataset = dataset_of(
        relion_source(write_particles(tmp_path, filtered(clean, -(ctf**2)), columns))
    )
    assert misfit(dataset, clean) < 0.01
    premultiplier = dataset.transfer.premultiplier(*grid(BOX))
    np.testing.assert_allclose(premultiplier.reshape(ctf.shape), ctf, atol=1e-4)


def test_a_relion_source_that_was_not_told_its_pixel_size(star, clean):
    dataset = dataset_of(RelionSource(str(star)).downsample(32))
    assert dataset.pixel_size == pytest.approx(1.5 * PIXEL_SIZE)
    assert misfit(dataset, resized(clean, 32, True)) < 0.01


def test_particles_cut_from_a_micrograph_by_aspire(clean, tmp_path):
    columns = ctf_columns(DEFOCUS[:1], astigmatism=1500)
    images = filtered(clean, -relion_ctf(columns, BOX))
    micrograph = np.pad(np.hstack(images), [(1, 5 * BOX + 1), (1, 1)])
    Image(micrograph).save(str(tmp_path / "m.mrc"))
    centres = [f"{1 + BOX * row + BOX // 2} {1 + BOX // 2}" for row in range(N)]
    (tmp_path / "m.coord").write_text("\n".join(centres))
    columns |= {"_rlnMicrographName": ["m.mrc"], "_rlnMicrographPixelSize": [PIXEL_SIZE]}
    pairs = [f"{label} {values[0]}" for label, values in columns.items()]
    (tmp_path / "m.star").write_text("\n".join(["data_", *pairs]))
    src = CentersCoordinateSource(
        [(str(tmp_path / "m.mrc"), str(tmp_path / "m.coord"))],
        particle_size=BOX,
        **accepted(CentersCoordinateSource, pixel_size=PIXEL_SIZE),
    )
    src.import_aspire_ctf([str(tmp_path / "m.star")])

    dataset = dataset_of(src.phase_flip().downsample(32).cache())

    assert misfit(dataset, resized(clean, 32, True)) < 0.01
    assert dataset.micrographs.tolist() == [0] * N


def test_the_users_word_stands_for_a_flip_with_no_record(clean):
    columns = ctf_columns(np.tile(DEFOCUS, 2))
    src = array_source(filtered(clean, abs(relion_ctf(columns, BOX))), columns)
    assert misfit(dataset_of(src, phase_flipped=True), clean) < 0.01
    assert misfit(dataset_of(src), clean) > 0.5
    recorded = simulation(VOLUME, N, FILTERS).phase_flip()
    for flipped in (recorded, recorded.cache()):
        assert misfit(dataset_of(flipped, phase_flipped=True), clean) < 0.01


@pytest.mark.parametrize("flipped", [False, True])
def test_a_flip_in_a_cache_is_found_in_pure_noise(flipped):
    src = simulation(VOLUME, N, FILTERS, noise_adder=WhiteNoiseAdder(1e6))
    src = (src.phase_flip() if flipped else src).normalize_background().whiten().cache()
    assert (dataset_of(src).transfer.evaluate(*grid(BOX)) >= 0).all() == flipped


def test_a_cache_without_its_originals_needs_the_users_word(clean, tmp_path):
    columns = ctf_columns(np.tile(DEFOCUS, 2))
    path = write_particles(tmp_path, filtered(clean, -relion_ctf(columns, BOX)), columns)
    src = relion_source(path).phase_flip().cache()
    (tmp_path / "stack.mrcs").unlink()
    with pytest.raises(InputError, match="phase_flipped=True or False"):
        dataset_of(src)
    assert misfit(dataset_of(src, phase_flipped=True), clean) < 0.01


def centred(dataset):
    """The images moved by their shifts, which are whole pixels."""
    shifts = np.rint(dataset.shifts).astype(int)
    np.testing.assert_allclose(dataset.shifts, shifts, atol=1e-4)
    pairs = zip(dataset.images.read(), shifts, strict=True)
    return np.stack([np.roll(image, (y, x), (0, 1)) for image, (x, y) in pairs])


OFFSETS = np.array([[6, -2], [0, 4], [-4, 2], [2, 2], [-6, 0], [4, -6]], float)


def test_the_shifts_of_a_simulation_centre_it(tmp_path):
    still = simulation(VOLUME, N, FILTERS)
    moved = simulation(VOLUME, N, FILTERS, offsets=OFFSETS)
    moved.save(str(tmp_path / "saved.star"))
    reloaded = relion_source(tmp_path / "saved.star")
    piped = simulation(VOLUME, N, FILTERS)
    piped.generation_pipeline.add_xform(Shift(OFFSETS))
    for src in (moved, reloaded, piped):
        assert relative_error(centred(dataset_of(src)), pixels(still)) < 1e-4
        smaller = dataset_of(src[::2].downsample(BOX // 2))
        assert relative_error(centred(smaller), pixels(still[::2].downsample(BOX // 2))) < 0.02


def test_a_saved_simulation_keeps_its_astigmatism(clean, tmp_path):
    filters = [ctf_filter(d, astigmatism=1500, angle=0.4) for d in DEFOCUS]
    simulation(VOLUME, N, filters).save(str(tmp_path / "saved.star"))
    assert misfit(dataset_of(relion_source(tmp_path / "saved.star")), clean) < 0.01


@pytest.mark.parametrize(("suffix", "unit"), [("", 1), ("Angst", PIXEL_SIZE)])
def test_the_origins_of_a_star_file_centre_it(suffix, unit, clean, tmp_path):
    pairs = zip(clean, OFFSETS.astype(int), strict=True)
    images = np.stack([np.roll(image, (-y, -x), (0, 1)) for image, (x, y) in pairs])
    columns = ctf_columns(np.tile(DEFOCUS, 2))
    columns |= {f"_rlnOrigin{a}{suffix}": o * unit for a, o in zip("XY", OFFSETS.T, strict=True)}
    path = write_particles(tmp_path, images, columns)
    for src in (relion_source(path), open_particles(path), array_source(images, columns)):
        np.testing.assert_allclose(centred(dataset_of(src)), clean)
        np.testing.assert_allclose(dataset_of(src.downsample(24)).shifts, OFFSETS / 2)
        np.testing.assert_allclose(dataset_of(src[1:].downsample(24)).shifts, OFFSETS[1:] / 2)


def test_threads_read_the_same_noise_and_leave_the_random_state():
    src = simulation(lumps(16, 1, 4), 64, FILTERS, noise_adder=WhiteNoiseAdder(1.0))
    expected, reader = pixels(src), dataset_of(src).images
    np.random.seed(3)  # noqa: NPY002
    with ThreadPoolExecutor(8) as pool:
        parts = list(pool.map(lambda rows: reader.take(rows).read(), np.arange(64).reshape(16, 4)))
    np.testing.assert_allclose(np.concatenate(parts), expected, atol=1e-3)
    assert np.random.random() == np.random.RandomState(3).random()  # noqa: NPY002


def test_a_batch_travels_to_a_worker_without_its_source():
    dataset = dataset_of(simulation(VOLUME, N, FILTERS).phase_flip().whiten()).take(
        np.array([4, 1])
    )
    message = pickle.dumps(dataset)
    arrived = pickle.loads(message)
    assert len(message) < VOLUME.asnumpy().nbytes / 4
    np.testing.assert_array_equal(arrived.images.read(), dataset.images.read())
    np.testing.assert_array_equal(*(d.transfer.evaluate(*grid(8)) for d in (arrived, dataset)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"_rlnDefocusU": np.full(N, 1.5), "_rlnDefocusV": np.full(N, 1.5)}, "µm"),
        ({"_rlnVoltage": np.full(N, np.nan)}, "_rlnVoltage"),
        ({"_rlnPhaseShift": np.full(N, "high")}, "must hold numbers"),
        ({"_rlnOriginXAngst": np.full(N, np.nan), "_rlnOriginYAngst": np.zeros(N)}, "not finite"),
    ],
)
def test_metadata_that_makes_no_sense_is_refused(change, message, clean):
    with pytest.raises(InputError, match=message):
        dataset_of(array_source(clean, ctf_columns(np.tile(DEFOCUS, 2)) | change))


def test_a_relion_source_with_a_row_past_its_stack_is_refused(clean, tmp_path):
    path = write_particles(tmp_path, clean, ctf_columns(np.tile(DEFOCUS, 2)))
    path.write_text(path.read_text().replace("6@", "7@"))
    with pytest.raises(InputError, match=r"row 6: .* has no image 7"):
        dataset_of(relion_source(path))


def test_an_array_is_no_source(clean):
    with pytest.raises(InputError, match="ArrayImageSource"):
        dataset_of(clean)
