"""Programs that we did not write, through two caches, from an origin that only serves files."""

import asyncio
import hashlib
import os
import subprocess
import sys
import time
import zipfile
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from tests.support.commands import eventually
from tests.support.http import ROOMY

YEAR_S = 365 * 86400


@pytest.fixture
async def mirror(bench):
    """The origin sends ETag and Last-Modified, and says nothing of freshness."""
    (root := bench.folder / "site").mkdir()
    log = bench.folder / "origin.log"
    at = await bench.plain(f"server {{ listen PORT; root {root}; access_log {log}; }}")
    near, far = await bench.chain(f"http://{at.target}", 2, cache=ROOMY)

    async def downloads(name):
        """How often the origin has sent the body of a file."""
        await far.files()
        return sum(name in line and '" 304 ' not in line for line in log.read_text().splitlines())

    urls = [f"http://{node.at.target}" for node in (near, far)]
    return SimpleNamespace(root=root, near=near, urls=urls, downloads=downloads)


def backdate(folder, age_s):
    """The older a file is, the longer a cache guesses that it stays fresh."""
    for file in folder.rglob("*"):
        os.utime(file, (0, time.time() - age_s))


async def run(*command, cwd=None):
    """Run a program without this machine's settings, such as a proxy, and return its output."""
    settings = {"PATH": os.environ["PATH"], "HOME": "/nonexistent", "GIT_CONFIG_NOSYSTEM": "1"}
    done = await asyncio.to_thread(
        subprocess.run,
        list(map(str, command)),
        cwd=cwd,
        env=settings,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def publish_repository(folder, version):
    def described(content):
        return f"Size: {len(content)}\nSHA256: {hashlib.sha256(content).hexdigest()}\n"

    package = f"version {version}".encode() * 1000
    (folder / f"tool_{version}_all.deb").write_bytes(package)
    index = f"Package: tool\nVersion: {version}\nArchitecture: all\n"
    index = f"{index}Filename: tool_{version}_all.deb\n{described(package)}\n".encode()
    (folder / "Packages").write_bytes(index)
    (folder / "Release").write_text(
        f"Date: {formatdate(time.time() - 100 + version, usegmt=True)}\n"
        f"SHA256:\n {hashlib.sha256(index).hexdigest()} {len(index)} Packages\n"
    )
    backdate(folder, YEAR_S - version)
    return package


def apt_in(folder, url):
    """The command for an apt-get that knows nothing of this machine's packages."""
    for part in "state/lists/partial", "cache/archives/partial", "etc/apt.conf.d":
        (folder / part).mkdir(parents=True)
    (folder / "etc/sources.list").write_text(f"deb [trusted=yes] {url}/ ./\n")
    (folder / "status").touch()
    (folder / "apt.conf").write_text(
        f'Dir::Etc "{folder}/etc"; Dir::State "{folder}/state"; Dir::Cache "{folder}/cache";'
        f'Dir::State::status "{folder}/status"; APT::Sandbox::User "root";'
        'APT::Update::Error-Mode "any";'
    )
    return "env", f"APT_CONFIG={folder}/apt.conf", "apt-get"


async def test_apt_follows_a_repository_that_changes(mirror, tmp_path, installed):
    installed("apt-get")
    clients = [apt_in(tmp_path / str(k), url) for k, url in enumerate(mirror.urls)]
    for version in 1, 2:
        package = publish_repository(mirror.root, version)
        for number, apt in enumerate(clients):
            await run(*apt, "update")
            await run(*apt, "download", "tool", cwd=tmp_path / str(number))
            assert (tmp_path / f"{number}/tool_{version}_all.deb").read_bytes() == package
        assert await mirror.downloads(f"tool_{version}") == 1
    assert await mirror.downloads("/Packages ") == 2


async def test_pip_finds_a_new_release_and_shares_its_download(mirror, tmp_path):
    (project := mirror.root / "simple/tiny").mkdir(parents=True)
    pip = sys.executable, "-m", "pip", "--isolated", "download", "--no-cache-dir", "--no-deps"
    for version, url in (1, mirror.urls[0]), (2, mirror.urls[0]), (2, mirror.urls[1]):
        wheel = project / f"tiny-{version}-py3-none-any.whl"
        if not wheel.exists():
            with zipfile.ZipFile(wheel, "w") as archive:
                metadata = f"Metadata-Version: 2.1\nName: tiny\nVersion: {version}\n"
                archive.writestr(f"tiny-{version}.dist-info/METADATA", metadata)
                archive.writestr(f"tiny-{version}.dist-info/WHEEL", "Wheel-Version: 1.0\n")
            (project / "index.html").write_text(f'<a href="{wheel.name}">{wheel.name}</a>')
            backdate(project, YEAR_S - version)
        flags = "--disable-pip-version-check", f"--index-url={url}/simple", f"--dest={tmp_path}"
        await run(*pip, *flags, "tiny")
        assert (tmp_path / wheel.name).read_bytes() == wheel.read_bytes()
        (tmp_path / wheel.name).unlink()
    assert await mirror.downloads("tiny-2") == 1


async def test_git_pulls_a_new_commit_and_shares_the_old_objects(mirror, tmp_path, installed):
    git = installed("git"), "-c", "user.name=test", "-c", "user.email=test@example.org"
    source = mirror.root / "project"
    await run(*git, "init", source)

    async def commit(text):
        (source / "file").write_text(text)
        await run(*git, "add", "file", cwd=source)
        await run(*git, "commit", "-m", text, cwd=source)
        await run(*git, "update-server-info", cwd=source)
        return (await run(*git, "rev-parse", "HEAD", cwd=source)).strip()

    first = await commit("one")
    backdate(source, YEAR_S)
    for number, url in enumerate(mirror.urls):
        await run(*git, "clone", f"{url}/project/.git", tmp_path / str(number))
    await commit("two")
    await run(*git, "pull", cwd=tmp_path / "0")
    assert (tmp_path / "0/file").read_text() == "two"
    assert await mirror.downloads(first[2:]) == 1


async def encode_stream(ffmpeg, folder):
    """Write six segments of five frames each, and return the lines of their playlist."""
    source = "-f", "lavfi", "-i", "testsrc=size=64x48:rate=5:duration=6"
    output = "-c:v", "mpeg2video", "-g", "5", "-hls_time", "1", "-hls_list_size", "0"
    await run(ffmpeg, *source, *output, folder / "stored.m3u8")
    return (folder / "stored.m3u8").read_text().splitlines(keepends=True)


async def frames(ffmpeg, url, *flags):
    """The checksum of each frame that a player decodes."""
    listed = await run(ffmpeg, *flags, "-i", url, "-f", "framemd5", "-")
    return [line.split()[-1] for line in listed.splitlines() if not line.startswith("#")]


async def test_ffmpeg_plays_a_stored_stream_that_is_fetched_once(mirror, installed):
    ffmpeg = installed("ffmpeg")
    await encode_stream(ffmpeg, mirror.root)
    backdate(mirror.root, YEAR_S)
    expected = await frames(ffmpeg, mirror.root / "stored.m3u8")
    for url in mirror.urls:
        assert await frames(ffmpeg, f"{url}/stored.m3u8") == expected
    assert (len(expected), await mirror.downloads(".ts")) == (30, 6)


async def test_ffmpeg_follows_a_live_stream(mirror, installed):
    ffmpeg = installed("ffmpeg")
    lines = await encode_stream(ffmpeg, mirror.root)
    expected = await frames(ffmpeg, mirror.root / "stored.m3u8")

    def publish(count):
        (draft := mirror.root / "draft").write_text("".join(lines[:count]))
        draft.replace(mirror.root / "live.m3u8")

    publish(lines.index("stored2.ts\n") + 1)
    url = f"{mirror.urls[0]}/live.m3u8"
    playing = asyncio.create_task(frames(ffmpeg, url, "-live_start_index", "0"))
    for last, count in ("stored2.ts", lines.index("stored4.ts\n") + 1), ("stored4.ts", len(lines)):
        await eventually(lambda last=last: mirror.downloads(last))
        publish(count)
    assert await playing == expected
