//! One line in place of the changes that piled up while a chat could not be reached.

use std::collections::BTreeMap;

use super::Labels;
use crate::engine::Alert;
use crate::market::Timestamp;
use crate::view::figures::plural;

/// Characters given to each list of alerts.
const LIST_LENGTH: usize = 300;

/// What one alert did in the outage.
struct Story<'a> {
    first: &'a Alert,
    times_fired: u64,
}

/// The `changes` are oldest first. `is_firing` says whether an alert fires now.
pub(super) fn of(changes: &[&Alert], is_firing: impl Fn(&Labels) -> bool) -> Alert {
    let mut stories: BTreeMap<&Labels, Story> = BTreeMap::new();
    for &change in changes {
        let story = stories.entry(&change.labels).or_insert(Story {
            first: change,
            times_fired: 0,
        });
        story.times_fired += u64::from(change.ends_at.is_none());
    }
    let mut stories = Vec::from_iter(stories.into_values());
    // Those that the reader last heard to be firing come first, as this is their resolved notice.
    stories.sort_by_key(|story| {
        let (was_told, severity) = (story.first.ends_at.is_some(), story.first.severity());
        (
            !was_told,
            severity != "critical",
            u64::MAX - story.times_fired,
        )
    });
    let (again, over) = stories
        .iter()
        .partition(|story| is_firing(&story.first.labels));

    let times = || {
        changes
            .iter()
            .map(|one| one.ends_at.unwrap_or(one.starts_at))
    };
    let epoch = Timestamp::from_nanos(0);
    let (from, to) = (
        times().min().unwrap_or(epoch),
        times().max().unwrap_or(epoch),
    );
    let minute = |time: Timestamp| time.to_jiff().strftime("%Y-%m-%d %H:%M").to_string();
    let summary = format!(
        "{} earlier changes could not be delivered, from {} to {} UTC.{}{}",
        changes.len(),
        minute(from),
        minute(to),
        list("Resolved by now", over),
        list("Firing again now", again),
    );
    Alert {
        labels: Labels::new(),
        summary,
        annotations: BTreeMap::new(),
        starts_at: from,
        ends_at: None,
    }
}

fn list(heading: &str, stories: Vec<&Story>) -> String {
    let (mut named, mut length) = (Vec::new(), 0);
    for Story { first, times_fired } in &stories {
        let subject = first.subject().unwrap_or_default();
        let mut entry = format!("{} {subject}", first.name()).trim_end().to_owned();
        if *times_fired > 0 {
            entry += &format!(" (fired {times_fired} {})", plural(*times_fired, "time"));
        }
        length += entry.chars().count() + 2;
        if length > LIST_LENGTH && !named.is_empty() {
            named.push(format!("and {} more", stories.len() - named.len()));
            break;
        }
        named.push(entry);
    }
    if named.is_empty() {
        return String::new();
    }
    format!(" {heading}: {}.", named.join(", "))
}
