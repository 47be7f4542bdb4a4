//! Prometheus metrics.
//!
//! Metrics travel further than the node's own data, and several members may send theirs to one
//! place. So they hold no amount, and no count of notes or of incoming payments either: set beside
//! a sender's updates, those would show whom it paid.

use std::fmt::Display;
use std::time::{Duration, UNIX_EPOCH};

use actix_web::http::StatusCode;
use qaat_actors::{Condition, ConditionKind, Histogram, MemberStatus, Recovery, Status, Timestamp};

use crate::auth::Reader;
use crate::head;
use crate::reply::Reply;

/// The exact figure would show the size of each note that is received.
const DISK_STEP: u64 = 64 << 20;

/// Get Prometheus metrics
#[utoipa::path(
    get, path = "/metrics", tag = "Monitoring",
    responses((status = 200, description = "The text format", body = String, content_type = "text/plain")),
)]
pub async fn metrics(api: Reader) -> Reply {
    let status = api.node.status();
    let mut text = Exposition::default();
    text.node(&status);
    text.conditions(&status.conditions);
    text.latency(&status.commit_latency);
    // A node that cannot read its disk must still say the rest.
    if let Ok(oldest) = api.node.oldest_pending().await {
        text.oldest_pending(oldest);
    }
    text.last_update(&status);
    text.recovery(&status.recovery);
    text.members(&status.members);
    Ok(head::typed(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8").body(text.0))
}

#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn node(&mut self, status: &Status) {
        let version = label("version", env!("CARGO_PKG_VERSION"));
        self.family("build_info", "The software's version.", [(version, 1)]);
        let started = seconds(status.started_at.unix_ms());
        self.single("start_time_seconds", "When the node started.", started);
        self.single("ready", "1 if a payment can commit now.", u8::from(status.ready.is_ok()));
        self.single("alerts", "Alerts that need an operator.", status.alerts.len());
        self.single("quorum", "Votes that an update needs.", status.quorum);
        self.single("roster", "Rosters before the present one.", status.roster);
        self.single("term", "Times that the signing key was shared anew.", status.term);
        self.single("pending_changes", "Changes to the roster that wait.", status.pending_changes);
        self.single("reachable_voters", "Members that can vote now.", status.reachable_voters);
        self.single("sequence_number", "This account's last update.", status.sequence_number);
        self.single("epoch", "This account's key epoch.", status.rotation.epoch);
        self.single("queued_payments", "Payments not yet committed.", status.queued);
        let free =
            status.free_disk_bytes.map(|bytes| (String::new(), bytes / DISK_STEP * DISK_STEP));
        self.family("free_disk_bytes", "Room on the data's disk, rounded down.", free);
        let failing = status.followers.iter().filter(|follower| follower.failures > 0).count();
        self.single("failing_webhooks", "Webhooks whose last try failed.", failing);

        let totals = &status.counters;
        self.single("payments_sent_total", "Payments committed.", totals.payments_out);
        self.single("updates_total", "Updates certified.", totals.updates);
        self.single("votes_total", "Votes given.", totals.votes);
        self.single("refused_proposals_total", "Proposals refused.", totals.refused_proposals);
        self.single("sent_bytes_total", "Bytes sent to members.", totals.bytes_sent);
        self.single("received_bytes_total", "Bytes from members.", totals.bytes_received);
        self.single("sent_frames_total", "Frames sent to members.", totals.frames_sent);
        self.single("received_frames_total", "Frames from members.", totals.frames_received);
    }

    fn conditions(&mut self, conditions: &[Condition]) {
        let series = ConditionKind::ALL.iter().map(|&kind| {
            let holds = conditions.iter().any(|condition| condition.kind == kind);
            (label("condition", kind.name()), u8::from(holds))
        });
        self.family("condition", "1 while the status lists this condition.", series);
    }

    fn latency(&mut self, Histogram { buckets, count, sum_ms, .. }: &Histogram) {
        let name = "commit_latency_seconds";
        self.describe(name, "Each payment's time from accepted to committed.", "histogram");
        let bounded = buckets.iter().map(|&(ms, count)| (seconds(ms).to_string(), count));
        for (bound, count) in bounded.chain([("+Inf".to_owned(), *count)]) {
            self.0 += &format!("qaat_{name}_bucket{} {count}\n", label("le", &bound));
        }
        self.0 += &format!("qaat_{name}_sum {}\nqaat_{name}_count {count}\n", seconds(*sum_ms));
    }

    fn oldest_pending(&mut self, accepted: Option<Timestamp>) {
        let since =
            |at: Timestamp| (UNIX_EPOCH + Duration::from_millis(at.unix_ms())).elapsed().ok();
        let age = accepted.and_then(since).unwrap_or_default().as_secs_f64();
        self.single("oldest_pending_payment_age_seconds", "How long it has waited, or 0.", age);
    }

    fn recovery(&mut self, recovery: &Recovery) {
        let flags = [
            (
                "backup_covered",
                "1 if the last backup would restore everything.",
                recovery.coverage.is_covered(),
            ),
            (
                "backup_warning",
                "1 if the backups need the operator, now or soon.",
                recovery.warning().is_some(),
            ),
            ("recovering", "1 while the account is being recovered.", recovery.progress.is_some()),
        ];
        flags.into_iter().for_each(|(name, help, is_so)| self.single(name, help, u8::from(is_so)));
        let taken = recovery.last_backup_at.map_or(0, |time| time.unix_ms());
        self.single("last_backup_time_seconds", "When it was taken, or 0.", seconds(taken));
        self.single("archive_bytes", "Everyone's parcels kept here.", recovery.archive_bytes);
    }

    fn last_update(&mut self, status: &Status) {
        let stages = status.recent.first().into_iter().flat_map(|update| {
            [("witness", update.witness_ms), ("proof", update.proof_ms), ("votes", update.votes_ms)]
        });
        let times = stages.filter_map(|(stage, ms)| Some((label("stage", stage), seconds(ms?))));
        self.family("last_update_stage_seconds", "Each stage's time in the last update.", times);
    }

    fn members(&mut self, members: &[MemberStatus]) {
        let mut each = |name, help, value: fn(&MemberStatus) -> Option<f64>| {
            let series = members.iter().filter_map(|m| Some((label("member", &m.name), value(m)?)));
            self.family(name, help, series);
        };
        each("member_voter", "1 if the roster makes it a voter.", |m| Some(m.voter.into()));
        each("member_connected", "1 if it is connected.", |m| m.linked.then(|| m.connected.into()));
        each("member_voting", "1 if it can vote.", |m| m.voter.then(|| m.voting.into()));
        each("member_sequence_number", "Its last update.", |m| Some(m.sequence_number as f64));
        each("member_round_trip_seconds", "The round trip.", |m| m.round_trip_ms.map(seconds));
        each("member_lag_updates", "Its updates not yet read here.", |m| Some(m.lag as f64));
        each("member_backlog_parcels", "Parcels it has yet to take.", |m| Some(m.backlog as f64));
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help, [(String::new(), value)]);
    }

    fn describe(&mut self, name: &str, help: &str, kind: &str) {
        self.0 += &format!("# HELP qaat_{name} {help}\n# TYPE qaat_{name} {kind}\n");
    }

    fn family<V: Display>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (String, V)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.describe(name, help, kind);
        for (labels, value) in series {
            self.0 += &format!("qaat_{name}{labels} {value}\n");
        }
    }
}

fn seconds(ms: u64) -> f64 {
    ms as f64 / 1000.0
}

fn label(name: &str, value: &str) -> String {
    let value = value.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
    format!("{{{name}=\"{value}\"}}")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_stays_inside_its_label() {
        assert_eq!(super::label("member", "a\"} 1\n\\"), r#"{member="a\"} 1\n\\"}"#);
    }
}
