//! What people read: numbers, tables, charts and pages, written alike by every command.
//!
//! A command fills a [`Document`], which becomes text for a terminal or a report in HTML. The
//! status page has a layout of its own, and is built from the same tables and heat map.
//!
//! Names come from venues, files and settings. All HTML is written with `maud`, which escapes them.

mod chart;
mod document;
pub(crate) mod figures;
pub(crate) mod formula;
pub(crate) mod gauge;
mod heat_map;
pub(crate) mod html;
mod json;
mod table;
mod verdict;

pub(crate) use chart::{Axis, Chart, Trace};
pub(crate) use document::Document;
pub(crate) use heat_map::{HeatMap, Room};
pub(crate) use json::drop_unknowns;
pub(crate) use table::Table;
pub(crate) use verdict::Verdict;
