//! Pictures small enough for a table's cell: a line over time, and a bar for a share.

use std::fmt::Write;

use maud::{Markup, html};

use super::figures;
use super::html::Tone;

const WIDTH: f32 = 200.0;
const HEIGHT: f32 = 30.0;
/// Room above the highest point.
const HEADROOM: f32 = 1.08;
/// The share of a limit from which its bar turns amber.
const NEAR_LIMIT: f64 = 0.8;

/// A line over a shaded area, with an optional second line. The axis starts at zero,
/// so that a small wobble looks small.
pub(crate) fn sparkline(main: &[Option<f32>], second: &[Option<f32>]) -> Markup {
    let highest = main
        .iter()
        .chain(second)
        .flatten()
        .copied()
        .fold(0.0, f32::max);
    if !highest.is_normal() {
        return html! { svg.spark {} };
    }
    let top = highest * HEADROOM;
    let line = |series| path(series, top, Shape::Line);
    html! {
        svg.spark viewBox=(format!("0 0 {WIDTH} {HEIGHT}")) preserveAspectRatio="none" aria-hidden="true" {
            path.area d=(path(main, top, Shape::Area)) {}
            path.second d=(line(second)) {}
            path.main d=(line(main)) {}
        }
    }
}

#[derive(PartialEq)]
enum Shape {
    Line,
    /// The line, closed down to the axis.
    Area,
}

/// Path data for the known stretches of a series; an unknown one stays a gap.
fn path(series: &[Option<f32>], top: f32, shape: Shape) -> String {
    let step = WIDTH / series.len().saturating_sub(1).max(1) as f32;
    let mut data = String::new();
    let mut index = 0;
    for stretch in series.split(Option::is_none) {
        let left = index as f32 * step;
        for (offset, value) in stretch.iter().flatten().enumerate() {
            let (x, y) = (left + offset as f32 * step, HEIGHT * (1.0 - value / top));
            let _ = write!(data, "{}{x:.1} {y:.1}", if offset == 0 { 'M' } else { ' ' });
        }
        if shape == Shape::Area && !stretch.is_empty() {
            let _ = write!(data, "V{HEIGHT}H{left:.1}Z");
        }
        index += stretch.len() + 1;
    }
    data
}

/// A bar for the share of a limit that is used.
pub(crate) fn limit_bar(used: f64) -> Markup {
    let tone = match used {
        _ if used > 1.0 => Tone::Bad,
        NEAR_LIMIT.. => Tone::Warn,
        _ => Tone::Good,
    };
    bar(used, Some(tone))
}

/// A bar for a share of a whole, with the share in figures.
pub(crate) fn bar(share: f64, tone: Option<Tone>) -> Markup {
    let width = (share.abs() * 100.0).min(100.0).round();
    html! {
        span class={ "bar " (tone.map_or("", Tone::class)) } {
            span { i style=(format!("width:{width}%")) {} }
            b { (figures::share(share)) }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_unknown_stretch_is_a_gap_and_not_a_zero() {
        let series = [Some(1.0), Some(2.0), None, Some(1.0), Some(1.0)];
        assert_eq!(
            super::path(&series, 2.0, super::Shape::Line),
            "M0.0 15.0 50.0 0.0M150.0 15.0 200.0 15.0"
        );
    }
}
