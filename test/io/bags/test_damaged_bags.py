"""Bags that are cut off, corrupted, never closed or missing a file."""

import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from bag_writers import (
    CLOUDS,
    COUNT,
    START,
    WRITERS,
    check_whole,
    data_file,
    messages,
    write_mcap,
    write_ros1,
    write_ros2,
    write_two_lidars,
)

from cga_registration.errors import CloudError, FormatError
from cga_registration.io.bags import TruncatedBagError, open_bag

pytestmark = pytest.mark.needs("rosbags", "mcap")


# In the compressed-message bag, SQLite happens to keep the page with the first rows at the end.
@pytest.mark.parametrize("kind", [kind for kind in WRITERS if "each message" not in kind])
def test_a_truncated_bag_gives_the_messages_so_far_and_then_says_so(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    whole = data_file(path).read_bytes()
    data_file(path).write_bytes(whole[: len(whole) * 7 // 10])
    scans = []
    with pytest.raises(TruncatedBagError, match="truncated"):
        scans.extend(record.scan().points for record in open_bag(path).records(["/points"]))
    assert 3 <= len(scans) < COUNT
    np.testing.assert_array_equal(scans, CLOUDS[: len(scans)])


@pytest.mark.parametrize("kind", ["sqlite3", "mcap", "mcap zstd", "mcap with no chunks", "ros1"])
def test_mutated_bags_give_records_or_an_error_of_ours(tmp_path, kind, mutations):
    path = data_file(WRITERS[kind](tmp_path))
    read = 0
    for mutant in mutations(path.read_bytes(), 60):
        path.write_bytes(mutant)
        try:
            for record in open_bag(path).records(["/points"]):
                read += record.scan().points.shape[1] == 3
        except (FormatError, CloudError):
            pass
    assert read > 100


def test_a_sqlite_message_is_whole_or_absent_wherever_the_file_is_cut(tmp_path):
    path = write_ros2(tmp_path) / "bag.db3"
    whole = path.read_bytes()
    for size in range(len(whole) // 2, len(whole) // 2 + 45_000, 1500):
        path.write_bytes(whole[:size])
        read = []
        with pytest.raises(TruncatedBagError):
            read.extend(record.data for record in open_bag(path).records(["/points"]))
        assert read and read == [data for _, _, data in messages(False)[: len(read)]]


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    path = write_mcap(tmp_path, compression="NONE")
    path.write_bytes(path.read_bytes().replace(CLOUDS[4, 9].tobytes(), bytes(12)))
    times = []
    with pytest.raises(TruncatedBagError, match="checksum"):
        times.extend(record.time - START for record in open_bag(path).records(["/points"]))
    assert times == [0, 1, 2, 6, 7, 8, 9]


@pytest.mark.parametrize("kind", ["mcap", "ros1"])
def test_the_index_leads_past_a_stretch_of_zeros(tmp_path, kind):
    path = write_ros1(tmp_path) if kind == "ros1" else write_mcap(tmp_path, compression="NONE")
    data = bytearray(path.read_bytes())
    begin, end = (data.index(CLOUDS[n, 9].tobytes()) for n in (3, 6))
    data[begin:end] = bytes(end - begin)
    path.write_bytes(data)
    times = []
    with pytest.raises(TruncatedBagError):
        times.extend(record.time - START for record in open_bag(path).records(["/points"]))
    assert times == sorted(set(times)) and {0, 1, 2, 9} <= set(times) and 5 not in times


def test_the_second_of_two_lidars_keeps_its_type_in_a_damaged_file(tmp_path):
    path = write_two_lidars(tmp_path)
    path.write_bytes(path.read_bytes().replace(CLOUDS[5, 9].tobytes(), bytes(12)))
    bag = open_bag(path)
    for _ in range(2):
        scans = []
        with pytest.raises(TruncatedBagError, match="checksum"):
            scans.extend(record.scan().points for record in bag.records(["/rear"]))
        np.testing.assert_array_equal(scans, CLOUDS[[1, 3, 7, 9]])


def test_damage_among_messages_of_one_time_repeats_none(tmp_path):
    chosen = [("/points", START * 10**9, cloud.tobytes()) for cloud in CLOUDS]
    path = write_mcap(tmp_path, compression="NONE", chosen=chosen)
    path.write_bytes(path.read_bytes().replace(CLOUDS[4, 9].tobytes(), bytes(12)))
    read = []
    with pytest.raises(TruncatedBagError):
        read.extend(record.data for record in open_bag(path).records(["/points"]))
    assert read == [CLOUDS[n].tobytes() for n in (0, 1, 2, 6, 7, 8, 9)]


def test_messages_that_a_crashed_recorder_left_in_its_log_are_read(tmp_path):
    path = write_ros2(tmp_path, chosen=messages(False)[:-1]) / "bag.db3"
    _, time, data = messages(False)[-1]
    with closing(sqlite3.connect(path, isolation_level=None)) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        insert = "INSERT INTO messages (topic_id, timestamp, data) VALUES (2, ?, ?)"
        recorder.execute(insert, (time, data))
        crashed = shutil.copytree(path.parent, tmp_path / "crashed")
    check_whole(open_bag(crashed))


@pytest.mark.parametrize("name", ["run #2", "what?", "100%25"])
def test_a_name_that_the_library_takes_for_a_uri_is_still_read(tmp_path, name):
    check_whole(open_bag(write_ros2(tmp_path).rename(tmp_path / name)))


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_split_bags_with_and_without_their_metadata(tmp_path, storage):
    ordered, names = sorted(messages(False), key=lambda message: message[1]), []
    for n, chosen in ((2, ordered[:8]), (10, ordered[8:])):
        (tmp_path / str(n)).mkdir()
        file = data_file(write_ros2(tmp_path / str(n), storage, chosen=chosen))
        names.append(file.rename(tmp_path / f"run_{n}{file.suffix}").name)
    check_whole(open_bag(tmp_path))
    (tmp_path / "metadata.yaml").write_text("rosbag2_bagfile_information: [cut off")
    check_whole(open_bag(tmp_path))
    metadata = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
    (tmp_path / "metadata.yaml").write_text(json.dumps(metadata))
    check_whole(open_bag(tmp_path / "metadata.yaml"))
    (tmp_path / names[0]).unlink()
    times = []
    with pytest.raises(TruncatedBagError, match=r"run_2.*No such file"):
        times.extend(record.time - START for record in open_bag(tmp_path).records(["/points"]))
    assert times == [4, 5, 6, 7, 8, 9]
