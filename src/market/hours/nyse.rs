//! The holidays and half days of the New York Stock Exchange, by its rules.

use jiff::ToSpan;
use jiff::civil::{Date, Weekday, date};

/// The days since 2000 on which it closed for a reason that no rule foresees.
const SPECIAL_CLOSURES: [Date; 10] = [
    date(2001, 9, 11),
    date(2001, 9, 12),
    date(2001, 9, 13),
    date(2001, 9, 14),
    date(2004, 6, 11),
    date(2007, 1, 2),
    date(2012, 10, 29),
    date(2012, 10, 30),
    date(2018, 12, 5),
    date(2025, 1, 9),
];

/// Whether it is closed all of this weekday.
pub(super) fn is_holiday(day: Date) -> bool {
    let (year, number, weekday) = (day.year(), day.day(), day.weekday());
    let is_nth = |nth: i8, wanted| weekday == wanted && (number + 6) / 7 == nth;
    // One on a Saturday is kept on the Friday before, and one on a Sunday on the Monday after.
    let keeps = |holiday: i8| {
        number == holiday
            || (number == holiday - 1 && weekday == Weekday::Friday)
            || (number == holiday + 1 && weekday == Weekday::Monday)
    };
    let by_rule = match day.month() {
        // New Year's Day on a Saturday is not kept, as the Friday ends the year's accounts.
        1 => keeps(1) || (year >= 1998 && is_nth(3, Weekday::Monday)),
        2 => is_nth(3, Weekday::Monday),
        3 | 4 => weekday == Weekday::Friday && easter(year) == day.checked_add(2.days()).ok(),
        5 => weekday == Weekday::Monday && number > 24,
        6 => year >= 2022 && keeps(19),
        7 => keeps(4),
        9 => is_nth(1, Weekday::Monday),
        11 => is_nth(4, Weekday::Thursday),
        12 => keeps(25),
        _ => false,
    };
    by_rule || SPECIAL_CLOSURES.contains(&day)
}

/// Whether it closes at 13:00 on this day, which is a weekday and no holiday.
pub(super) fn is_half_day(day: Date) -> bool {
    match (day.month(), day.day()) {
        (7, 3) | (12, 24) => true,
        // The day after Thanksgiving.
        (11, 23..=29) => day.weekday() == Weekday::Friday,
        _ => false,
    }
}

/// Easter Sunday, by Oudin's algorithm for the Gregorian calendar.
fn easter(year: i16) -> Option<Date> {
    let y = i32::from(year);
    let (golden, century) = (y % 19, y / 100);
    let epact = (century - century / 4 - (8 * century + 13) / 25 + 19 * golden + 15) % 30;
    let full_moon = epact - epact / 28 * (1 - 29 / (epact + 1) * ((21 - golden) / 11));
    let weekday = (y + y / 4 + full_moon + 2 - century + century / 4) % 7;
    let march_28 = Date::new(year, 3, 28).ok()?;
    march_28.checked_add((full_moon - weekday).days()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn weekdays_of(year: i16, wanted: impl Fn(Date) -> bool) -> String {
        let days = date(year, 1, 1).series(1.day());
        let days = days.take_while(|day| day.year() == year);
        let days = days.filter(|day| day.weekday().to_monday_zero_offset() < 5 && wanted(*day));
        Vec::from_iter(days.map(|day| day.strftime("%m-%d").to_string())).join(" ")
    }

    #[test]
    fn the_rules_give_the_exchanges_published_calendars() {
        for (year, holidays, half_days) in [
            (
                2021,
                "01-01 01-18 02-15 04-02 05-31 07-05 09-06 11-25 12-24",
                "11-26",
            ),
            (
                2022,
                "01-17 02-21 04-15 05-30 06-20 07-04 09-05 11-24 12-26",
                "11-25",
            ),
            (
                2024,
                "01-01 01-15 02-19 03-29 05-27 06-19 07-04 09-02 11-28 12-25",
                "07-03 11-29 12-24",
            ),
            (
                2026,
                "01-01 01-19 02-16 04-03 05-25 06-19 07-03 09-07 11-26 12-25",
                "11-27 12-24",
            ),
            (
                2027,
                "01-01 01-18 02-15 03-26 05-31 06-18 07-05 09-06 11-25 12-24",
                "11-26",
            ),
        ] {
            assert_eq!(weekdays_of(year, is_holiday), holidays);
            let is_short = |day| !is_holiday(day) && is_half_day(day);
            assert_eq!(weekdays_of(year, is_short), half_days);
        }
    }
}
