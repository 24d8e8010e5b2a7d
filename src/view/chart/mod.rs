//! Lines, points and bars on two axes.

mod axis;
mod trace;

use std::ops::Range;

use maud::{Markup, PreEscaped, Render, html};
use plotters::prelude::*;

pub(crate) use axis::Axis;
use axis::{MARKS, Scale};
use trace::Point;
pub(crate) use trace::Trace;

const WIDTH: u32 = 960;
const HEIGHT: u32 = 260;
/// The size of a compact chart, which a phone can show whole, and the steps on its axes.
const COMPACT: (u32, u32) = (480, 190);
const COMPACT_STEPS: usize = 5;
const MOST_DOTS: usize = 1_500;
/// The room left around the data, as a fraction of their range. A time axis has none.
const X_MARGIN: f64 = 0.01;
const Y_MARGIN: f64 = 0.04;
/// The width of a bar, as a fraction of the step to the next.
const BAR_WIDTH: f64 = 0.8;
/// A stretch without points is a gap if it is longer than this many usual steps, and also than
/// this fraction of the axis.
const GAP_STEPS: f64 = 20.0;
const GAP_SHARE: f64 = 0.005;
const INK: RGBColor = RGBColor(86, 96, 112);
const GRID: RGBColor = RGBColor(232, 235, 239);
const GREY: RGBColor = RGBColor(168, 177, 190);
const RED: RGBColor = RGBColor(220, 38, 38);
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Line,
    Guide,
    Dots,
    Bars,
}

struct Series {
    name: String,
    style: Style,
    colour: RGBColor,
    points: Vec<Point>,
}

/// A chart. Series are drawn in the order given, and one with an empty name has no legend.
/// Points that are not finite are left out.
pub(crate) struct Chart {
    title: String,
    x_axis: Axis,
    y_axis: Axis,
    series: Vec<Series>,
    is_compact: bool,
    reaches_zero: bool,
    step_names: Vec<String>,
}

impl Chart {
    pub(crate) fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self {
            title: title.into(),
            x_axis: x,
            y_axis: y,
            series: Vec::new(),
            is_compact: false,
            reaches_zero: false,
            step_names: Vec::new(),
        }
    }

    /// Half as wide. A time axis is then for a week at most.
    pub(crate) fn compact(mut self) -> Self {
        self.is_compact = true;
        self
    }

    /// Its y axis includes zero, so that a small wobble looks small.
    pub(crate) fn reaching_zero(mut self) -> Self {
        self.reaches_zero = true;
        self
    }

    /// Gives x = 0, 1, 2 and so on these names.
    pub(crate) fn named_steps(mut self, names: &[&str]) -> Self {
        self.step_names = names.iter().map(|&name| name.into()).collect();
        self
    }

    /// A level red line across the series so far.
    pub(crate) fn limit(mut self, name: &str, level: Option<f64>) -> Self {
        let points = self.series.iter().flat_map(|series| &series.points);
        if let Some(level) = level {
            let points = points.map(|&(x, _)| (x, level)).collect();
            self.series.push(Series {
                name: name.into(),
                style: Style::Guide,
                colour: RED,
                points,
            });
        }
        self
    }

    /// A line through points that are in order of x.
    pub(crate) fn line(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Style::Line, outline(points))
    }

    /// A grey line, for context.
    pub(crate) fn guide(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Style::Guide, outline(points))
    }

    /// Dots. Of those that would cover each other, one is drawn.
    pub(crate) fn scatter(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        let finite = |(x, y): &Point| x.is_finite() && y.is_finite();
        self.with(
            name,
            Style::Dots,
            spread_out(points.into_iter().filter(finite).collect()),
        )
    }

    /// Bars from zero, at evenly spaced x.
    pub(crate) fn bars(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Style::Bars, outline(points))
    }

    fn with(mut self, name: &str, style: Style, points: Vec<Point>) -> Self {
        let coloured = self
            .series
            .iter()
            .filter(|series| series.style != Style::Guide)
            .count();
        let colour = if style == Style::Guide {
            GREY
        } else {
            COLOURS[coloured % COLOURS.len()]
        };
        self.series.push(Series {
            name: name.into(),
            style,
            colour,
            points,
        });
        self
    }

    /// The long stretches of time in which no line has a point.
    fn gaps(&self, xs: &Range<f64>) -> Vec<Range<f64>> {
        if self.x_axis != Axis::Time {
            return Vec::new();
        }
        let lines = self
            .series
            .iter()
            .filter(|series| series.points.len() > 1 && series.style != Style::Dots);
        let Some(spacing) = lines.map(Series::spacing).reduce(f64::min) else {
            return Vec::new();
        };
        let least = (GAP_STEPS * spacing).max(GAP_SHARE * (xs.end - xs.start));
        let mut times: Vec<_> = self
            .series
            .iter()
            .flat_map(|series| &series.points)
            .map(|point| point.0)
            .collect();
        times.sort_by(f64::total_cmp);
        times
            .windows(2)
            .map(|pair| pair[0]..pair[1])
            .filter(|gap| gap.end - gap.start > least)
            .collect()
    }

    /// Nothing, if there is nothing to draw.
    fn svg(&self) -> Option<String> {
        let corners = || self.series.iter().flat_map(Series::corners);
        let xs = extent(
            corners().map(|(x, _)| x),
            if self.x_axis == Axis::Time {
                0.0
            } else {
                X_MARGIN
            },
        )?;
        let zero = self.reaches_zero.then_some(0.0);
        let ys = extent(corners().map(|(_, y)| y).chain(zero), Y_MARGIN)?;
        let (size, steps) = if self.is_compact {
            (COMPACT, COMPACT_STEPS)
        } else {
            ((WIDTH, HEIGHT), MARKS)
        };
        let gaps = self.gaps(&xs);
        let mut svg = String::new();
        {
            let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
            let mut builder = ChartBuilder::on(&area);
            builder
                .margin_top(8)
                .margin_right(32)
                .x_label_area_size(24)
                .y_label_area_size(76);
            let x_scale = if self.step_names.is_empty() {
                Scale::new(self.x_axis, xs, gaps.clone(), steps)
            } else {
                Scale::named(xs, &self.step_names)
            };
            let y_scale = Scale::new(self.y_axis, ys, Vec::new(), steps);
            let mut plot = builder.build_cartesian_2d(x_scale, y_scale).ok()?;
            let font = ("sans-serif", 15).into_font().color(&INK);
            plot.configure_mesh()
                .bold_line_style(GRID)
                .axis_style(GREY)
                .label_style(font)
                .draw()
                .ok()?;
            for series in &self.series {
                series.draw(plot.plotting_area(), &gaps)?;
            }
            area.present().ok()?;
        }
        Some(svg)
    }
}

impl Render for Chart {
    fn render(&self) -> Markup {
        let Some(svg) = self.svg() else {
            return html! {};
        };
        let in_legend = |series: &&Series| !series.name.is_empty() && !series.points.is_empty();
        html! {
            figure {
                figcaption {
                    b { (self.title) }
                    @for series in self.series.iter().filter(in_legend) {
                        @let RGBColor(r, g, b) = series.colour;
                        span { i style=(format!("background:rgb({r},{g},{b})")) {} (series.name) }
                    }
                }
                div role="img" aria-label=(self.title) { (PreEscaped(svg)) }
            }
        }
    }
}

impl Series {
    fn draw(
        &self,
        area: &DrawingArea<SVGBackend, Cartesian2d<Scale, Scale>>,
        gaps: &[Range<f64>],
    ) -> Option<()> {
        let filled = self.colour.filled();
        let dot = |&point: &Point| area.draw(&Circle::new(point, 2, filled)).ok();
        match self.style {
            Style::Dots => self.points.iter().try_for_each(dot),
            Style::Bars => (self.corners().chunks(2))
                .try_for_each(|bar| area.draw(&Rectangle::new([bar[0], bar[1]], filled)).ok()),
            Style::Line | Style::Guide => {
                // A line across a closed market would show values that never were.
                let joined = |a: &Point, b: &Point| {
                    !gaps.iter().any(|gap| a.0 <= gap.start && gap.end <= b.0)
                };
                self.points.chunk_by(joined).try_for_each(|run| match run {
                    [point] => dot(point),
                    _ => area.draw(&PathElement::new(run, self.colour)).ok(),
                })
            }
        }
    }

    /// The points that the axes must reach; for bars, two opposite corners of each.
    fn corners(&self) -> Vec<Point> {
        if self.style != Style::Bars {
            return self.points.clone();
        }
        let half = BAR_WIDTH / 2.0 * self.spacing();
        self.points
            .iter()
            .flat_map(|&(x, y)| [(x - half, 0.0), (x + half, y)])
            .collect()
    }

    /// The median step of x.
    fn spacing(&self) -> f64 {
        let mut steps: Vec<_> = self
            .points
            .windows(2)
            .map(|pair| (pair[1].0 - pair[0].0).abs())
            .collect();
        steps.sort_by(f64::total_cmp);
        steps.get(steps.len() / 2).copied().unwrap_or(1.0)
    }
}

fn outline(points: impl IntoIterator<Item = Point>) -> Vec<Point> {
    let mut trace = Trace::default();
    points.into_iter().for_each(|point| trace.push(point));
    trace.points()
}

/// Keeps one point in each cell of a grid that grows coarser until few enough remain.
fn spread_out(mut points: Vec<Point>) -> Vec<Point> {
    let xs = extent(points.iter().map(|point| point.0), 0.0);
    let Some((xs, ys)) = xs.zip(extent(points.iter().map(|point| point.1), 0.0)) else {
        return Vec::new();
    };
    let mut pixels = 1.0;
    while points.len() > MOST_DOTS {
        let cell = |value: f64, range: &Range<f64>, size: u32| {
            ((value - range.start) / (range.end - range.start) * f64::from(size) / pixels) as u32
        };
        let mut taken = std::collections::HashSet::new();
        points.retain(|&(x, y)| taken.insert((cell(x, &xs, WIDTH), cell(y, &ys, HEIGHT))));
        pixels *= 1.5;
    }
    points
}

/// The range of some values, widened by a fraction of itself, and never empty.
fn extent(values: impl Iterator<Item = f64>, margin: f64) -> Option<Range<f64>> {
    let (low, high) = values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), v| {
        (low.min(v), high.max(v))
    });
    let flat = high - low <= 1e-12 * high.abs();
    let margin = if flat && high == 0.0 {
        1.0
    } else if flat {
        (high.abs() / 100.0)
            .clamp(1e-6, 60.0)
            .max(1e-9 * high.abs())
    } else {
        margin * (high - low)
    };
    (high - low + 2.0 * margin)
        .is_finite()
        .then_some(low - margin..high + margin)
}
