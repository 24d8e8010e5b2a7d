//! The page's small pictures.

use std::collections::HashMap;
use std::fmt::Write;

use super::html::{Html, class, html};
use crate::engine::CorrelationView;
use crate::web::figures::{Tone, percent};

const WIDTH: f32 = 200.0;
const HEIGHT: f32 = 30.0;
/// Room above the highest point.
const HEADROOM: f32 = 1.08;
/// The share of a limit from which its bar turns amber.
const NEAR_LIMIT: f64 = 0.8;
/// Above this many instruments the cells are too small for their numbers.
const MOST_WITH_NUMBERS: usize = 8;
const MOST_IN_HEAT_MAP: usize = 20;

/// A line over a shaded area, with an optional second line and limit. The axis starts at zero,
/// so that a small wobble looks small.
pub(super) fn sparkline(main: &[Option<f32>], second: &[Option<f32>], limit: Option<f64>) -> Html {
    let limit = limit.map(|limit| limit as f32);
    let highest = main
        .iter()
        .chain(second)
        .chain([&limit])
        .flatten()
        .copied()
        .fold(0.0, f32::max);
    if !highest.is_normal() {
        return html!("<svg class='spark'></svg>");
    }
    let top = highest * HEADROOM;
    html!(
        "<svg class='spark' viewBox='0 0 {} {}' preserveAspectRatio='none' aria-hidden='true'>\
         <path class='area' d='{}'/><path class='second' d='{}'/><path class='main' d='{}'/>\
         <path class='limit' d='{}'/></svg>",
        WIDTH,
        HEIGHT,
        path(main, top, true),
        path(second, top, false),
        path(main, top, false),
        path(&[limit; 2], top, false),
    )
}

/// Path data for the known stretches of a series; an unknown one stays a gap.
fn path(series: &[Option<f32>], top: f32, down_to_axis: bool) -> String {
    let step = WIDTH / series.len().saturating_sub(1).max(1) as f32;
    let mut data = String::new();
    let mut index = 0;
    for stretch in series.split(Option::is_none) {
        let left = index as f32 * step;
        for (offset, value) in stretch.iter().flatten().enumerate() {
            let (x, y) = (left + offset as f32 * step, HEIGHT * (1.0 - value / top));
            let _ = write!(data, "{}{x:.1} {y:.1}", if offset == 0 { 'M' } else { ' ' });
        }
        if down_to_axis && !stretch.is_empty() {
            let _ = write!(data, "V{HEIGHT}H{left:.1}Z");
        }
        index += stretch.len() + 1;
    }
    data
}

/// A bar for the share of a limit that is used.
pub(super) fn limit_bar(used: f64) -> Html {
    let tone = match used {
        _ if used > 1.0 => Tone::Bad,
        NEAR_LIMIT.. => Tone::Warn,
        _ => Tone::Good,
    };
    bar(used, class(tone))
}

/// A bar for a share of a whole, with the share in figures.
pub(super) fn bar(share: f64, class: &str) -> Html {
    let width = (share.abs() * 100.0).min(100.0).round();
    html!(
        "<span class='bar {}'><span><i style='width:{}%'></i></span><b>{}</b></span>",
        class,
        width,
        percent(Some(share)),
    )
}

/// The correlations as a square. A pair that is not published stays blank.
pub(super) fn heat_map(pairs: &[CorrelationView]) -> Html {
    let mut names: Vec<&str> = Vec::new();
    let mut values = HashMap::new();
    for pair in pairs {
        for (symbol, other) in [(&*pair.symbol, &*pair.other), (&*pair.other, &*pair.symbol)] {
            if names.len() < MOST_IN_HEAT_MAP && !names.contains(&symbol) {
                names.push(symbol);
            }
            values.insert((symbol, other), pair.correlation);
        }
    }
    let with_numbers = names.len() <= MOST_WITH_NUMBERS;
    let cell = |symbol: &str, other: &str| match values.get(&(symbol, other)) {
        None => html!("<td></td>"),
        Some(&value) => {
            let figure = format!("{value:.2}");
            html!(
                "<td class='{}' style='--strength:{}%' title='{} and {}: {}'>{}</td>",
                if value < 0.0 { "against" } else { "with" },
                (value.abs() * 100.0).round(),
                symbol,
                other,
                figure,
                if with_numbers { &figure } else { "" },
            )
        }
    };
    let head: Html = names
        .iter()
        .map(|name| html!("<th><span>{}</span></th>", name))
        .collect();
    let rows = names.iter().map(|symbol| {
        let cells: Html = names.iter().map(|other| cell(symbol, other)).collect();
        html!("<tr><th>{}</th>{}</tr>", symbol, cells)
    });
    html!(
        "<div class='scroll'><table class='heat {}'><thead><tr><th></th>{}</tr></thead><tbody>{}</tbody></table></div>",
        if names.len() > 4 { "dense" } else { "" },
        head,
        rows.collect::<Html>(),
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_unknown_stretch_is_a_gap_and_not_a_zero() {
        let series = [Some(1.0), Some(2.0), None, Some(1.0), Some(1.0)];
        assert_eq!(
            super::path(&series, 2.0, false),
            "M0.0 15.0 50.0 0.0M150.0 15.0 200.0 15.0"
        );
    }
}
