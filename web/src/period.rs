//! Days and times, as people give them.

use std::ops::Range;

use jiff::civil::Date;
use jiff::tz::{self, Offset, TimeZone, TimeZoneDatabase};
use qaat_actors::Timestamp;

/// In seconds.
const WIDEST_XML_OFFSET: i32 = 14 * 3600;

/// Whole days in one time zone.
///
/// ```
/// # mod qaat { pub use qaat_web as web; }
/// let march = qaat::web::Period::new("2026-03-01", "2026-03-31", Some("Europe/Berlin"))?.times();
/// assert_eq!((march.end.unix_ms() - march.start.unix_ms()) / 3_600_000, 31 * 24 - 1);
/// # Ok::<(), qaat_web::PeriodError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Period {
    pub(crate) from: Date,
    pub(crate) to: Date,
    pub(crate) zone_name: String,
    zone: TimeZone,
}

/// Why the texts are no period.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PeriodError {
    /// The date with this name is malformed, or no such day exists.
    #[error("`{0}` is not a day of the calendar in the form 2026-03-31")]
    Date(&'static str),
    /// The last day is before the first.
    #[error("`to` is before `from`")]
    Backwards,
    /// No zone has the name.
    #[error("the time zone is neither a name such as Europe/Berlin nor an offset such as +02:00")]
    TimeZone,
}

/// Only the one spelling: `03/04/2026` reads two ways, and a time of day would be ignored.
fn date(text: &str) -> Option<Date> {
    text.parse().ok().filter(|date: &Date| date.year() > 0 && date.to_string() == text)
}

/// A query that has not escaped an offset's plus has a space there.
fn with_plus(text: &str) -> String {
    match text.len().checked_sub(6).and_then(|at| text.split_at_checked(at)) {
        Some((start, end)) if end.starts_with(' ') => format!("{start}+{}", &end[1..]),
        _ => text.to_owned(),
    }
}

/// The system's zones come first, as its updates keep them current. Browsers send old names such as
/// `Asia/Calcutta`, which newer systems leave out.
fn zone(name: &str, system: &TimeZoneDatabase) -> Option<TimeZone> {
    let Some(digits) = name.strip_prefix(['+', '-']) else {
        let found = system.get(name).or_else(|_| TimeZoneDatabase::bundled().get(name));
        return found.ok().filter(|zone| !zone.is_unknown());
    };
    let two = |part: &str| {
        let is_two = part.len() == 2 && part.bytes().all(|byte| byte.is_ascii_digit());
        part.parse::<i32>().ok().filter(|&number| is_two && number < 60)
    };
    let (hours, minutes) = digits.split_once(':')?;
    let seconds = 3600 * two(hours)? + 60 * two(minutes)?;
    Some(
        Offset::from_seconds(if name.starts_with('-') { -seconds } else { seconds })
            .ok()?
            .to_time_zone(),
    )
}

pub(crate) fn timestamp(time: jiff::Timestamp) -> Timestamp {
    Timestamp::from_unix_ms(time.as_millisecond().try_into().unwrap_or(0))
}

fn moment(time: Timestamp) -> jiff::Timestamp {
    let ms = time.unix_ms().try_into().ok();
    ms.and_then(|ms| jiff::Timestamp::from_millisecond(ms).ok()).unwrap_or(jiff::Timestamp::MAX)
}

impl Period {
    /// From the start of the day `from` to the end of the day `to`, each as `2026-03-31`. The zone is
    /// an IANA name or an offset such as `+02:00`, and UTC if there is none.
    pub fn new(from: &str, to: &str, time_zone: Option<&str>) -> Result<Self, PeriodError> {
        let (from, to) = (
            date(from).ok_or(PeriodError::Date("from"))?,
            date(to).ok_or(PeriodError::Date("to"))?,
        );
        let name = with_plus(time_zone.unwrap_or("UTC"));
        let zone = zone(&name, tz::db()).ok_or(PeriodError::TimeZone)?;
        let zone_name = zone.iana_name().map_or(name, str::to_owned);
        (from <= to).then_some(Self { from, to, zone_name, zone }).ok_or(PeriodError::Backwards)
    }

    /// Its first moment, and the first after it.
    pub fn times(&self) -> Range<Timestamp> {
        let start = |day: Option<Date>| {
            let start = day.and_then(|day| day.to_zoned_datetime(self.zone.clone()).ok());
            timestamp(start.map_or(jiff::Timestamp::MAX, |start| start.timestamp()))
        };
        start(Some(self.from))..start(self.to.tomorrow().ok())
    }

    /// The day that it is in this zone at `time`.
    pub(crate) fn day_of(&self, time: Timestamp) -> Date {
        self.zone.to_datetime(moment(time)).date()
    }

    /// `time` in RFC 3339, on this zone's clocks. It is in UTC if XML cannot hold their offset.
    pub(crate) fn local(&self, time: Timestamp) -> String {
        let (time, offset) = (moment(time), self.zone.to_offset(moment(time)));
        match offset.seconds().abs() {
            seconds @ 1..=WIDEST_XML_OFFSET if seconds % 60 == 0 => {
                format!("{:.3}", time.display_with_offset(offset))
            }
            _ => format!("{time:.3}"),
        }
    }
}

/// The first and the last millisecond of a day in UTC, or of an RFC 3339 time.
pub(crate) fn span(text: &str) -> Option<(Timestamp, Timestamp)> {
    if let Ok(day) = Period::new(text, text, None) {
        let Range { start, end } = day.times();
        return Some((start, Timestamp::from_unix_ms(end.unix_ms().saturating_sub(1))));
    }
    let time = timestamp(with_plus(text).parse().ok()?);
    Some((time, time))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hours(day: &str, zone: &str) -> (u64, u64) {
        let Range { start, end } = Period::new(day, day, Some(zone)).unwrap().times();
        (start.unix_ms() / 3_600_000 % 24, (end.unix_ms() - start.unix_ms()) / 3_600_000)
    }

    #[test]
    fn a_day_begins_and_lasts_as_its_zone_has_it() {
        assert_eq!(hours("2026-03-29", "UTC"), (0, 24));
        assert_eq!(hours("2026-03-29", "europe/berlin"), (23, 23));
        assert_eq!(hours("2026-11-01", "America/New_York"), (4, 25));
        // It has no midnight.
        assert_eq!(hours("2018-11-04", "America/Sao_Paulo"), (3, 23));
        assert_eq!(hours("2026-03-29", " 02:00"), (22, 24));
        assert_eq!(hours("2026-03-29", "-05:00"), (5, 24));
        let always = Period::new("0001-01-01", "9999-12-31", None).unwrap().times();
        assert!(always.start.unix_ms() == 0 && always.end.unix_ms() > 250_000_000_000_000);
    }

    #[test]
    fn a_zone_that_the_system_lacks_comes_from_the_bundle() {
        let found = zone("Asia/Calcutta", &TimeZoneDatabase::none()).unwrap();
        assert_eq!(found.to_offset(jiff::Timestamp::UNIX_EPOCH).seconds(), 19_800);
    }

    #[test]
    fn a_time_is_written_on_the_zone_s_clocks() {
        for (zone, start) in [
            ("UTC", "2026-07-01T00:00:00.000Z"),
            ("Europe/Berlin", "2026-07-01T00:00:00.000+02:00"),
            ("-09:30", "2026-07-01T00:00:00.000-09:30"),
            ("+15:00", "2026-06-30T09:00:00.000Z"),
        ] {
            let period = Period::new("2026-07-01", "2026-07-01", Some(zone)).unwrap();
            assert_eq!(period.local(period.times().start), start);
        }
    }

    #[test]
    fn nothing_is_guessed() {
        for day in [
            "2026-02-30",
            "03/04/2026",
            "20260301",
            "2026-3-1",
            "2026-03-01T10:00",
            "0000-01-01",
            "",
        ] {
            assert_eq!(Period::new(day, "2027-01-01", None).err(), Some(PeriodError::Date("from")));
        }
        assert_eq!(
            Period::new("2026-03-02", "2026-03-01", None).err(),
            Some(PeriodError::Backwards)
        );
        for zone in ["", "Mars/Olympus", "+2", "+02:60", "+-2:00", "../UTC", "Etc/Unknown"] {
            let period = Period::new("2026-03-01", "2026-03-01", Some(zone));
            assert_eq!(period.err(), Some(PeriodError::TimeZone), "{zone}");
        }
        assert_eq!(span("2026-03-01T10:00:00"), None);
    }

    #[test]
    fn a_bound_is_a_whole_day_or_one_moment() {
        let ms = |text| span(text).map(|(first, last)| (first.unix_ms(), last.unix_ms()));
        assert_eq!(ms("1970-01-02"), Some((86_400_000, 172_799_999)));
        assert_eq!(ms("1970-01-01T01:00:00.250 01:00"), Some((250, 250)));
    }
}
