//! How long to wait before the next try.

use std::time::{Duration, SystemTime};

use rand::Rng;

const FIRST: Duration = Duration::from_millis(500);
const LONGEST: Duration = Duration::from_secs(60);
/// A receiver's mistake in `Retry-After` must not hold its entries back for days.
const LONGEST_ASKED: Duration = Duration::from_secs(3600);

/// The wait that a `Retry-After` header asks for, in seconds or as a date.
pub(super) fn asked_for(header: &str, now: SystemTime) -> Option<Duration> {
    let is_number = !header.is_empty() && header.bytes().all(|byte| byte.is_ascii_digit());
    let wait = if is_number {
        Duration::from_secs(header.parse().unwrap_or(u64::MAX))
    } else {
        httpdate::parse_http_date(header).ok()?.duration_since(now).ok()?
    };
    Some(wait.min(LONGEST_ASKED))
}

/// The wait after an entry's try with this number, from 0. It is up to a quarter longer at random,
/// so that the nodes which one receiver has turned away do not all come back at once.
pub(super) fn after(attempt: u32, asked: Option<Duration>, rng: &mut impl Rng) -> Duration {
    let own = FIRST.saturating_mul(2u32.saturating_pow(attempt)).min(LONGEST);
    own.max(asked.unwrap_or_default()).mul_f64(rng.gen_range(1.0..1.25))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use super::*;

    #[test]
    fn retry_after_is_read_in_both_forms_and_is_bounded() {
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(60);
        for (header, seconds) in [
            ("120", Some(120)),
            ("Thu, 01 Jan 1970 00:03:00 GMT", Some(120)),
            ("Thu, 01 Jan 1970 00:00:00 GMT", None),
            ("99999999999999999999999", Some(3600)),
            ("-1", None),
            ("", None),
        ] {
            assert_eq!(asked_for(header, now), seconds.map(Duration::from_secs), "{header}");
        }
    }

    #[test]
    fn waits_double_vary_and_are_never_shorter_than_asked() {
        let mut rng = StdRng::seed_from_u64(1);
        for (attempt, asked, least_ms) in
            [(0, None, 500), (3, Some(1), 4000), (0, Some(90), 90_000), (u32::MAX, None, 60_000)]
        {
            let wait = |_| after(attempt, asked.map(Duration::from_secs), &mut rng).as_millis();
            let waits = BTreeSet::from_iter((0..20).map(wait));
            assert!(waits.iter().all(|ms| (least_ms..least_ms * 5 / 4).contains(ms)), "{waits:?}");
            assert!(waits.len() > 10);
        }
    }
}
