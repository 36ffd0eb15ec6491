"""No file may crash a kernel or give a wrong pose. CGA_MUTATIONS multiplies the trials."""

import os
import struct
from contextlib import suppress

import cga_registration_kernels as kernels
import numpy as np
import pytest

from cga_registration import Model, RegistrationError
from cga_registration.errors import FormatError
from cga_registration.registration.search.indexes import regions
from cga_registration.registration.storage import loading, parts

ROUNDS = int(os.environ.get("CGA_MUTATIONS", "1"))
WORDS = [0, 1, 7, 2**20, 2**31 - 1, 2**31, 2**32 - 1, 2**32 - 2, 0x7FC00000, 0x7F800000, 0x7F7FFFFF]


def refusal(path, data):
    path.write_bytes(data)
    with pytest.raises(FormatError) as caught:
        Model.load(path)
    assert "\n" not in str(caught.value) and path.name in str(caught.value)
    return str(caught.value)


def test_each_kind_of_fault_is_named(site, tmp_path):
    whole, path = site.path.read_bytes(), tmp_path / "a.cga"
    assert "truncated" in refusal(path, whole[:-1])
    assert "truncated" in refusal(path, whole[:20])
    assert "empty" in refusal(path, b"")
    assert "damaged" in refusal(path, whole + b"\0")
    assert "does not start as an index" in refusal(path, b"# .PCD v0.7\n" * 9)
    assert "newer" in refusal(path, whole[:8] + struct.pack("<I", 2) + whole[12:])


def test_any_changed_bit_and_any_cut_is_refused(site, tmp_path):
    whole, rng = site.path.read_bytes(), np.random.default_rng(0)
    for at in (*range(64), *rng.integers(len(whole), size=60 * ROUNDS), len(whole) - 1):
        changed = bytearray(whole)
        changed[at] ^= 1 << int(rng.integers(8))
        refusal(tmp_path / "a.cga", changed)
        refusal(tmp_path / "a.cga", whole[:at])


def test_a_large_file_is_checked_before_each_part_is_used(site, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "CHECKED_AT_ONCE", 0)
    whole, path, outcomes = site.path.read_bytes(), tmp_path / "a.cga", set()
    for at in range(64, len(whole), len(whole) // (20 * ROUNDS)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 64]) + whole[at + 1 :])
        try:
            pose = (model := Model.load(path)).register(site.scans[0]).T_target_source
        except FormatError:
            outcomes.add("refused")
        else:
            outcomes.add("not needed")
            np.testing.assert_array_equal(pose, site.result.T_target_source)
            with pytest.raises(FormatError, match="damaged"):
                model.verify()
    assert outcomes == {"refused", "not needed"}


def test_a_file_that_is_written_over_is_no_longer_used(site, tmp_path):
    site.model.save(path := tmp_path / "a.cga")
    model = Model.load(path)
    path.write_bytes(b"short")
    with pytest.raises(FormatError, match="written over"):
        model.register(site.scans[0])


def scramble(array, rng):
    words = array.reshape(-1).view("u1")[: array.nbytes // 4 * 4].view("<u4")
    for at in rng.integers(len(words), size=rng.choice([1, 3, 200])) if len(words) else ():
        words[at] = rng.choice([*WORDS, rng.integers(2**32), words[at - 1]])


def test_kernels_stay_inside_arrays_that_hold_anything(site):
    """Each array has an allocation of its own here, so that a sanitizer sees past its end."""
    pyramid, rng = site.model._target.pyramid, np.random.default_rng(0)
    stored = [pieces for part in pyramid.parts().values() if (pieces := parts.taken_apart(part))]
    stored = [(form, arrays) for form, arrays in stored if form not in ("array", "voxels")]
    surfels, poses = pyramid.surface(0).surfels(192), np.eye(4)[None]
    described, used = regions(pyramid, 2), set()
    for _ in range(600 * ROUNDS):
        form, originals = stored[rng.integers(len(stored))]
        arrays = [aligned_copy(array) for array in originals]
        n = rng.integers(len(arrays))
        if rng.random() < 0.2:
            arrays[n] = aligned_copy(arrays[n][: rng.integers(len(arrays[n]) + 1) // 4 * 4])
        else:
            scramble(arrays[n], rng)
        with suppress(ValueError), np.errstate(all="ignore"):
            part = parts.put_together(form, arrays)
            used.add(form)
            if form == "surface":
                kernels.correspondences(part, surfels, poses, 1)
                kernels.refine(part, surfels, poses, 3, 0.4, 0.03, 1)
                kernels.blocked(part, surfels, np.zeros(3), poses, 1)
                kernels.Bricks(part, np.eye(4), 0.5)
            elif form == "bricks":
                search = kernels.CorrelativeSearch(part, surfels, 6, bool(n % 2))
                search.run(0, len(search), 20, 1)
                search.peaks(9, 20)
            else:
                part.poses(described, 1, 1)
    assert used == {"surface", "bricks", "regions"}


def aligned_copy(array):
    room = np.empty(array.nbytes + 48, np.uint8)  # malloc aligns to 16, and bricks need 64
    copy = room[-room.ctypes.data % 64 :][: array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


@pytest.mark.filterwarnings("ignore")
def test_a_forged_file_gives_a_result_or_one_line(site, forged):
    rng = np.random.default_rng(0)
    values = [None, -1, 0, 1, 64, 2**70, 1e308, 1e-320, "x", "<f8", "O", [], [3], {}, True]

    def change(directory, arrays):
        if rng.random() < 0.3:
            return scramble(arrays[rng.integers(len(arrays))], rng)
        node = directory["prepared"]["parts"] if rng.random() < 0.5 else directory
        while True:
            key = rng.choice(list(node)) if isinstance(node, dict) else rng.integers(len(node))
            if not (isinstance(node[key], dict | list) and node[key] and rng.random() < 0.85):
                node[key] = values[rng.integers(len(values))]
                return None
            node = node[key]

    outcomes = set()
    for _ in range(60 * ROUNDS):
        try:
            outcomes.add(Model.load(forged(change)).register(site.scans[0], up=(0, 0, 1)).status)
        except RegistrationError as error:
            assert "\n" not in str(error)
            outcomes.add("refused")
    assert {"accepted", "refused"} <= outcomes
