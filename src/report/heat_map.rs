//! A square of values between −1 and 1, as colours.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::chart::{COLOURS, INK};

pub(super) const MOST_NAMES: usize = 40;
const LABELS: i32 = 110;
const LABEL_CHARS: usize = 12;
/// The least side of a cell that has room for its value.
const ROOMY: i32 = 36;

/// Nothing, if there are no names.
pub(super) fn svg(names: &[&str], value: &dyn Fn(usize, usize) -> Option<f64>) -> Option<String> {
    let side = 800i32.checked_div(names.len() as i32)?.min(56);
    let edge = side * names.len() as i32;
    let font = |colour: &RGBColor, across| {
        ("sans-serif", 15)
            .into_font()
            .color(colour)
            .pos(Pos::new(across, VPos::Center))
    };
    let mut svg = String::new();
    {
        let size = (LABELS + edge + 1) as u32;
        let area = SVGBackend::with_string(&mut svg, (size, size)).into_drawing_area();
        for (row, name) in names.iter().enumerate() {
            let (name, top): (String, _) =
                (name.chars().take(LABEL_CHARS).collect(), row as i32 * side);
            area.draw_text(
                &name,
                &font(&INK, HPos::Right),
                (LABELS - 6, top + side / 2),
            )
            .ok()?;
            let upright = font(&INK, HPos::Right).transform(FontTransform::Rotate270);
            area.draw_text(&name, &upright, (LABELS + top + side / 2, edge + 6))
                .ok()?;
            for column in 0..names.len() {
                let Some(value) = value(row, column).filter(|value| value.is_finite()) else {
                    continue;
                };
                let left = LABELS + column as i32 * side;
                let shade = COLOURS[usize::from(value < 0.0)]
                    .mix((value.abs().min(1.0) * 100.0).round() / 100.0);
                area.draw(&Rectangle::new(
                    [(left, top), (left + side - 1, top + side - 1)],
                    shade.filled(),
                ))
                .ok()?;
                if side >= ROOMY {
                    let style = font(
                        if value.abs() > 0.75 { &WHITE } else { &BLACK },
                        HPos::Center,
                    );
                    area.draw_text(
                        &format!("{value:.2}"),
                        &style,
                        (left + side / 2, top + side / 2),
                    )
                    .ok()?;
                }
            }
        }
        area.present().ok()?;
    }
    Some(svg)
}
