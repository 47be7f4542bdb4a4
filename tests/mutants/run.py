#!/usr/bin/env python3
"""Shows that the tests bite: removes one check at a time, and demands that a named test fails.

The checks in mutants.toml are all patched in a copy of the source under target/, each behind a
switch in the environment, so one build serves for all. The real source is never changed.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COPY = ROOT / "target/mutants"
# What makes cargo build each test binary.
TARGETS = {
    "qaat_crypto": ["-p", "qaat-crypto", "--lib"],
    "rules": ["-p", "qaat-protocol", "--test", "rules"],
    "simulator": ["-p", "qaat-protocol", "--test", "simulator"],
}


@dataclass(frozen=True)
class Trial:
    """`test` must fail with the checks in `removes` taken out. A simulator may need `seeds` for it."""

    name: str
    removes: list[str]
    test: str
    seeds: int | None = None

    @property
    def binary(self) -> str:
        return self.test.split()[0]

    @property
    def filter(self) -> str:
        return self.test.split()[1]


@dataclass(frozen=True)
class Mutant:
    """`code` becomes `without`, in which OFF is true when the check is removed and $ is `code`."""

    name: str
    file: str
    code: str
    without: str
    test: str

    def find(self, source: str) -> list[str]:
        return re.findall(r"\s*".join(map(re.escape, "".join(self.code.split()))), source)

    def replacement(self, found: str) -> str:
        switch = f'std::env::var("MUTANTS").is_ok_and(|all| all.contains("<{self.name}>"))'
        return self.without.replace("OFF", switch).replace("$", found)


def patch(mutants: list[Mutant]) -> dict[str, str]:
    """Returns the patched sources by path. Each entry is found in what those before it have left."""
    sources: dict[str, str] = {}
    problems = []
    for mutant in mutants:
        path = ROOT / mutant.file
        source = sources.get(mutant.file) or (path.read_text() if path.is_file() else "")
        found = mutant.find(source)
        if len(found) == 1:
            sources[mutant.file] = source.replace(found[0], mutant.replacement(found[0]))
        else:
            problems.append(f"{mutant.name}: its code is in {mutant.file} {len(found)} times, not once")
    if problems:
        sys.exit("\n".join(problems))
    return sources


def build(sources: dict[str, str], binaries: set[str]) -> dict[str, str]:
    """Returns the paths of the test binaries by name."""
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(ROOT, COPY, ignore=shutil.ignore_patterns("target", ".git", "node_modules", "devnet"))
    for library in ("crypto/src/lib.rs", "protocol/src/lib.rs"):
        sources[library] = "#![allow(unused_parens)]\n" + (ROOT / library).read_text()
    for file, source in sources.items():
        (COPY / file).write_text(source)
    command = ["cargo", "test", "--no-run", "--message-format=json-render-diagnostics"]
    command += ["--target-dir", str(ROOT / "target/mutants-build")]
    command += [argument for binary in sorted(binaries) for argument in TARGETS[binary]]
    output = subprocess.run(command, cwd=COPY, stdout=subprocess.PIPE, text=True, check=True).stdout
    artifacts = [json.loads(line) for line in output.splitlines()]
    return {found["target"]["name"]: found["executable"] for found in artifacts if found.get("executable")}


def run(command: list[str], trial: Trial | None = None) -> subprocess.CompletedProcess[str]:
    environment = os.environ | {"RUST_BACKTRACE": "0"}
    if trial:
        environment["MUTANTS"] = "".join(f"<{name}>" for name in trial.removes)
        environment |= {"SEEDS": str(trial.seeds)} if trial.seeds else {}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def check_tests(binary: str, filters: list[str]) -> None:
    """Each filter must name one test, which passes with every check in place."""
    listed = run([binary, "--list"]).stdout.splitlines()
    unclear = [name for name in filters if sum(name in line for line in listed) != 1]
    if unclear:
        sys.exit(f"not the name of one test: {', '.join(unclear)}")
    result = run([binary, *filters])
    if result.returncode != 0 or " 0 ignored" not in result.stdout:
        sys.exit(f"{result.stdout}\nthese tests must pass with every check in place")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only find each entry's code, and build nothing")
    parser.add_argument("names", nargs="*", help=f"mutants, or all those of one of: {', '.join(TARGETS)}")
    arguments = parser.parse_args()
    table = tomllib.loads((Path(__file__).parent / "mutants.toml").read_text())
    if unknown := set(arguments.names) - table.keys() - TARGETS.keys():
        parser.error(f"no such mutant: {', '.join(sorted(unknown))}")
    mutants = [Mutant(name, **fields) for name, fields in table.items() if "removes" not in fields]
    trials = [Trial(mutant.name, [mutant.name], mutant.test) for mutant in mutants]
    trials += [Trial(name, **fields) for name, fields in table.items() if "removes" in fields]
    if unknown := {name for trial in trials for name in trial.removes} - {it.name for it in mutants}:
        sys.exit(f"no such mutant to remove: {', '.join(sorted(unknown))}")
    sources = patch(mutants)
    if arguments.check:
        print(f"the code of all {len(mutants)} mutants is in place")
        return

    chosen = [it for it in trials if not arguments.names or {it.name, it.binary} & set(arguments.names)]
    needed = {trial.binary for trial in chosen}
    binaries = build(sources, needed)
    for binary in sorted(needed):
        check_tests(binaries[binary], sorted({it.filter for it in chosen if it.binary == binary}))
    survivors = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = pool.map(lambda trial: run([binaries[trial.binary], trial.filter], trial), chosen)
        for trial, result in zip(chosen, results):
            seed = re.search(r"seed \d+", result.stdout)
            survivors += result.returncode == 0
            verdict = "SURVIVED" if result.returncode == 0 else f"caught by {seed[0]}" if seed else "caught"
            print(f"{trial.name}: {verdict}", flush=True)
    print(f"{len(chosen) - survivors} passed, {survivors} failed")
    sys.exit(survivors > 0)


if __name__ == "__main__":
    main()
