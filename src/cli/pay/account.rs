//! What `pay` asks of the node.

use std::cell::Cell;
use std::time::{Duration, Instant};

use qaat::{Amount, Asset};
use qaat_payouts::{Cut, KeyUse, List, Match, Payment, Payout, Search};
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::progress::Progress;
use crate::cli::client::{Api, Pages, Post, Reply, views};
use crate::cli::exit::{Exit, Result};

const ROUTE: &str = "/v1/transfers/batch";
const WAIT_SECONDS: u64 = 60;
const POLL: Duration = Duration::from_millis(200);
pub const CONFLICT: &str = "idempotency_conflict";

pub struct Account {
    api: Api,
    pub asset: Asset,
    pub members: Vec<String>,
    /// Those that take no new payments. An earlier run may have paid them.
    pub leaving: Vec<String>,
    /// Whether the token turned out to be one that cannot ask about keys.
    pub is_read_only: Cell<bool>,
}

#[derive(Deserialize)]
pub struct Transfers {
    pub transfers: Vec<Box<RawValue>>,
}

#[derive(Deserialize)]
struct Made {
    transfers: Vec<views::Transfer>,
    #[serde(default)]
    missing: usize,
}

impl Account {
    pub fn open(api: Api) -> Result<Self> {
        let asset = api.get("/v1/balance")?.parse::<views::Balance>()?.asset()?;
        let status = api.get("/v1/status")?.parse::<views::Status>()?;
        let leaving = status.members.iter().filter(|member| member.leaving == Some(true));
        let leaving = leaving.map(|member| member.name.clone()).collect();
        Ok(Self {
            api,
            asset,
            members: status.member_names(),
            leaving,
            is_read_only: Cell::new(false),
        })
    }

    pub fn balance(&self) -> Result<Amount> {
        Ok(self.asset.parse(&self.api.get("/v1/balance")?.parse::<views::Balance>()?.balance)?)
    }

    /// The body that pays these rows.
    pub fn request<'a>(
        &self,
        payouts: impl Iterator<Item = &'a Payout>,
        with_memos: bool,
    ) -> String {
        let transfer = |Payout { to, amount, memo, .. }: &Payout| {
            let memo = if with_memos { memo.as_str() } else { "" };
            json!({"to": to, "amount": self.asset.format(*amount), "memo": memo})
        };
        json!({"transfers": payouts.map(transfer).collect::<Vec<_>>()}).to_string()
    }

    pub fn submit(&self, key: &str, body: &str) -> Result<Reply> {
        self.api.post(ROUTE, Post { body, key: Some(key), wait_seconds: WAIT_SECONDS })
    }

    /// What became of the request under a key.
    pub fn ask(&self, key: &str, is_dry_run: bool) -> Result<KeyUse> {
        if !self.is_used(key, is_dry_run)? {
            return Ok(KeyUse::Unused);
        }
        let made = |limit: usize| -> Result<Made> {
            self.api.get(&format!("/v1/transfers?limit={limit}&idempotency_key={key}"))?.parse()
        };
        match made(1) {
            Ok(Made { missing: 0, .. }) => return Ok(KeyUse::Whole),
            // A node of 0.1.0 has no such filter, and no recovery that could cut a batch.
            Err(failure) if failure.exit == Exit::Input => return Ok(KeyUse::Whole),
            outcome => drop(outcome?),
        }
        let Made { transfers, missing } = made(qaat::MAX_PAGE)?;
        let made = transfers.into_iter().rev().map(|transfer| transfer.id).collect();
        Ok(KeyUse::Cut(Cut { made, missing }))
    }

    /// Asks under the key for more money than can exist. The refusal says whether the key is in use.
    /// A read-only token cannot ask, which a dry run can live with.
    fn is_used(&self, key: &str, is_dry_run: bool) -> Result<bool> {
        let amount = self.asset.format(Amount::from_units(u64::MAX));
        let everything = json!({"to": self.members.first(), "amount": amount});
        let body = json!({"transfers": [everything, everything]}).to_string();
        // This cannot pay, so its outcome is never in doubt.
        let reply = self.api.post(ROUTE, Post { body: &body, key: Some(key), wait_seconds: 0 });
        let reply = reply.map_err(|failure| match failure.exit {
            Exit::Pending => Exit::Unreachable.because(failure.message),
            _ => failure,
        })?;
        if is_dry_run && reply.has_code("forbidden") {
            self.is_read_only.set(true);
            return Ok(false);
        }
        let is_used = reply.has_code(CONFLICT) || reply.has_code("key_in_gap");
        let too_much = ["insufficient_funds", "limit_exceeded", "member_departed"];
        if is_used || too_much.iter().any(|code| reply.has_code(code)) {
            return Ok(is_used);
        }
        reply.ok().and(Err(Exit::Unreachable.because("the answer is not a qaat node's")))
    }

    /// Looks for the rows among the payments after the transfer `since`, or else among all.
    pub fn search(&self, list: &List, since: Option<&str>) -> Result<Vec<Match>> {
        let (mut search, progress) = (Search::new(list), Progress::reading());
        'history: for page in Pages::new(&self.api, "&direction=out".to_owned(), usize::MAX) {
            let page = page?;
            progress.advance(page.len());
            for json in page {
                let payment = self.payment(json)?;
                if !search.wants_more() || since == Some(&payment.id) {
                    break 'history;
                }
                search.add(payment);
            }
        }
        Ok(search.finish())
    }

    pub fn payment(&self, json: Box<RawValue>) -> Result<Payment> {
        let views::Transfer { id, to, amount, memo, status, created_at, .. } =
            serde_json::from_str(json.get())?;
        let (amount, is_cancelled) = (self.asset.parse(&amount)?, status == "cancelled");
        let is_pending = status != "committed" && !is_cancelled;
        Ok(Payment { id, to, amount, memo, created_at, is_pending, is_cancelled, json })
    }

    /// The transfer, once it is committed.
    pub fn await_commit(&self, payment: &Payment) -> Result<Box<RawValue>> {
        if payment.is_cancelled {
            return Err(Exit::Refused.because(format_args!(
                "an earlier run's payment of {} to {} was cancelled, and is not made; transfer {}. \
                 Take its row out of the list, or pay it with `qaat send` and the same memo",
                self.asset.format(payment.amount),
                payment.to,
                payment.id
            )));
        } else if !payment.is_pending {
            return Ok(payment.json.clone());
        }
        let began = Instant::now();
        while began.elapsed().as_secs() < WAIT_SECONDS {
            let now =
                self.payment(self.api.get(&format!("/v1/transfers/{}", payment.id))?.parse()?)?;
            if !now.is_pending {
                return self.await_commit(&now);
            }
            std::thread::sleep(POLL);
        }
        Err(Exit::Pending.because("an earlier run's payments will commit, but have not yet"))
    }
}
