"""The logs of servers, proxies and CDNs."""

import pytest

from tests.support.traces import REQUEST, STAMP, check, first, totals, twelve

ISO = "2025-03-03T09:00:{n:02}.000123Z"
IIS = "#Version: 1.0\n#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query c-ip cs-host sc-status sc-bytes cs-bytes\n"
ZEEK = "#separator \\x09\n#fields\tts\tid.orig_h\tmethod\thost\turi\tuser_agent\tresponse_body_len\tstatus_code\n"
LOGS = [
    ("iis", twelve("2025-03-03 09:00:{n:02} 10.0.0.1 GET {path} - {client} x.org 200 {size} 9", IIS)),
    ("w3c", twelve('2025-03-03 09:00:{n:02}  "a b" GET {path} - "{client}" x.org 200 {size} 9', IIS)),
    ("cloudfront", twelve("2025-03-03\t09:00:{n:02}\t-\tGET\t{path}\t-\t{client}\tx.org\t200\t{size}\t9", IIS)),
    ("zeek", twelve("17409924{n:02}.5\t{client}\tGET\tx.org\t{path}\tA B\t{size}\t200", ZEEK)),
    ("s3", twelve(f'own x.org [{STAMP}] {{client}} - R REST.GET.OBJECT {{path}} "GET /x HTTP/1.1" 206 - 1 {{size}} 9 8 "-" "c" -')),
    ("alb", twelve(f'h2 {ISO} app/a {{client}}:4{{n}} - -1 0.1 0.0 200 - 9 {{size}} "GET https://x.org:443{{path}} HTTP/2.0" "c"')),
    ("elb", twelve(f'{ISO} lb {{client}}:4 10.0.0.1:80 0.1 0.1 0.0 200 200 9 {{size}} "GET http://x.org:80{{path}} HTTP/1.1"')),
    ("haproxy", twelve('Mar  3 09:00:00 lb haproxy[7]: 10.0.0.1:4 [03/Mar/2025:09:00:{n:02}.5] in~ out/s1 0/0/1/2/3 200 {size} - - ---- 1/1/0/0/0 0/0 {{x.org|A B|{client}}} "GET {path} HTTP/1.1"')),
    ("envoy", twelve(f'[{ISO}] "GET {{path}} HTTP/2" 200 URX,UF 0 {{size}} 5 - "{{client}}" "A B" "id" "x.org" "10.0.0.5:80"')),
    ("istio", twelve(f'[{ISO}] "GET {{path}} HTTP/1.1" 200 - via_upstream - "-" 7 {{size}} 5 4 "-" "A" "id" "x.org" "10.0.0.5:80" out|80 10.0.0.1:4 10.0.0.2:80 {{client}}:4{{n}} - default')),
    ("logfmt", twelve(f'at={ISO} method=GET path="{{path}}" agent="a b" host=x.org fwd="{{client}}" status=200 bytes={{size}}')),
    ("ltsv", twelve(f"time:[{STAMP}]\thost:{{client}}\tvhost:x.org\treq:GET {{path}} HTTP/1.1\tstatus:200\tsize:{{size}}")),
    ("jsonl", twelve(f'{{{{"request_time":0.{{key}},"time_local":"{STAMP}","host":"x.org","remote_addr":"{{client}}","request":"GET {{path}} HTTP/1.1","status":"200","body_bytes_sent":{{size}}}}}}')),
    ("json", twelve('web | {{"ts":17409924{n:02},"request":{{"remote_ip":"10.0.0.1","method":"GET","host":"x.org","uri":"{path}","headers":{{"X-Forwarded-For":["{client}"]}}}},"bytes_read":0,"size":{size},"status":200}}', '{"ts":1,"msg":"up"}\n')),
]  # fmt: skip


@pytest.mark.parametrize(("name", "log"), LOGS, ids=[name for name, _ in LOGS])
def test_log_gives_its_site_client_size_and_time(tmp_path, name, log):
    for flags in [], ["--format", name]:
        outcome = check(tmp_path, log + "half a li", *flags)
        assert totals(outcome) == (12, 4, 10_000, 11)
        assert first(outcome, "client", "name") == ("192.0.2.1", "/x.org/a")
        assert '"half a li"' in outcome.err


def test_only_the_interests_of_a_packet_dump_are_requests(tmp_path):
    packet = "17000000{n:02}.5 IP {client} > 10.0.0.1, UDP, length 40, "
    kinds = "INTEREST: {path}?MustBeFresh&Nonce={n}", "DATA: {path}", "NDNLPv2, NACK (NoRoute): /x"
    outcome = check(tmp_path, twelve("\n".join(packet + kind for kind in kinds)))
    assert (totals(outcome)[:2], first(outcome, "client", "name")) == ((12, 4), ("192.0.2.1", "/a"))


def test_fields_may_change_part_way_down_a_log(tmp_path):
    log = (
        "#Fields: cs-uri-stem cs-uri-query sc-status\n/a q=1 200\n#Fields: sc-status cs-uri-stem\n"
    )
    outcome = check(tmp_path, log + "200 /a\n404 /b\n")
    assert [request["name"] for request in outcome.json["first_requests"]] == ["/a?q=1", "/a"]


def test_json_that_is_nested_too_deep_or_is_no_text_spoils_no_other_line(tmp_path):
    deep = ['{"url":"/a","x":' + "[" * depth + "]" * depth + "}" for depth in (3, 101, 100_000)]
    found = check(tmp_path, "\n".join([*deep, r'{"url":"/\ud800"}'])).json
    assert (found["requests"], found["skipped"]) == (2, 2)


def test_json_array_is_refused_with_a_way_out(tmp_path):
    assert "jq -c" in check(tmp_path, '[\n  {\n    "url": "/a"\n  }\n]\n').refusal


@pytest.mark.parametrize(
    ("pasted", "form"),
    [
        (
            """log_format main escape=default '$status|$host|$request_time|[$time_local] '  # why
                '"$request" $body_bytes_sent $http_x_forwarded_for $remote_addr';""",
            f'200|x.org|0.1|[{STAMP}] "GET {{path}} HTTP/1.1" {{size}} {{client}}, 10.0.0.2 10.0.0.1',
        ),
        (
            r"${msec}\t$remote_addr\t$scheme://$host$uri$is_args$args\t$bytes_sent",
            "17409924{n:02}.001\t{client}\thttps://x.org{path}\t{size}",
        ),
        (
            """'{"t":"$time_iso8601","a":"$remote_addr","b":"$host$request_uri","c":$bytes_sent}'""",
            '{{"t":"2025-03-03T09:00:{n:02}+01:00","a":"{client}","b":"x.org{path}","c":{size}}}',
        ),
        (
            r'LogFormat "%v:%p %h %l %u %t \"%r\" %>s %O \"%{User-Agent}i\" %D" mine',
            "x.org:80 {client} - - " + REQUEST + r' "A \"B\"" 5',
        ),
        (
            "%{%d/%m/%Y %T}t.%{msec_frac}t %a %{Host}i %m %U%q %s %B 100%%",
            "03/04/2025 09:00:{n:02}.123 {client} x.org GET {path} 200 {size} 100%",
        ),
    ],
    ids=range(5),
)
def test_format_pasted_from_a_servers_configuration(tmp_path, pasted, form):
    outcome = check(tmp_path, twelve(form), "--log-format", pasted)
    assert totals(outcome) == (12, 4, 10_000, 11)
    assert first(outcome, "client", "name") == ("192.0.2.1", "/x.org/a")


@pytest.mark.parametrize(
    ("pasted", "cause"),
    [
        (' - [] "" ', "check the shell's quoting"),
        ("$status (+$request", "not in the --log-format: 12"),
    ],
)
def test_format_that_cannot_be_the_logs_is_refused(tmp_path, pasted, cause):
    assert (
        cause in check(tmp_path, twelve("{client} - - " + REQUEST), "--log-format", pasted).refusal
    )
