"""Any table survives reading and writing, and any damage gives our error or a usable result."""

import io
from contextlib import suppress

import numpy as np
import pytest
from gemmi import cif
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from particle_files import FX, FY, Project, write_csdat, write_npy

from aspire_ace.errors import InputError
from aspire_ace.io.cryosparc.csfile import read_cs, write_cs
from aspire_ace.io.opening.particles import read_particles, read_table
from aspire_ace.io.relion.star import quote, unquote
from aspire_ace.io.tables.text import read_lines

VALUES = st.text("ab1.-_#'\" \t;$=<@\\é", max_size=6) | st.sampled_from(["data_", "loop_", "007"])
# No STAR cell can hold both kinds of quote before a space.
SPELLABLE = VALUES.filter(lambda text: not all(f"{q} " in text.expandtabs() for q in "'\""))
TABLES = st.integers(1, 4).flatmap(
    lambda width: st.lists(st.lists(SPELLABLE, min_size=width, max_size=width), min_size=1)
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@settings(max_examples=150)
@given(rows=TABLES, gap=st.sampled_from([" ", "\t", "   "]), end=st.sampled_from(["\n", " \r\n"]))
def test_star_round_trip(folder, rows, gap, end):
    labels = ["_rlnImageName", *(f"_other{i}" for i in range(1, len(rows[0])))]
    values = np.char.encode(np.array(rows))
    lines = [gap.join(np.char.decode(quote(row))) for row in values]
    (folder / "t.star").write_bytes(end.join(["data_", "loop_", *labels, *lines]).encode())
    table, file = read_table(folder / "t.star"), io.BytesIO()
    read = [unquote(column).tolist() for column in table.star_columns().values()]
    assert read == values.T.tolist()
    table.write(file)
    before = [cell.decode() for row in values for cell in quote(row)]
    # In CIF, which gemmi follows, a # also ends a quoted value.
    if not any(f"{mark}#" in cell[1:] for cell in before for mark in "'\""):
        assert cif.read_string(file.getvalue().decode())[0][0].loop.values == before
    (folder / "t.star").write_bytes(file.getvalue())
    again = read_table(folder / "t.star").star_columns()
    assert [unquote(column).tolist() for column in again.values()] == read


LETTERS = {"cp1252": "üößéÅµ°€–"} | dict.fromkeys(["utf-8", "utf-8-sig", "utf-16"], "üßÅµ°€颗粒д")


@pytest.mark.parametrize("encoding", LETTERS)
@given(data=st.data())
def test_text_comes_back_letter_for_letter(folder, encoding, data):
    # In Windows-1252, two such letters in a row can spell one letter of UTF-8.
    word = st.tuples(st.text("#_*1a @.", max_size=3), st.sampled_from(LETTERS[encoding]))
    lines = data.draw(st.lists(word.map(lambda parts: f"{''.join(parts)}.mrc"), min_size=1))
    (folder / "t.txt").write_bytes("\r\n".join(lines).encode(encoding))
    assert [line.decode() for line in read_lines(folder / "t.txt")] == lines


FIELD_TYPES = st.sampled_from(["<u8", "<f4", ">f8", "S7", "u1", "(2,)<u4", "(2,2)<f4"])


@given(
    table=st.lists(FIELD_TYPES, min_size=1, max_size=5).flatmap(
        lambda types: arrays.arrays([(f"a/{i}", t) for i, t in enumerate(types)], st.integers(1, 4))
    )
)
def test_cs_round_trip(folder, table):
    np.save(folder / "t.npy", table)
    file = io.BytesIO()
    write_cs(file, read_cs(folder / "t.npy"))
    again = np.load(io.BytesIO(file.getvalue()))
    assert (again.dtype, again.tobytes()) == (table.dtype, table.tobytes())


def damaged_copies(content, reach):
    """Seeded truncations, deletions and overwritten bytes, within the first ``reach`` bytes."""
    rng = np.random.default_rng(0)
    for place in rng.integers(0, min(reach, len(content)), 70).tolist():
        yield content[:place]
        yield content[:place] + content[place + int(rng.integers(1, 30)) :]
        yield content[:place] + rng.bytes(1) + content[place + 1 :]
        yield content[:place] + bytes([rng.choice(list(b"\n '\"#_@-e9"))]) + content[place + 1 :]


@pytest.mark.parametrize("kind", ["star", "numpy", "csdat", "stack"])
def test_damage_gives_our_error_or_a_usable_result(tmp_path, kind):
    project = Project.make(tmp_path)
    write = {"numpy": write_npy, "csdat": write_csdat}.get(kind)
    path = write(tmp_path / "in.cs", project.fields()) if write else project.star()
    victim = project.stack if kind == "stack" else path
    copies, opened = list(damaged_copies(victim.read_bytes(), 100 if kind == "stack" else 9999)), 0
    for content in copies:
        victim.write_bytes(content)
        with suppress(InputError):
            particles = read_particles(path)
            assert particles.dataset.images.read().shape == (len(particles), 16, 16)
            assert np.isfinite(particles.ctf.evaluate(FX, FY)).all()
            assert len(particles.relion_metadata()["_rlnImageName"]) == len(particles)
            particles.table.write(io.BytesIO())
            opened += 1
    assert 0 < opened < 0.7 * len(copies)
