"""Columns are found by their values where the headings are unfamiliar or missing."""

import re

import pytest

from tests.support.traces import check, first, totals, twelve

ROW = "2025-03-03T09:00:{n:02}Z,{client},GET,{path},200,{size}"
FAILED = (
    "2025-03-03T09:00:11Z,192.0.2.1,GET,/x,404,1\n2025-03-03T09:00:11Z,192.0.2.1,HEAD,/y,200,1\n"
)


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        ("when,peer,what,url,outcome,resp_len\n", ","),
        ("Zeit;Rechner;Art;Pfad;Ergebnis;Bytes\n", ";"),
        ("", ","),
        ("", "|"),
        ("", " "),
    ],
    ids=range(5),
)
def test_log_is_understood_without_known_headings(tmp_path, header, delimiter):
    outcome = check(tmp_path, header + (twelve(ROW) + FAILED).replace(",", delimiter))
    assert (totals(outcome), first(outcome, "client")) == ((12, 4, 10_000, 11), ("192.0.2.1",))


def test_date_and_time_of_day_are_used_together(tmp_path):
    assert totals(check(tmp_path, twelve("2025-03-03,09:00:{n:02},{client},{path}")))[3] == 11


def test_status_may_be_a_phrase(tmp_path):
    assert check(tmp_path, "url,result\n/a,OK\n/a,OK\n/b,Not Found\n").json["requests"] == 2


def test_columns_about_something_else_are_left_alone(tmp_path):
    header = "url,latency_ms,last_modified,server_ip,request_bytes\n"
    outcome = check(tmp_path, twelve("{path},200,2025-03-03,{client},{size}", header))
    assert list(outcome.json["formats"].values()) == ['CSV: url from "url"']


def test_table_with_unexplained_columns_is_refused_with_flags_that_read_it(tmp_path):
    table = twelve("{n}0,north,{path},{size}")
    flags = re.findall(r"--column \S+=\d", check(tmp_path, table).refusal)
    assert totals(check(tmp_path, table, *" ".join(flags).split())) == (12, 4, 10_000, 110)


@pytest.mark.parametrize("header", ["client,url\n", "node,name\n"])
def test_names_that_differ_only_in_unicode_form_are_one(tmp_path, header):
    names = "/caf\u00e9", "/cafe\u0301", "/caf%C3%A9", "/cafe%cc%81", "/cafe", "/caf%E9"
    table = header + "".join(f"u0,{name}\n" for name in names)
    assert totals(check(tmp_path, table, "star:2"))[:2] == (6, 3)


def test_flags_by_number_work_under_an_unknown_header(tmp_path):
    table = twelve("{n}0,north,{path}", "Zeit,Ort,Was\n")
    assert totals(check(tmp_path, table, "--column=url=3", "--column=time=1"))[::3] == (12, 110)


def test_object_is_found_by_the_last_words_of_its_heading(tmp_path):
    table = twelve("{n},b{key},{size}.0,False", "Timestamp,AnonBlobName,BlobBytes,Write\n")
    assert totals(check(tmp_path, table + "12,b1,1,True\n")) == (12, 4, 10_000, 11)


def test_log_that_docker_wrapped_is_refused_with_a_way_out(tmp_path):
    assert "jq -j .log" in check(tmp_path, '{"log":"GET /a","stream":"stdout"}\n').refusal
