#!/usr/bin/env python3
"""Prints the licences and copyright notices of everything that the qaat binary is built from."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NOTICE_FILE = re.compile(r"licen[cs]e|copying|copyright|notice", re.IGNORECASE)
# Code that a crate bundles under a licence of its own.
BUNDLED = {
    "librocksdb-sys": ["rocksdb/LICENSE.*"],
    "ring": ["src/polyfill/once_cell/LICENSE-*", "third_party/fiat/LICENSE"],
}


@dataclass(frozen=True)
class Crate:
    name: str
    version: str
    licence: str
    authors: str
    repository: str
    directory: Path

    def notices(self) -> list[Path]:
        own = [path for path in self.directory.iterdir() if NOTICE_FILE.match(path.name)]
        bundled = [path for pattern in BUNDLED.get(self.name, []) for path in self.directory.glob(pattern)]
        return sorted(path for path in own + bundled if path.is_file())


def cargo(*arguments: str) -> str:
    return subprocess.run(["cargo", *arguments], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout


def crates() -> list[Crate]:
    tree = cargo("tree", "--locked", "--package", "qaat", "--edges", "normal,no-proc-macro", "--prefix", "none")
    linked = set(re.findall(r"^(\S+) v(\S+)", tree, re.MULTILINE))
    host = re.findall(r"^host: (\S+)", cargo("-vV"), re.MULTILINE)[0]
    metadata = json.loads(cargo("metadata", "--locked", "--format-version", "1", "--filter-platform", host))
    return [
        Crate(
            name=package["name"],
            version=package["version"],
            licence=package["license"] or "see its text",
            authors=", ".join(package["authors"]),
            repository=package["repository"] or "",
            directory=Path(package["manifest_path"]).parent,
        )
        for package in metadata["packages"]
        if package["source"] and (package["name"], package["version"]) in linked
    ]


def main() -> None:
    users: dict[str, list[str]] = defaultdict(list)
    print("The qaat binary contains these Rust crates. Their notices follow the list.\n")
    for crate in crates():
        print(f"{crate.name} {crate.version}: {crate.licence}. {crate.repository}")
        if not crate.notices():
            # LICENSE-APACHE serves for any crate; the other licences name their holders.
            if not re.search(r"Apache-2\.0|MIT", crate.licence) or " AND " in crate.licence:
                sys.exit(f"{crate.name} is under {crate.licence}, and has no licence file to pass on")
            print(f"    It has no licence file; see LICENSE-APACHE or LICENSE-MIT. By {crate.authors or 'its authors'}")
        for path in crate.notices():
            text = path.read_text(encoding="utf-8", errors="replace").strip()
            users[text].append(f"{crate.name} {crate.version}: {path.relative_to(crate.directory)}")
    for text, names in users.items():
        print("", "=" * 80, *names, "=" * 80, "", text, sep="\n")


if __name__ == "__main__":
    main()
