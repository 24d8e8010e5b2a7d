//! Self-contained HTML pages with SVG charts. They hold no script and fetch nothing.

mod axis;
mod chart;
mod heat_map;
mod page;
mod trace;
mod verdict;

pub(crate) use axis::Axis;
pub(crate) use chart::Chart;
pub(crate) use page::Page;
pub(crate) use trace::Trace;
pub(crate) use verdict::Verdict;
