#!/usr/bin/env python3
"""Writes an OCI image archive from an installed tree, with no base image, engine or registry.

Usage: packaging/image.py PREFIX VERSION OUTPUT

PREFIX becomes /usr. The shared libraries that PREFIX/bin/qaat links are copied from this machine.
"""

import hashlib
import io
import json
import platform
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path, PurePosixPath

# No registry serves this name, so an engine that lacks the image cannot fetch someone else's.
REPOSITORY = "localhost/qaat"
USER_ID = 10001
HOME = "/var/lib/qaat"
# The OCI names of the processors that `uname -m` calls otherwise.
ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}
SYSTEM_FILES = {
    "/etc/passwd": f"qaat:x:{USER_ID}:{USER_ID}::{HOME}:/sbin/nologin\n",
    "/etc/group": f"qaat:x:{USER_ID}:\n",
    "/etc/nsswitch.conf": "passwd: files\ngroup: files\nhosts: files dns\n",
}


class Tar:
    """An archive whose bytes follow from its contents alone. Root owns all that names no owner."""

    def __init__(self) -> None:
        self._entries: dict[PurePosixPath, tuple[tarfile.TarInfo, bytes]] = {}

    def add_file(self, path: str, contents: bytes, mode: int = 0o644) -> None:
        self._add(path, tarfile.REGTYPE, contents, mode, 0)

    def add_directory(self, path: str, mode: int = 0o755, owner: int = 0) -> None:
        self._add(path, tarfile.DIRTYPE, b"", mode, owner)

    def _add(self, path: str, kind: bytes, contents: bytes, mode: int, owner: int) -> None:
        place = PurePosixPath(path.lstrip("/"))
        if place.parent.name and place.parent not in self._entries:
            self.add_directory(str(place.parent))
        entry = tarfile.TarInfo(str(place))
        entry.type, entry.size, entry.mode, entry.uid, entry.gid = kind, len(contents), mode, owner, owner
        self._entries[place] = (entry, contents)

    def to_bytes(self) -> bytes:
        output = io.BytesIO()
        with tarfile.open(fileobj=output, mode="w") as archive:
            for place in sorted(self._entries):
                entry, contents = self._entries[place]
                archive.addfile(entry, io.BytesIO(contents))
        return output.getvalue()


def run(*command: str) -> str:
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def libraries_of(binary: Path) -> list[Path]:
    listing = run("ldd", str(binary))
    if "not found" in listing:
        sys.exit(f"{binary} links a library that this machine lacks:\n{listing}")
    return [Path(path) for path in re.findall(r"(/\S+) \(0x", listing)]


def add_notices(layer: Tar, libraries: list[Path]) -> None:
    """The licence of each library's Debian package, and its version where image scanners look."""
    patterns = [f"*/{library.parent.resolve().name}/{library.resolve().name}" for library in libraries]
    owners = ""
    if shutil.which("dpkg-query"):
        owners = subprocess.run(["dpkg-query", "--search", *patterns], capture_output=True, text=True).stdout
    for library in libraries:
        if library.resolve().name not in owners:
            print(f"The image holds {library}, and not its licence: it is from no Debian package", file=sys.stderr)
    for package in set(re.findall(r"^(\S+): /", owners, re.MULTILINE)):
        name = package.partition(":")[0]
        layer.add_file(f"/var/lib/dpkg/status.d/{name}", run("dpkg-query", "--status", package).encode())
        notice = Path("/usr/share/doc", name, "copyright")
        layer.add_file(str(notice), notice.read_bytes())
    for path in [*Path("/usr/share/common-licenses").glob("*"), *Path("/etc").glob("os-release")]:
        layer.add_file(str(path), path.read_bytes())


def root_file_system(prefix: Path, libraries: list[Path]) -> bytes:
    layer = Tar()
    for path in prefix.rglob("*"):
        if path.is_file():
            layer.add_file(f"/usr/{path.relative_to(prefix)}", path.read_bytes(), path.stat().st_mode & 0o755)
    for library in libraries:
        layer.add_file(str(library), library.read_bytes(), 0o755)
    add_notices(layer, libraries)
    for name, text in SYSTEM_FILES.items():
        layer.add_file(name, text.encode())
    layer.add_directory("/tmp", 0o1777)
    # An engine gives an empty volume the owner and mode of the directory that it covers.
    layer.add_directory(HOME, 0o700, USER_ID)
    return layer.to_bytes()


def image(prefix: Path, version: str) -> bytes:
    archive = Tar()

    def add_blob(kind: str, contents: bytes) -> tuple[dict[str, object], str]:
        """The blob's descriptor, and its path in the archive."""
        digest = hashlib.sha256(contents).hexdigest()
        path, media_type = f"blobs/sha256/{digest}", f"application/vnd.oci.image.{kind}"
        archive.add_file(path, contents)
        return {"mediaType": media_type, "digest": f"sha256:{digest}", "size": len(contents)}, path

    def encode(value: object) -> bytes:
        return json.dumps(value).encode()

    libraries = libraries_of(prefix / "bin/qaat")
    # The image has no ld.so.cache to name a directory such as /usr/local/lib.
    library_path = ":".join(sorted({str(library.parent) for library in libraries}))
    layer, layer_path = add_blob("layer.v1.tar", root_file_system(prefix, libraries))
    target = {"architecture": ARCHITECTURES.get(platform.machine(), platform.machine()), "os": "linux"}
    process = {
        "User": f"{USER_ID}:{USER_ID}",
        "Entrypoint": ["/usr/bin/qaat"],
        "Cmd": ["node"],
        "Env": ["PATH=/usr/bin", f"LD_LIBRARY_PATH={library_path}", f"QAAT_CONFIG={HOME}/qaat.toml"],
        "WorkingDir": HOME,
        "Volumes": {HOME: {}},
        "Labels": {"org.opencontainers.image.title": "qaat", "org.opencontainers.image.version": version},
    }
    rootfs = {"type": "layers", "diff_ids": [layer["digest"]]}
    config, config_path = add_blob("config.v1+json", encode({**target, "config": process, "rootfs": rootfs}))
    contents = {"schemaVersion": 2, "mediaType": "application/vnd.oci.image.manifest.v1+json"}
    manifest, _ = add_blob("manifest.v1+json", encode({**contents, "config": config, "layers": [layer]}))

    name = f"{REPOSITORY}:{version}"
    names = {"org.opencontainers.image.ref.name": version, "io.containerd.image.name": name}
    listed = {**manifest, "platform": target, "annotations": names}
    archive.add_file("index.json", encode({"schemaVersion": 2, "manifests": [listed]}))
    archive.add_file("oci-layout", encode({"imageLayoutVersion": "1.0.0"}))
    # Docker's own index of the same blobs, for engines that do not read the OCI one.
    archive.add_file("manifest.json", encode([{"Config": config_path, "RepoTags": [name], "Layers": [layer_path]}]))
    return archive.to_bytes()


def main() -> None:
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    prefix, version, output = sys.argv[1:]
    Path(output).write_bytes(image(Path(prefix), version))


if __name__ == "__main__":
    main()
