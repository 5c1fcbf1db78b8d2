"""Nothing is guessed in silence: formats, columns and units rest on evidence, and are said."""

import pytest

from forecache.formats.text import decoding
from tests.support.commands import forecache
from tests.support.traces import REQUEST, STAMP, check, first, totals, twelve

WHOLE = 12, 4, 10_000, 11


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("{client} - - " + REQUEST, "/a"),
        ("{client}:5{n} - john.doe " + REQUEST + ' "example.org" "curl"', "/a"),
        ("Example.org:443 {client} - - " + REQUEST, "/example.org/a"),
        ("example.org {client} - - " + REQUEST, "/example.org/a"),
        ("{client} example.org - " + REQUEST, "/example.org/a"),
        ("{client} 0.1 HIT " + REQUEST.replace("] ", "] example.org "), "/example.org/a"),
        ("{client} - - " + REQUEST + ' "-" "x" host=example.org up=app.local:81', "/example.org/a"),
        ("10.0.0.1 - - " + REQUEST + ' "-" "curl" "{client}, 10.0.0.2"', "/a"),
        ("{client}, 10.0.0.2 - - " + REQUEST, "/a"),
        ("{client} - - " + REQUEST + ' "-" "curl" "-" 10.0.0.9', "/a"),
        ("Mar  3 09:00:00 web nginx[7]: {client} - - " + REQUEST, "/a"),
    ],
)
def test_site_and_client_are_found_wherever_a_log_has_them(tmp_path, form, name):
    plain = check(tmp_path, twelve("{client} - - " + REQUEST), "star:routers=4").json
    outcome = check(tmp_path, twelve(form), "star:routers=4")
    assert (totals(outcome), first(outcome, "name")) == (WHOLE, (name,))
    nodes = ([r["node"] for r in found["first_requests"]] for found in (plain, outcome.json))
    assert next(nodes) == next(nodes)


def test_one_path_on_three_sites_is_three_objects(tmp_path):
    log = "".join(twelve(f"{site}.org:80 {{client}} - - " + REQUEST) for site in "xyz")
    assert totals(check(tmp_path, log))[:2] == (36, 12)
    assert totals(check(tmp_path, log, "--column", "site=none"))[:2] == (36, 4)


@pytest.mark.parametrize("network", [(), ("star:routers=4",)])
def test_log_of_one_proxy_gets_a_warning(tmp_path, network):
    assert (
        "warning: 100% of requests" in check(tmp_path, twelve("::1 - - " + REQUEST), *network).err
    )
    assert "warning" not in check(tmp_path, twelve("{client} - - " + REQUEST), *network).err


def test_column_called_host_goes_by_its_values_or_is_refused(tmp_path):
    def table(host):
        return twelve(host + ",{path}", "host,path\n")

    assert first(check(tmp_path, table("{client}")), "client", "name") == ("192.0.2.1", "/a")
    assert first(check(tmp_path, table("www.x{key}.org")), "client", "name") == (
        None,
        "/www.x1.org/a",
    )
    assert (
        "--column site=host or --column client=host" in check(tmp_path, table("x{n}.org")).refusal
    )
    assert totals(check(tmp_path, table("x{n}.org"), "--column=client=host"))[1] == 4


@pytest.mark.parametrize(
    ("header", "form", "flags"),
    [
        ("timestamp", "17000000{n:02}", []),
        ("timestamp", "17000000{n:02}000", []),
        ("timestamp", "17000000{n:02}000000", []),
        ("timestamp", "17000000{n:02}000000000", []),
        ("timestamp", "128166372{n:02}0000000", []),
        ("timestamp", "202503030900{n:02}", []),
        ("timestamp", "638500000{n:02}0000000", []),
        ("time_ms", "{n}000", []),
        ("Time (microseconds)", "{n}000000", []),
        ("time", "{n}000", ["--time-unit=ms"]),
        ("request_time,time_local", "0.{key}," + STAMP, []),
    ],
)
def test_times_in_any_unit(tmp_path, header, form, flags):
    table = twelve(form + ",{path},{size}", header + ",key,value_size\n")
    assert totals(check(tmp_path, table, *flags)) == WHOLE


@pytest.mark.parametrize(
    ("heading", "times", "seconds"),
    [
        ("time", ["45400.125", "45401.125"], 86_400),
        ("time", ["45400.000011574", "45400.000694444"], 59),
        ("date", ["45400", "45402"], 2 * 86_400),
        ("date,time", ["45400,23:00:00", "45401,01:00:00"], 7200),
        ("date", ["20240131", "20240201"], 86_400),
        ("time", ["202401312359", "202402010001"], 120),
        ("time (hours)", ["1", "2.5"], 5400),
        ("time", ["45400", "45402"], 2),
        ("time", ["45400.001", "45400.501"], 0.5),
    ],
    ids=range(9),
)
def test_numbers_that_are_dates_are_not_taken_for_seconds(tmp_path, heading, times, seconds):
    table = f"{heading},url\n" + "".join(f"{time},/a\n" for time in times)
    assert totals(check(tmp_path, table))[3] == pytest.approx(seconds)


def test_number_that_may_be_a_date_serial_or_seconds_needs_its_unit(tmp_path):
    table = "time,url\n45400.25,/a\n45400.5,/a\n"
    assert "--time-unit days or --time-unit s" in check(tmp_path, table).refusal
    assert totals(check(tmp_path, table, "--time-unit=days"))[3] == 6 * 3600
    assert totals(check(tmp_path, table, "--time-unit=s"))[3] == 0.25


def test_times_too_large_for_seconds_need_their_unit(tmp_path):
    table = twelve("900{n:02}000000,{path}", "time,url\n")
    assert "--time-unit ms, --time-unit us or" in check(tmp_path, table).refusal
    assert totals(check(tmp_path, table, "--time-unit=us"))[3] == 11


def test_clock_without_a_date_runs_on_past_midnight(tmp_path):
    assert totals(check(tmp_path, "time,url\n23:59:58,/a\n00:00:03,/a\n"))[3] == 5


def test_late_date_settles_the_order_of_day_and_month_for_all(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_CHARS", 40)
    table = "time,url\n" + "01/02/2024,/a\n" * 9 + "13/02/2024,/a\n"
    assert totals(check(tmp_path, table))[3] == 12 * 86400
    either = "time,url\n01/02/2024,/a\n02/03/2024,/a\n"
    assert "--dates day-first or --dates month-first" in check(tmp_path, either).refusal
    assert totals(check(tmp_path, either, "--dates=month-first"))[3] == 32 * 86400


def test_only_successful_reads_count_in_a_table(tmp_path):
    table = twelve("GET,{path},200,{size}", "method,url,status,bytes\n")
    outcome = check(
        tmp_path, table + "POST,/x,200,1\nGET,/y,404,1\nGET,/z,500,1\nGET,/a,304,99999\n"
    )
    assert totals(outcome)[:3] == (13, 4, 10_000)
    assert "skipped 3 rows (an error or a redirect: 2; not a GET: 1)" in outcome.err


def test_cachelib_row_counts_as_often_as_it_says(tmp_path):
    rows = "k,GET,0,4,9\nk,SET,70,2,9\nk,GET_LEASE,70,3,9\nj,DELETE,0,1,9\nj,GET,30,1,9\n"
    outcome = check(tmp_path, "key,op,size,op_count,key_size\n" + rows)
    assert (totals(outcome)[:3], outcome.json["skipped"]) == ((8, 2, 100), 2)


def test_counts_that_expand_without_end_are_refused(tmp_path):
    assert "t:2: the counts come to over" in check(tmp_path, "key,count\na,999999999\n").refusal


def test_coded_methods_are_left_alone_unless_something_explains_them(tmp_path):
    rows = "0,a\n1,a\n1,b\n"
    assert 'did not use "op" (a method?)' in (outcome := check(tmp_path, "op,key\n" + rows)).err
    assert outcome.json["requests"] == 3
    assert check(tmp_path, "op,key\n" + rows, "--reads=0").json["requests"] == 1
    assert check(tmp_path, "# op [Put:0, Get:1], object id\n" + rows).json["requests"] == 2


@pytest.mark.parametrize("command", ["check", "simulate"])
def test_every_command_says_what_it_took_left_and_assumed(tmp_path, command):
    (path := tmp_path / "t").write_text(twelve("{path},{size},0.{key}", "uri,in_bytes,time_ms\n"))
    outcome = forecache(command, "star:2", "--trace", path, "--json")
    for said in (
        'read as CSV: url from "uri"',
        'did not use "in_bytes" (a size?), "time_ms" (a time?)',
        "1,000 requests a second are assumed",
        "1,024 bytes stands in",
    ):
        assert said in outcome.err


def test_size_takes_the_unit_in_its_heading(tmp_path):
    assert totals(check(tmp_path, twelve("{path},{key}", "url,Size (kB)\n")))[2] == 10_000


def test_query_is_part_of_a_name_unless_it_is_dropped(tmp_path):
    log = twelve("{client} - - " + REQUEST.replace("{path}", "{path}?from={client}"))
    assert [totals(check(tmp_path, log, *f))[1] for f in ([], ["--query=drop"])] == [10, 4]


@pytest.mark.parametrize(
    ("content", "cause", "flag"),
    [
        (twelve("{size} {n} 7"), "its times do not rise", "--format webcachesim"),
        (twelve("{n} {key} 17000000{n:02}"), "its sizes look like times", "--format webcachesim"),
        (twelve("{n} {key} 1{n}"), "its objects keep changing in size", "--format webcachesim"),
        (twelve("u:{n}:{key}"), "no name is asked for twice", "--format names"),
        (twelve("{n},{key}", "id,product\n"), "no name is asked for twice", "--column url=id"),
    ],
)
def test_reading_that_the_values_speak_against_needs_a_flag(tmp_path, content, cause, flag):
    refusal = check(tmp_path, content).refusal
    assert cause in refusal and flag in refusal
    assert check(tmp_path, content, *flag.split()).json["requests"] == 12


@pytest.mark.parametrize("flag", ["--time-unit", "--query", "--dates"])
def test_bad_choice_gets_the_choices(tmp_path, flag):
    assert "(choose from" in check(tmp_path, "a\na\n", flag, "x").refusal
