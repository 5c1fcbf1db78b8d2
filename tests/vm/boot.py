"""Boots Debian's kernel and systemd in QEMU, and runs `guest.py` there. `make test-vm` calls it.

The guest has no network. It sees the host's /usr, this Python and this repository, all read-only.
Emulation is slow, so its clock is tied to its instructions, and time-outs hold.
"""

import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
MODULES = "virtio_pci 9pnet_virtio 9p crc32c_generic openvswitch veth tun sch_netem sch_htb"
SHARES = {
    "usr": "/usr",
    "opt/python": sys.base_prefix,
    "opt/packages": sysconfig.get_path("purelib"),
    "opt/source": HERE.parents[1],
}
FROM_HOST = (
    "alternatives",
    "group",
    "iproute2",
    "ld.so.cache",
    "nginx",
    "nsswitch.conf",
    "os-release",
    "passwd",
)
# QEMU 7.2 gets some of AVX2 wrong, which NumPy would use. Polars does not start without it.
PYTHON = """#!/bin/sh
export NPY_DISABLE_CPU_FEATURES='X86_V3 AVX2 FMA3' OPENBLAS_CORETYPE=Nehalem
export LD_LIBRARY_PATH=/opt/python/lib NUMBA_DISABLE_JIT=1
export PYTHONPATH=/opt/source/controller:/opt/source/agents:/opt/source/proto:/opt/packages
exec /opt/python/bin/python{0.major}.{0.minor} {1} "$@"
"""
UNIT = """[Service]
Type=oneshot
ExecStart=/opt/forecache/bin/python -u /opt/source/tests/vm/guest.py
ExecStopPost=/bin/systemctl poweroff --force --force
StandardOutput=file:/dev/ttyS0
"""
INIT = """#!/busybox sh
for module in /modules/*; do /busybox insmod "$module"; done
/busybox mkdir /new && /busybox mount -t tmpfs -o mode=755 root /new && /busybox cp -a /root/. /new
for share in {shares}; do
    /busybox mount -t 9p -o trans=virtio,ro,cache=loose,msize=262144 "$share" "/new/$share"
done
exec /busybox switch_root /new /lib/systemd/systemd --unit=guest.service
"""
TIMEOUT_S = 3600


def run(*command, **options):
    return subprocess.check_output([str(word) for word in command], text=True, **options)


def unpack_kernel(folder):
    architecture = run("dpkg", "--print-architecture").strip()
    if architecture != "amd64":
        sys.exit(f"the guest runs the host's programs on x86-64, and this is {architecture}")
    package = re.search(r"Depends: (\S+)", run("apt-cache", "depends", "linux-image-amd64"))[1]
    run("apt-get", "download", package, cwd=folder, stderr=subprocess.DEVNULL)
    run("dpkg", "--extract", *folder.glob("*.deb"), folder / "kernel")
    (image,) = folder.glob("kernel/boot/vmlinuz-*")
    return image


def module_files(image):
    """Each after those that it depends on."""
    tree, version = image.parents[1], image.name.removeprefix("vmlinuz-")
    if not (tree / "lib").exists():
        (tree / "lib").symlink_to("usr/lib")
    run("/sbin/depmod", "-b", tree, version)
    lines = run(
        "/sbin/modprobe", "-d", tree, "-S", version, "-a", "--show-depends", *MODULES.split()
    )
    return list(dict.fromkeys(map(Path, re.findall(r"^insmod (\S+)", lines, re.MULTILINE))))


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755 if text.startswith("#!") else 0o644)


def lay_out_root(root):
    for folder in (
        *SHARES,
        "dev",
        "etc",
        "proc",
        "run",
        "sys",
        "tmp",
        "var/tmp",
        "var/log/nginx",
        "var/lib/nginx",
        "root",
    ):
        (root / folder).mkdir(parents=True)
    for name in "bin", "lib", "lib64", "sbin":
        (root / name).symlink_to(f"usr/{name}")
    run("cp", "-a", *filter(Path.exists, (Path("/etc", name) for name in FROM_HOST)), root / "etc")
    write(root / "etc/machine-id", "f" * 32 + "\n")
    write(root / "etc/systemd/system/guest.service", UNIT)
    programs = {"python": "", "forecache": "-m forecache", "forecache-agent": "-m forecache_agent"}
    for name, module in programs.items():
        write(root / "opt/forecache/bin" / name, PYTHON.format(sys.version_info, module))


def build_initramfs(folder, image):
    (modules := folder / "initramfs/modules").mkdir(parents=True)
    for order, file in enumerate(module_files(image)):
        shutil.copy(file, modules / f"{order:02}-{file.name}")
    shutil.copy("/bin/busybox", tree := modules.parent)
    lay_out_root(tree / "root")
    write(tree / "init", INIT.format(shares=" ".join(SHARES)))
    run("sh", "-c", "find . | ./busybox cpio -o -H newc -R 0:0 > ../initrd 2> /dev/null", cwd=tree)
    return folder / "initrd"


def boot(image, initrd):
    command = [
        "timeout",
        TIMEOUT_S,
        "qemu-system-x86_64",
        "-accel",
        "tcg",
        "-cpu",
        "max",
    ]
    command += "-icount", "shift=0,sleep=on", "-m", 4096, "-nic", "none", "-nographic", "-no-reboot"
    command += "-kernel", image, "-initrd", initrd
    command += "-append", "console=ttyS0 quiet panic=-1 systemd.show_status=0 mitigations=off"
    for tag, folder in SHARES.items():
        share = f"local,path={str(folder).replace(',', ',,')},mount_tag={tag},id={Path(tag).name}"
        command += "-virtfs", f"{share},security_model=none,readonly=on,multidevs=remap"
    has_passed = False
    with subprocess.Popen(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as guest:
        for line in guest.stdout:
            print(line.replace("\x1b", "").rstrip(), flush=True)
            has_passed |= line.strip() == "the guest passed"
    return has_passed


if __name__ == "__main__":
    # The guest cannot keep bytecode, so a run on the host writes it first.
    run(
        sys.executable,
        "-m",
        "forecache",
        "demo",
        "star:2",
        "--strategy=cp-dynamic",
        "--slots=1",
        "--slot-requests=9",
    )
    with tempfile.TemporaryDirectory() as scratch:
        kernel = unpack_kernel(Path(scratch))
        sys.exit(not boot(kernel, build_initramfs(Path(scratch), kernel)))
