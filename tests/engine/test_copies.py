"""Copies of a pick, against boxes that are cut from micrographs at known places."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from aspire_ace import study
from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import ArrayReader, Dataset
from aspire_ace.engine.execution.executor import Threads
from aspire_ace.engine.merging.copies import find_copies
from aspire_ace.study.maps import resample

BOX, BINNING = 32, 3
#: Places a box apart on a micrograph, in its own pixels.
GRID = BOX * BINNING * (1 + np.indices((5, 5)).reshape(2, -1).T)


def extracted(places, micrographs=None, blur=0.0):
    """Binned boxes at whole ``places`` on micrographs of noise with blotches."""
    micrographs = np.zeros(len(places), int) if micrographs is None else micrographs
    side, half = 6 * BOX * BINNING, BOX * BINNING // 2
    white, ice = np.random.default_rng(0).normal(size=(2, micrographs.max() + 1, side, side))
    fields = white + 15 * ndimage.uniform_filter(ice, (0, 21, 21))
    fields = ndimage.gaussian_filter(fields, (0, blur, blur))
    boxes = [
        fields[code, y - half : y + half, x - half : x + half]
        for code, (x, y) in zip(micrographs, places, strict=True)
    ]
    ctf = Ctf.of(
        pixel_size=5,
        defocus_u=np.full(len(places), 1e4),
        voltage=300,
        spherical_aberration=2,
        amplitude_contrast=0.1,
    )
    images = ArrayReader(resample(np.array(boxes), BOX))
    return Dataset(images, ctf, BOX, 5.0, micrographs=micrographs, coordinates=places.astype(float))


def picked_again(blur=0.0):
    """Spots that are picked 1 to 4 times, up to 2 px off along each axis, and each pick's spot."""
    spots = np.repeat(np.arange(50), 1 + np.arange(50) % 4)
    moves = np.random.default_rng(1).integers(-2 * BINNING, 2 * BINNING + 1, (len(spots), 2))
    return extracted(GRID[spots % 25] + moves, spots // 25, blur), spots


def same_groups(a, b):
    return np.array_equal(a[:, None] == a, b[:, None] == b)


@pytest.mark.parametrize("unit", [(1, 1), (1 / 5760, 1 / 4092), (40, 40)])
def test_copies_and_their_offsets_are_found_in_any_unit(unit):
    dataset, spots = picked_again()
    places = dataset.coordinates
    original, offsets = find_copies(replace(dataset, coordinates=places * unit), Threads(1))
    assert same_groups(original, spots)
    assert np.array_equal(original[original], original)
    # A box that is cut further right shows its particle further left, and must be moved right.
    assert offsets.dtype == np.float32
    assert np.abs(offsets - (places - places[original]) / BINNING).max() < 0.15


def test_moving_a_copy_by_its_offset_lays_it_on_the_central_pick():
    dataset = extracted(GRID[0] + BINNING * np.array([[3, -1], [0, 0], [-2, 1]]))
    original, offsets = find_copies(dataset, Threads(1))
    images = dataset.images.read()
    moved = ndimage.shift(images[0], offsets[0, ::-1])
    assert original.tolist() == [1, 1, 1]
    assert np.corrcoef(moved[4:-4, 4:-4].ravel(), images[1, 4:-4, 4:-4].ravel())[0, 1] > 0.99


def test_the_order_of_rows_and_the_workers_do_not_matter():
    dataset, _ = picked_again()
    dataset = replace(dataset, storage_rank=np.arange(len(dataset)))
    order = np.random.default_rng(2).permutation(len(dataset))
    original, offsets = find_copies(dataset, Threads(1))
    shuffled, moves = find_copies(dataset.take(order), Threads(2))
    assert np.array_equal(order[shuffled], original[order])
    assert np.array_equal(moves, offsets[order])


def test_filtered_inverted_and_rescaled_copies_are_found():
    dataset, spots = picked_again(blur=1.0 * BINNING)
    gain = np.random.default_rng(3).choice([-1e-6, 1e4], (len(dataset), 1, 1))
    images = ArrayReader((gain * (dataset.images.read() + 5)).astype(np.float32))
    assert same_groups(find_copies(replace(dataset, images=images), Threads(1))[0], spots)


def test_a_box_that_was_extracted_twice_is_a_copy():
    original, offsets = find_copies(extracted(GRID[[*range(25), 7]]), Threads(1))
    assert original.tolist() == [*range(25), 7]
    assert not offsets.any()


@pytest.mark.filterwarnings("error")
def test_invalid_images_and_unknown_places_stand_for_themselves():
    dataset, spots = picked_again()
    images, alone = dataset.images.read(), np.flatnonzero(spots == 3)[:3]
    images[alone[0], 3, 3], images[alone[1]], dataset.coordinates[alone[2]] = np.inf, 7, np.nan
    spots[alone] = -1, -2, -3
    original, _ = find_copies(replace(dataset, images=ArrayReader(images)), Threads(1))
    assert same_groups(original, spots)


def test_neighbours_whose_boxes_overlap_are_not_copies():
    crowd = GRID[0] + BOX * BINNING // 5 * np.indices((8, 8)).reshape(2, -1).T
    assert find_copies(extracted(crowd), Threads(1)) is None
    original, _ = find_copies(extracted(np.vstack([crowd, crowd[20] + 2])), Threads(1))
    assert same_groups(original, np.array([*range(64), 20]))


def test_particles_that_only_look_alike_are_not_copies():
    simulated = study.simulate("shell", 100, 1.0, box=BOX, specimen=study.Specimen(micrographs=1))
    assert find_copies(simulated.dataset, Threads(1)) is None


def test_the_segments_of_a_filament_are_not_copies():
    filament = extracted(GRID[0] + np.arange(30)[:, None] * [8, 3])
    assert find_copies(filament, Threads(1)) is None
    assert find_copies(replace(picked_again()[0], helical=True), Threads(1)) is None


@pytest.mark.parametrize("places", ["random", "zero", "unknown", "one a micrograph"])
def test_few_images_are_read_where_close_coordinates_hold_other_noise(places, monkeypatch):
    rng, n, read = np.random.default_rng(4), 2000, []
    scale = {"zero": 0, "unknown": np.nan}.get(places, 100)
    dataset = replace(
        extracted(GRID[:1]),
        images=ArrayReader(rng.normal(size=(n, BOX, BOX))),
        micrographs=np.arange(n) // (1 if places == "one a micrograph" else 200),
        coordinates=scale * rng.random((n, 2)),
    )
    plain = ArrayReader.read
    monkeypatch.setattr(ArrayReader, "read", lambda self: read.append(len(self)) or plain(self))
    assert find_copies(dataset, Threads(1)) is None
    assert sum(read) <= 64
