"""Objects that several columns name, lists of objects, and sizes in sectors."""

import polars as pl
import pytest

from tests.support.traces import check, first, totals, twelve


def two_devices(form, header=""):
    return twelve(form.replace("DEV", "1"), header) + twelve(form.replace("DEV", "2"))


@pytest.mark.parametrize(
    ("form", "header"),
    [
        ("1285000000{n:02}000000,web,DEV,Read,{size},4096,9", ""),
        ("DEV,R,{size},4096,15778081{n:02}00000", ""),
        ("15383232{n:02},{size},8,0,DEV", ""),
        ("DEV,{size},4096,r,{n}.5", ""),
        (" 8,DEV  0 {n} {n}.000000000 7  Q RA {size} + 8 [cp]\n8,1 0 1 1.0 7 C R 1 + 8 [0]", ""),
        ("{n},0.1,R,DEV,{size},4096", "Timestamp,Response,IOType,LUN,Offset,Size\n"),
        ("{n},DEV,{size},8,28", "time,volume_id,lba,size,op\n"),
        ("{n},DEV,{size},8,0", "time,disk,sector,nr_sectors,is_write\n"),
        ("{n},DEV,{key},4", "time,bucket,key,size_kib\n"),
        ("{n},p{key},1.DEV,4096", "time,package,version,size\n"),
        ("{n},f{key},DEV0,4096", "time,filename,file_offset,size\n"),
        ("{n},v{key},DEV,7,4096", "time,video,bitrate,segment,size\n"),
    ],
    ids=range(12),
)  # fmt: skip
def test_same_address_in_two_places_is_two_objects(tmp_path, form, header):
    assert totals(check(tmp_path, two_devices(form, header)))[:3] == (24, 8, 8 * 4096)


@pytest.mark.parametrize(
    ("form", "header", "flags", "objects"),
    [
        ("{path},DEV", "url,device\n", [], 4),
        ("{path},retailDEV", "url,segment\n", [], 4),
        ("{path},DEV", "url,segment\n", [], 4),
        ("web-DEV,{path}", "container,cache_key\n", [], 4),
        ("DEV,[Song {key} live]", "time,name\n", [], 4),
        ("p{key},1.DEV", "package,version\n", ["--column=url=package"], 4),
        ("DEV,{size}", "disk,lba\n", ["--column=scope=none"], 4),
        ("DEV,{size}", "shelf,slot\n", ["--column=url=shelf+slot"], 8),
        ("x,DEV,{size}", "", ["--column=url=2,3"], 8),
    ],
    ids=range(9),
)
def test_columns_join_only_where_they_name_the_object(tmp_path, form, header, flags, objects):
    assert totals(check(tmp_path, two_devices(form, header), *flags))[:2] == (24, objects)


def test_user_gives_the_unit_of_sizes(tmp_path):
    table = twelve("{key},{key}", "item,n\n")
    assert totals(check(tmp_path, table, "--column=size=n:sectors"))[2] == 5120
    assert 'no unit "furlongs"' in check(tmp_path, table, "--column=size=n:furlongs").refusal


@pytest.mark.parametrize("kind", ["ndjson", "parquet", "csv"])
def test_list_of_objects_is_a_request_for_each(tmp_path, kind):
    lists = [[0, 1, 3], [], [0, 2]]
    frame = pl.DataFrame(
        {"time": [1, 2, 3], "hash_ids": list(map(str, lists)) if kind == "csv" else lists}
    )
    getattr(frame, f"write_{kind}")(file := tmp_path / "written")
    for flags in [], ["--column=name=hash_ids"]:
        outcome = check(tmp_path, file.read_bytes(), *flags)
        assert (totals(outcome)[:2], first(outcome, "name")) == ((5, 4), ("/0",))
        assert [each["time"] for each in outcome.json["first_requests"]] == [1, 1, 1, 3, 3]
