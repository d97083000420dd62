"""MRC stacks of every mode and header, and a reader that keeps nothing."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from particle_files import Project, write_mrc

from aspire_ace.errors import InputError

# Byte offsets in the header.
NX, NY, NZ, MODE, NSYMBT = 0, 4, 8, 12, 92


def write_raw(path, images, mode, extended=0):
    """The least that makes an MRC file: no stamps, no voxel size, no statistics."""
    header = np.zeros(256, images.dtype.str[0].replace("|", "<") + "i4")
    header[[0, 1, 2, 3, NSYMBT // 4]] = [*images.shape[::-1], mode, extended]
    path.write_bytes(header.tobytes() + b"x" * extended + images.tobytes())


def patch(path, changes):
    content = bytearray(path.read_bytes())
    for offset, value in changes.items():
        content[offset : offset + 4] = value.to_bytes(4, "little", signed=True)
    path.write_bytes(content)


@pytest.mark.parametrize("extended", [0, 4099])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("mode", "kind", "mean", "spread"),
    [
        (0, "i1", 0, 20),
        (0, "u1", 128, 20),
        (1, "i2", 0, 3000),
        (2, "f4", 0, 1e-6),
        (6, "u2", 32768, 3000),
        (12, "f2", 0, 1),
    ],
)
def test_modes_and_bare_headers(project, mode, kind, mean, spread, order, extended):
    project.images = (mean + spread * project.images).astype(order + kind)
    write_raw(project.stack, project.images, mode, extended)
    particles = project.read()
    project.check(particles)
    assert particles.dataset.images.read().dtype == np.float32


@pytest.mark.parametrize("kind", ["f2", "f4"])
def test_values_that_are_not_finite_reach_the_estimator(project, kind):
    project.images = project.images.astype(kind)
    project.images[1, 0, :3] = np.nan, np.inf, -np.inf
    write_raw(project.stack, project.images, 12 if kind == "f2" else 2)
    project.check(project.read())


@pytest.mark.parametrize("box", [33, 50, 1024])
def test_boxes(tmp_path, box):
    project = Project.make(tmp_path, np.arange(2 * box**2, dtype="f4").reshape(2, box, box))
    project.check(project.read())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({NZ: 7}, "truncated"),
        ({NZ: 2**31 - 1}, "truncated"),
        ({NSYMBT: 2**29}, "truncated"),
        ({NSYMBT: 2**31 - 1}, "limit of 1,073,741,824 bytes of extended header"),
        ({NX: 8192, NY: 8192}, "limit of 4,096 px"),
        ({NX: 8}, "8 × 16 px"),
        ({MODE: 4}, "mode 4"),
        ({NZ: -1}, "not an MRC file"),
        ({NX: 0, NY: 0}, "not an MRC file"),
    ],
)
def test_bad_headers(project, changes, message):
    patch(project.stack, changes)
    with pytest.raises(InputError, match=r"a\.mrcs.*" + message):
        project.read()


@pytest.mark.parametrize("size", [0, 500, 1024, 7167])
def test_truncation_before_and_during_a_run(project, size):
    particles = project.read()
    project.stack.write_bytes(project.stack.read_bytes()[:size])
    with pytest.raises(InputError, match=r"too short|truncated"):
        project.read()
    with pytest.raises(InputError, match="no longer"):
        particles.dataset.images.read()


@pytest.fixture(scope="module")
def scattered(tmp_path_factory):
    """Sixty images in twenty stacks, every other one in float16, and their reader."""
    images = np.random.default_rng(2).integers(-99, 99, (60, 40, 40)).astype("f4")
    project = Project.make(tmp_path_factory.mktemp("scattered"), images)
    for i in range(20):
        write_mrc(project.folder / f"{i}.mrcs", images[3 * i : 3 * i + 3].astype(f"f{2 << i % 2}"))
    project.rows["rlnImageName"] = [f"{i % 3 + 1}@{i // 3}.mrcs" for i in range(60)]
    return images, project.read().dataset.images


@given(rows=st.lists(st.integers(0, 59), max_size=40))
def test_any_rows_in_any_order(scattered, rows):
    images, reader = scattered
    rows = np.array(rows, int)
    np.testing.assert_array_equal(reader.take(rows).read(), images[rows])
    backwards = np.arange(len(rows))[::-1]
    np.testing.assert_array_equal(reader.take(rows).take(backwards).read(), images[rows[::-1]])


def test_a_part_pickles_to_its_own_paths(scattered):
    images, reader = scattered
    pickled = pickle.dumps(reader.take(np.array([4, 3])))
    assert pickled.count(b".mrcs") == 1
    assert len(pickled) < 1000
    np.testing.assert_array_equal(pickle.loads(pickled).read(), images[[4, 3]])


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's /proc")
def test_threads_leave_nothing_open_or_mapped(scattered):
    images, reader = scattered
    batches = np.random.default_rng(3).integers(0, 60, (16, 30))
    with ThreadPoolExecutor(4) as pool:
        read = list(pool.map(lambda rows: reader.take(rows).read(), batches))
    np.testing.assert_array_equal(read, images[batches])
    assert "scattered" not in Path("/proc/self/maps").read_text()
    assert not [fd for fd in Path("/proc/self/fd").iterdir() if "scattered" in str(fd.resolve())]


@pytest.mark.skipif(sys.platform != "linux", reason="measures the address space in /proc")
def test_a_few_rows_of_a_stack_larger_than_the_address_space(project):
    import resource

    step, size = 400_000, project.images[0].nbytes
    with project.stack.open("r+b") as file:
        file.seek(8)
        file.write(np.int32(6 * step).tobytes())
        file.truncate(1024 + 6 * step * size)  # 2.5 GB, of which the disk holds next to nothing.
        for place, image in enumerate(project.images):
            file.seek(1024 + place * step * size)
            file.write(image.tobytes())
    project.rows["rlnImageName"] = [f"{place * step + 1}@Extract/a.mrcs" for place in range(6)]
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, before[1]))
    try:
        project.check(project.read())
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_too_little_memory_to_read_a_stack(project, monkeypatch):
    def refuse(*args, **kwargs):
        raise MemoryError

    images = project.read().dataset.images
    monkeypatch.setattr("numpy.empty", refuse)
    with pytest.raises(InputError, match=r"too little memory to read .*a\.mrcs"):
        images.read()
