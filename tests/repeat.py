#!/usr/bin/env python3
"""Runs the tests that use threads or processes again and again, and lists those that ever fail."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TARGETS = ["nodes", "routes", "transports", "cli", "plugin", "system"]
# The same features as in run.sh, so that nothing is compiled again.
BUILD = "cargo test --locked --workspace --exclude qaat-benches --features libp2p-tests --no-run"


@dataclass(frozen=True)
class Binary:
    name: str
    path: str
    package: Path


def build(targets: list[str]) -> list[Binary]:
    command = [*BUILD.split(), "--message-format=json-render-diagnostics"]
    command += [f"--test={target}" for target in targets]
    result = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
    if result.returncode != 0:
        sys.exit("the tests do not build")
    return [
        Binary(found["target"]["name"], found["executable"], Path(found["manifest_path"]).parent)
        for found in map(json.loads, result.stdout.splitlines())
        if found.get("executable") and found["profile"]["test"]
    ]


def has_tests(binary: Binary, filters: list[str]) -> bool:
    return ": test" in subprocess.check_output([binary.path, "--list", *filters], text=True)


@contextmanager
def load(processes: int) -> Iterator[None]:
    """Keeps processors busy. Each process also ends by itself if this script is killed."""
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: pass"
    spinners = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(processes)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def failures(binary: Binary, filters: list[str], log: Path) -> list[str]:
    """Runs it once. The log is kept only if something failed."""
    with log.open("w") as output:
        command = [binary.path, "--color=never", *filters]
        code = subprocess.call(command, cwd=binary.package, stdout=output, stderr=output)
    if code == 0:
        log.unlink()
        return []
    _, _, summary = log.read_text(errors="replace").rpartition("\nfailures:\n")
    return re.findall(r"^    ([\w:]+)$", summary, re.MULTILINE) or [f"(exit code {code})"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=20, metavar="N", help="how many rounds (20)")
    parser.add_argument("--load", type=int, default=0, metavar="N", help="busy processes beside the tests (0)")
    parser.add_argument("--test", action="append", choices=TARGETS, help="only this binary; may be repeated")
    parser.add_argument("filters", nargs="*", metavar="NAME", help="only the tests whose names hold one of these")
    arguments = parser.parse_args()
    if arguments.times < 1:
        parser.error("--times must be at least 1")
    binaries = [it for it in build(arguments.test or TARGETS) if has_tests(it, arguments.filters)]
    if not binaries:
        sys.exit("no test has such a name")

    logs = Path(tempfile.mkdtemp(prefix="qaat-repeat-"))
    failed: dict[str, list[Path]] = defaultdict(list)
    with load(arguments.load):
        for number in range(1, arguments.times + 1):
            for binary in binaries:
                log = logs / f"{binary.name}-{number}.log"
                names = failures(binary, arguments.filters, log)
                print(f"round {number}, {binary.name}: {', '.join(names) or 'passed'}", flush=True)
                for name in names:
                    failed[f"{binary.name} {name}"].append(log)
    for name, found in sorted(failed.items()):
        print(f"{name} failed in {len(found)} of {arguments.times} rounds; see {found[0]}")
    if failed:
        sys.exit(1)
    logs.rmdir()
    print(f"All passed, {arguments.times} times")


if __name__ == "__main__":
    main()
