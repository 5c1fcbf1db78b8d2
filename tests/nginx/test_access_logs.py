"""What nginx really writes is read back, by the very line that told it what to write."""

import pytest

from tests.support.commands import eventually
from tests.support.http import ask
from tests.support.traces import PATHS, check, first

AWKWARD = 'Mozilla "5" \\ | [x] café'
FORMATS = {
    "forwarded": """'$remote_addr - $remote_user [$time_local] "$request" ' # a comment
        '$status $body_bytes_sent "$http_referer" "$http_user_agent" '
        '"$http_x_forwarded_for" $host'""",
    "tabs": r"""'$msec\t$http_x_forwarded_for\t$http_user_agent\t$request_method\t'
        '$scheme://$host$request_uri\t$status\t$body_bytes_sent'""",
    "unquoted": """'$time_iso8601 $http_x_forwarded_for $host $request $status '
        '$body_bytes_sent $http_user_agent'""",
    "labelled": """'ts=$msec ua="$http_user_agent" for="$http_x_forwarded_for" '
        '$request_method $host$uri$is_args$args status=$status sent=${body_bytes_sent}B '
        'cache=$upstream_cache_status rt=$request_time'""",
    "json": """escape=json '{"agent":"$http_user_agent","at":"$time_iso8601",'
        '"for":"$http_x_forwarded_for","line":"$request","site":"$host",'
        '"code":$status,"sent":$body_bytes_sent,"up":"$upstream_addr"}'""",
}


@pytest.mark.parametrize("form", FORMATS.values(), ids=FORMATS)
async def test_log_is_read_by_its_own_log_format(bench, tmp_path, form):
    pasted, log = f"log_format mine {form};", bench.folder / "access.log"
    files = "".join(f"location = /{n} {{ return 200 {n * 100}; }}" for n in "abcd")
    at = await bench.plain(f"{pasted} server {{ listen PORT; access_log {log} mine; {files} }}")
    headers = {"Host": "x.org", "User_Agent": AWKWARD, "X_Forwarded_For": "192.0.2.1, 10.0.0.2"}
    for path in ["/a?q=1", *PATHS, "/missing"]:
        await ask(at, path, **headers)
    await ask(at, "/a", "POST", **headers)
    await eventually(lambda: log.read_bytes().count(b"\n") == 15)

    outcome = check(tmp_path, log.read_bytes(), "--log-format", pasted)

    assert [outcome.json[key] for key in ("requests", "objects", "bytes")] == [13, 5, 500]
    assert first(outcome, "client", "name") == ("192.0.2.1", "/x.org/a?q=1")
