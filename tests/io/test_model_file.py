"""A saved model comes back whole, and a bad file gets an error that names its fault."""

import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.lib import format as npy

from aspire_ace import ContrastModel, InputError
from aspire_ace.io.model_file import reading
from aspire_ace.io.model_file.layout import FORMAT, LAYOUT

STORED = Path(__file__).parents[1] / "promises" / "model-format-1"
OLD = dict(np.load(STORED / "model.npz"))


@pytest.fixture
def arrays(path):
    """Of a model in today's format."""
    ContrastModel.load(STORED / "model.npz").save(path)
    return dict(np.load(path))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.npz"


def assert_refused(path, cause):
    with pytest.raises(InputError, match=cause) as raised:
        ContrastModel.load(path)
    assert str(path) in str(raised.value)


def test_saving_a_loaded_model_gives_the_same_arrays(arrays, path):
    ContrastModel.load(path).save(path)
    again = np.load(path, allow_pickle=False)
    assert again["format"] == FORMAT
    assert list(again) == list(LAYOUT)
    for name, array in arrays.items():
        np.testing.assert_array_equal(again[name], array, name)
    assert [file.name for file in path.parent.iterdir()] == ["model.npz"]


def test_a_model_that_cannot_be_written_leaves_nothing(path, monkeypatch):
    model = ContrastModel.load(STORED / "model.npz")
    path.mkdir()
    monkeypatch.chdir(path)
    for target in (path, path / "none" / "m.npz", "."):
        with pytest.raises(InputError, match="Cannot write the model"):
            model.save(target)
    assert list(path.parent.rglob("*")) == [path]


def test_the_manual_names_every_group_and_every_array_of_images():
    page = (Path(__file__).parents[2] / "docs" / "model-file.md").read_text(encoding="utf-8")
    names = {name if len(axes) > 2 else name.partition("/")[0] for name, axes in LAYOUT.items()}
    assert [name for name in names if f"`{name}" not in page] == []


def test_format_1_gives_its_class_images_in_the_unit_that_the_manual_states(arrays):
    pictures = arrays["classes/pictures"]
    unit = np.sqrt(np.median(arrays["survey/noise_power"])) * arrays["prior/unit"]
    images = pictures * unit * pictures.shape[-1] / arrays["box"]
    np.testing.assert_allclose(images, OLD["classes/images"], atol=1e-4 * np.abs(images).max())


def test_format_1_gives_each_fold_the_averages_that_lack_its_picks(path):
    # Each old fold adds one of these to the order 0 of a class, and is left out of its own average.
    parts = 1 + np.random.default_rng(0).normal(0, 0.3, 8)
    old = (parts.sum() - parts) / 7
    averages = np.complex64(OLD["set1/averages"].mean(axis=0) * old[:, None, None, None])
    np.savez(path, **OLD | {"set1/averages": averages})
    ContrastModel.load(path).save(path)
    sums = np.load(path)["views/averages"].sum(axis=(1, 2, 3))
    expected = (parts.sum() - parts.reshape(4, 2).sum(axis=1)) / 6
    np.testing.assert_allclose(sums / sums.mean(), expected / expected.mean(), rtol=1e-4)


@pytest.mark.parametrize(
    "name", ["set1/averages", "set1/covariance", "views/profiles", "noise/pooled"]
)
def test_a_damaged_file_of_format_1(path, name):
    for array in (OLD[name][..., :-1], OLD[name] * np.nan):
        np.savez(path, **OLD | {name: array})
        assert_refused(path, "damaged")
    np.savez(path, **{each: array for each, array in OLD.items() if each != name})
    assert_refused(path, f"lacks {name}")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("A pickle was opened.",)


def test_files_that_are_no_model(arrays, path):
    assert_refused(path.with_name("none.npz"), "Cannot read the model.*No such file")
    assert_refused(path.parent, "Cannot read the model")
    for content in (b"", b"data_", pickle.dumps(Trap())):
        path.write_bytes(content)
        assert_refused(path, "no model of aspire-ace")
    np.savez(path, other=1)
    assert_refused(path, "no model of aspire-ace")
    for name in ("format", "box"):
        np.savez(path, **arrays | {name: np.array([Trap()])})
        assert_refused(path, "pickled objects")


def test_a_later_format_asks_for_an_upgrade(path):
    np.savez(path, format=FORMAT + 1)
    assert_refused(path, f"has format {FORMAT + 1}.*Upgrade")


def test_a_file_that_is_cut_short_or_altered(path):
    content = (STORED / "model.npz").read_bytes()
    for share in (0.01, 0.5, 0.999):
        path.write_bytes(content[: int(share * len(content))])
        assert_refused(path, "damaged")
    middle = len(content) // 2
    path.write_bytes(content[:middle] + bytes(range(200)) + content[middle + 200 :])
    assert_refused(path, "damaged")


def test_sizes_that_are_false_or_past_the_limit(arrays, path, monkeypatch):
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (2**40,)})
    del arrays["noise/pooled"]
    np.savez(path, **arrays)
    with zipfile.ZipFile(path, "a") as file:
        file.writestr("noise/pooled.npy", header.getvalue())
    assert_refused(path, "damaged: it cannot be unpacked")

    monkeypatch.setattr(reading, "MAX_MODEL", 2**20)
    np.savez_compressed(path, format=1, padding=np.zeros(2**18))
    assert_refused(path, "past the limit")


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("box", 10**6, "box is out of range"),
        ("box", "wide", "box holds no real numbers"),
        ("pixel_size", np.nan, "pixel_size is not finite"),
        ("prior/unit", 0, "unit is out of range"),
        ("prior/unit", 1j, "unit holds no real numbers"),
        ("rings", 200, "do not fit together"),
        ("views/rings", 4, "do not fit together"),
    ],
)
def test_a_wrong_number(arrays, path, name, value, cause):
    np.savez(path, **arrays | {name: value})
    assert_refused(path, cause)


def test_any_array_that_is_missing_or_cut(arrays, path):
    for name in (name for name, array in arrays.items() if array.ndim and array.size):
        np.savez(path, **arrays | {name: arrays[name][..., :-1]})
        assert_refused(path, "damaged")
        np.savez(path, **{each: array for each, array in arrays.items() if each != name})
        assert_refused(path, f"lacks {name}")
