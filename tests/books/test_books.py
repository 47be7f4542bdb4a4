"""What a finance team does with a running network, checked with tools that are not ours."""

import base64
import csv
import importlib.metadata
import io
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import unittest
from contextlib import closing
from decimal import Decimal
from pathlib import Path

from lxml import etree
from pycamt.parser import Camt053Parser

from devnet import NEXT_SECRET, SECRET, Receiver, found, found_by_hand, qaat, until

ROOT = Path(__file__).parents[2]
ALWAYS = ["--from", "2000-01-01", "--to", "2999-12-31"]
MEMOS = ["=HYPERLINK(1)", "</Ustrd>&amp;]]>", 'a,"b"\r\nc', "Café \U0001f600", "bell\x07", "", "é" * 70]


def schema(version):
    path = f"camt053/xsd/camt.053.001.{version}.xsd"
    return etree.XMLSchema(file=str(importlib.metadata.distribution("camt053").locate_file(path)))


def signed(entry):
    return Decimal(entry["amount"]) * (1 if entry["direction"] == "in" else -1)


class Network(unittest.TestCase):
    found = staticmethod(found)

    @classmethod
    def setUpClass(cls):
        cls.dir = Path(tempfile.mkdtemp(prefix="qaat-books-"))
        cls.addClassCleanup(shutil.rmtree, cls.dir)
        cls.nodes = cls.found(cls.dir / "net")
        cls.shop, cls.buyer = cls.nodes[:2]
        for node in cls.nodes:
            node.start()
            cls.addClassCleanup(node.kill)
        for node in cls.nodes:
            node.await_ready()


class Books(Network):
    def test_statements_validate_and_read_back(self):
        self.buyer.pay(self.shop, *[(f"{number}.05", memo) for number, memo in enumerate(MEMOS)])
        self.shop.pay(self.buyer, ("0", "Nothing"), ("12.50", "Refund"))
        entries, balance = self.shop.ledger(), self.shop.call("/v1/balance")["balance"]
        for name, version in [("camt053", "02"), ("camt053v8", "08")]:
            file = self.dir / f"{name}.xml"
            self.shop.run("statement", *ALWAYS, "--format", name, "--currency", "eur", "--time-zone", "Asia/Calcutta", "--out", file)
            schema(version).assertValid(etree.parse(file))
            parser = Camt053Parser.from_file(file)
            (info,) = parser.get_statement_info()
            self.assertEqual((Decimal(str(info["OpeningBalance"])), Decimal(str(info["ClosingBalance"]))), (1000, Decimal(balance)))
            fields = ["TransactionID", "EndToEndId", "Amount", "Currency", "CreditDebitIndicator", "DebtorName", "RemittanceInformation"]
            self.assertEqual(
                [[read.get(field) for field in fields] for read in parser.get_transactions()],
                [
                    [it["id"], it["reference"], it["amount"], "EUR", "CRDT" if it["direction"] == "in" else "DBIT",
                     it["from"], it["memo"].replace("\x07", "\ufffd") or None]
                    for it in entries
                ],
            )

        self.assertIn(b"its currency is QAT", self.shop.run("statement", *ALWAYS, "--format", "camt053").stderr)
        done = self.shop.run("statement", *ALWAYS)
        self.assertIn(b"before the account opened", done.stderr)
        rows = list(csv.DictReader(io.StringIO(done.stdout.decode(), newline="")))
        self.assertEqual([Decimal(row["amount"]) for row in rows], list(map(signed, entries)))
        self.assertEqual([row["memo"] for row in rows], [re.sub("^=", "'=", it["memo"]) for it in entries])
        self.assertEqual({row["asset"] for row in rows}, {"QAT"})
        self.assertEqual(json.loads(self.shop.run("statement", *ALWAYS, "--json").stdout)["entries"], entries)
        self.shop.run("statement", *ALWAYS, "--out", file, code=2)
        self.assertIn(b"2026-03-31", self.shop.run("statement", "--from", "1.3.2026", "--to", "2026-03-01", code=2).stderr)

    def test_a_token_pays_a_list_within_its_limits(self):
        token = self.buyer.run("token", "add", "clerk", "--max-daily", "10").stdout.decode().removesuffix("\n")
        file = self.dir / "list.csv"
        file.write_text("to,amount,memo\nnode-2,4,Rent\nnode-3,5,Power\n")
        for _ in range(2):
            self.buyer.run("pay", file, "--token", token)
        self.assertIn(b"limit_exceeded", self.buyer.run("send", "node-2", "1.01", "--token", token, code=4).stderr)
        self.assertRegex(self.buyer.run("token", "list").stdout, rb"clerk +pay +- +10.00 +9.00")
        self.assertRegex(self.buyer.run("history", "--member", "node-3", "--long", "--csv").stdout, rb"Power,node-1/\d+/\d/p,.*,clerk\n$")
        self.buyer.run("token", "list", "--token", token, code=4)
        self.buyer.run("token", "revoke", "clerk")
        self.buyer.run("balance", "--token", token, code=4)

    def test_an_auditor_checks_funds_offline(self):
        proof, network = self.dir / "funds.json", self.dir / "network.json"
        self.nodes[2].run("network", "--out", network)
        self.buyer.run("attest", "--at-least", "5000", "--challenge", "Audit 7", code=5)
        self.buyer.run("attest", "--at-least", "500", "--challenge", "Audit 7", "--out", proof)
        shown = qaat("verify", proof, "--network", network, "--challenge", "Audit 7").stdout
        self.assertRegex(shown, rb"(?s)node-1 held at least 500.00 QAT at its sequence number .*unredeemed")
        qaat("verify", proof, "--network", network, "--challenge", "Audit 8", code=7)
        proof.write_text(proof.read_text().replace('"500.00"', '"600.00"'))
        qaat("verify", proof, "--network", network, code=7)

    def test_the_metrics_are_well_formed_and_have_what_the_rules_use(self):
        metrics = self.shop.fetch("/metrics")
        subprocess.run(["promtool", "check", "metrics"], input=metrics, check=True)
        used = set(re.findall(r"qaat_\w+", (ROOT / "packaging/prometheus/alerts.yml").read_text()))
        self.assertLessEqual(used, set(re.findall(r"(?m)^qaat_\w+", metrics.decode())))

    def credit(self):
        environment = {**os.environ, "QAAT_URL": self.shop.url, "QAAT_TOKEN": self.shop.token}
        example = [sys.executable, ROOT / "examples/credit_payments.py", self.dir / "shop.db"]
        return subprocess.run(example, env=environment, check=True, capture_output=True).stdout.splitlines()

    def test_webhooks_and_the_example_miss_nothing_across_a_restart_and_a_lost_disk(self):
        shop, receiver, hung = self.shop, Receiver(self.dir / "books.pem"), Receiver()
        self.addCleanup(hung.released.set)
        hung.answer, receiver.answer = None, 302
        with shop.config.open("a") as config:
            config.write(f'[[webhooks]]\nurl = "{receiver.url}/hook"\nsecret = "{SECRET}"\nca_file = "{self.dir}/books.pem"\n')
            config.write(f'[[webhooks]]\nurl = "{hung.url}"\nsecret = "{SECRET}"\nname = "hung"\nstart = "now"\n')

        def restart():
            shop.process.terminate()
            shop.process.communicate()
            self.assertEqual(shop.process.returncode, 0)
            shop.start()
            shop.await_ready()

        def webhooks():
            return shop.call("/v1/status")["webhooks"]

        restart()
        self.buyer.pay(shop, ("1", "First"), ("2", "Second"))
        until(lambda: webhooks()[0]["failures"] >= 2 and hung.paths)
        shop.pay(self.buyer, ("3", "While both are stuck"))
        self.assertEqual([(it["name"], bool(it["behind_since"])) for it in webhooks()], [(receiver.url, True), ("hung", True)])
        self.assertIn(b"302, and redirects are not followed", shop.run("status").stdout)
        receiver.answer = 204
        until(lambda: webhooks()[0]["behind_since"] is None)
        entries = shop.ledger()
        self.assertEqual([message["data"] for message in receiver.taken], entries)
        self.assertEqual([(it["type"], it["timestamp"]) for it in receiver.taken[-2:]],
                         [("transfer.received", entries[-2]["booked_at"]), ("transfer.sent", entries[-1]["booked_at"])])
        self.assertEqual(receiver.paths, {"/hook"})
        credited = self.credit()
        self.assertEqual(self.credit(), [])

        backup = self.dir / "shop.backup"
        self.buyer.pay(shop, ("4", "Before the backup"))
        until(lambda: len(receiver.taken) == len(entries) + 1)
        restart()
        shop.run("token", "add", "till")
        shop.run("backup", "--out", backup)
        self.buyer.pay(shop, *[("0.01", f"Order {number}") for number in range(150)])
        until(lambda: receiver.ids()[-1] == shop.ledger()[-1]["id"])
        self.assertLessEqual(len(receiver.taken), len(entries) + 152)
        credited += self.credit()

        shop.kill()
        shutil.rmtree(shop.config.parent)
        self.buyer.call("/v1/transfers", {"to": shop.name, "amount": "5", "memo": "While it was away"})
        self.assertIn(b"revoked since: till", qaat("recover", backup, "--dir", shop.config.parent).stdout)
        shop.start()
        shop.await_ready()
        self.buyer.pay(shop, ("6", "Afterwards"))
        entries = shop.ledger()
        until(lambda: receiver.ids()[-1] == entries[-1]["id"])
        self.assertEqual(list(dict.fromkeys(receiver.ids())), [entry["id"] for entry in entries])
        self.assertEqual(len({message["id"] for message in receiver.taken}), len(entries))
        credited += self.credit()
        incoming = [entry for entry in entries if entry["direction"] == "in"]
        self.assertEqual([line.decode().split(":")[0] for line in credited], [entry["reference"] for entry in incoming])
        with closing(sqlite3.connect(self.dir / "shop.db")) as books:
            total = sum(Decimal(amount) for (amount,) in books.execute("SELECT amount FROM credits"))
        self.assertEqual(total, sum(map(signed, incoming)))


class ChangingWebhooks(Network):
    def test_no_change_of_a_webhook_and_no_recovery_drops_an_entry(self):
        shop, busy, receiver = self.shop, Receiver(), Receiver()
        busy.answer, busy.retry_after = 429, "1800"
        plain, backup = shop.config.read_text(), self.dir / "shop.backup"
        self.buyer.pay(shop, ("1", "Before any webhook"))
        shop.run("backup", "--out", backup)

        def configure(url, secrets=f'secret = "{SECRET}"'):
            shop.kill()
            shop.config.write_text(f'{plain}\n[[webhooks]]\nurl = "{url}"\nstart = "now"\n{secrets}\n')
            shop.start()
            shop.await_ready()

        def await_memos(*memos):
            until(lambda: receiver.ids()[-1:] == [shop.ledger()[-1]["id"]])
            self.assertEqual(tuple(dict.fromkeys(it["data"]["memo"] for it in receiver.taken)), memos)

        configure(busy.url)
        self.buyer.pay(shop, ("2", "Turned away"))
        self.assertIn("asked to wait 1800 s", until(lambda: shop.call("/v1/status")["webhooks"][0]["problem"]))

        both = f'secret = "{NEXT_SECRET}"\nold_secret = "{SECRET}"'
        configure(receiver.url.replace("//", "//me:p%40ss%2F@"), both)
        await_memos("Turned away")
        self.assertEqual(receiver.credentials, "Basic " + base64.b64encode(b"me:p@ss/").decode())
        receiver.secret = NEXT_SECRET
        self.buyer.pay(shop, ("3", "Under the next secret"))
        await_memos("Turned away", "Under the next secret")

        shop.kill()
        shutil.rmtree(shop.config.parent)
        self.buyer.call("/v1/transfers", {"to": shop.name, "amount": "4", "memo": "During the outage"})
        qaat("recover", backup, "--dir", shop.config.parent)
        configure(receiver.url, both)
        await_memos("Turned away", "Under the next secret", "During the outage")
        self.assertIn(b"a recovery booked", shop.run("statement", *ALWAYS).stderr)


class FineAsset(Network):
    """Neither its names, its code nor its decimals fit the schema."""

    @staticmethod
    def found(directory):
        return found_by_hand(directory, ["a" * 64, "b" * 64], "--asset", "Gold24", "--decimals", "8")

    def test_camt_holds_what_it_can_and_rounds_nothing(self):
        self.buyer.pay(self.shop, ("0.00001", "Fits"))
        file = self.shop.run("statement", *ALWAYS, "--format", "camt053").stdout
        schema("02").assertValid(etree.fromstring(file))
        self.assertIn(b'<Amt Ccy="XXX">0.00001</Amt>', file)
        self.buyer.pay(self.shop, ("0.000001", "Does not"), ("0.000009", "But the balance does"))
        refused = self.shop.run("statement", *ALWAYS, "--format", "camt053", code=5)
        self.assertEqual((refused.stdout, b"5 decimals" in refused.stderr), (b"", True))


if __name__ == "__main__":
    unittest.main()
