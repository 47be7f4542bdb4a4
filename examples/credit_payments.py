#!/usr/bin/env python3
"""Credits each incoming payment exactly once, from a node's ledger, in an SQLite database.

    QAAT_URL=http://127.0.0.1:8080 QAAT_TOKEN=... examples/credit_payments.py shop.db [--follow]

A page's credits and the cursor after it are one transaction, so it can be killed at any point.
A node that was recovered may repeat entries, and the primary key drops those.
"""

import argparse
import json
import os
import sqlite3
import time
import urllib.request
from typing import Any

SCHEMA = """
CREATE TABLE IF NOT EXISTS credits (reference TEXT PRIMARY KEY, payer TEXT, amount TEXT, memo TEXT);
CREATE TABLE IF NOT EXISTS place (one INTEGER PRIMARY KEY, cursor TEXT);
INSERT OR IGNORE INTO place VALUES (1, '');
"""


def read_page(cursor: str) -> dict[str, Any]:
    url = f"{os.environ['QAAT_URL']}/v1/ledger?cursor={cursor}"
    headers = {"Authorization": f"Bearer {os.environ['QAAT_TOKEN']}"}
    with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=30) as answer:
        return json.load(answer)


def credit_page(books: sqlite3.Connection) -> bool:
    """Says whether the page had any entries."""
    (cursor,) = books.execute("SELECT cursor FROM place").fetchone()
    page = read_page(cursor)
    with books:
        for entry in page["entries"]:
            if entry["direction"] != "in":
                continue
            # Amounts stay text: use decimal.Decimal to add them up, and never float.
            row = (entry["reference"], entry["from"], entry["amount"], entry["memo"])
            if books.execute("INSERT OR IGNORE INTO credits VALUES (?, ?, ?, ?)", row).rowcount:
                # Mark the order as paid here, in the same transaction.
                print(f"{entry['reference']}: {entry['amount']} from {entry['from']}", flush=True)
        books.execute("UPDATE place SET cursor = ?", (page["cursor"],))
    return bool(page["entries"])


def main() -> None:
    parser = argparse.ArgumentParser(description="Credits each incoming payment exactly once.")
    parser.add_argument("database")
    parser.add_argument("--follow", action="store_true", help="go on waiting for more")
    arguments = parser.parse_args()
    books = sqlite3.connect(arguments.database)
    books.executescript(SCHEMA)
    while True:
        if not credit_page(books):
            if not arguments.follow:
                return
            time.sleep(1)


if __name__ == "__main__":
    main()
