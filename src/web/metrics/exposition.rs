//! Prometheus's text format, written straight from a snapshot.
//!
//! A registry would export a zero for an unknown value, keep the series of a removed instrument,
//! and allocate for each label of some fifty thousand series. Here an instrument's labels are
//! escaped once a scrape.

use std::fmt::Write;

/// One metric and how to read it from a `T`. A name that ends in `_total` makes it a counter.
pub(super) struct Metric<T: 'static> {
    pub(super) name: &'static str,
    pub(super) help: &'static str,
    pub(super) read: fn(&T) -> Option<f64>,
}

pub(super) const fn metric<T>(
    name: &'static str,
    help: &'static str,
    read: fn(&T) -> Option<f64>,
) -> Metric<T> {
    Metric { name, help, read }
}

/// Escaped `name="value"` pairs.
#[derive(Default)]
pub(super) struct Labels(String);

impl Labels {
    pub(super) fn of(name: &str, value: &str) -> Self {
        Self::default().and(name, value)
    }

    pub(super) fn and(&self, name: &str, value: &str) -> Self {
        let mut text = String::with_capacity(self.0.len() + name.len() + value.len() + 4);
        let comma = if self.0.is_empty() { "" } else { "," };
        text.extend([self.0.as_str(), comma, name, "=\""]);
        for c in value.chars() {
            match c {
                '\n' => text.push_str("\\n"),
                '"' | '\\' => text.extend(['\\', c]),
                _ => text.push(c),
            }
        }
        text.push('"');
        Self(text)
    }
}

/// Things to report on, each with the labels that tell it from the others.
pub(super) type Rows<'a, T> = Vec<(Labels, &'a T)>;

/// The parts of each row, each with the labels that `extend` adds to its row's.
pub(super) fn parts<'a, T, P: 'a, I: IntoIterator<Item = &'a P>>(
    rows: &Rows<'a, T>,
    of: impl Fn(&'a T) -> I,
    extend: impl Fn(&Labels, &P) -> Labels,
) -> Rows<'a, P> {
    let labelled = rows
        .iter()
        .flat_map(|(labels, row)| of(row).into_iter().map(|part| (extend(labels, part), part)));
    labelled.collect()
}

#[derive(Default)]
pub(super) struct Exposition(pub(super) String);

impl Exposition {
    pub(super) fn table<T>(&mut self, metrics: &[Metric<T>], rows: &Rows<T>) {
        for metric in metrics {
            let samples = rows
                .iter()
                .map(|(labels, row)| (labels, (metric.read)(row)));
            self.family(metric.name, metric.help, samples);
        }
    }

    /// Leaves out unknown values, and the whole family if it has no other.
    pub(super) fn family<L: std::borrow::Borrow<Labels>>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (L, Option<f64>)>,
    ) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let mut head = Some([
            "# HELP ",
            name,
            " ",
            help,
            "\n# TYPE ",
            name,
            " ",
            kind,
            "\n",
        ]);
        for (labels, value) in samples {
            if let Some(value) = value.filter(|value| value.is_finite()) {
                self.0.extend(head.take().into_iter().flatten());
                self.sample(name, labels.borrow(), value);
            }
        }
    }

    fn sample(&mut self, name: &str, Labels(labels): &Labels, value: f64) {
        if labels.is_empty() {
            self.0.extend([name, " "]);
        } else {
            self.0.extend([name, "{", labels, "} "]);
        }
        // Writing to a `String` cannot fail.
        let _ = if value == 0.0 || (1e-4..1e16).contains(&value.abs()) {
            writeln!(self.0, "{value}")
        } else {
            writeln!(self.0, "{value:e}")
        };
    }
}

pub(super) fn count(count: u64) -> Option<f64> {
    Some(count as f64)
}

pub(super) fn flag(flag: bool) -> Option<f64> {
    Some(flag.into())
}
