//! A command's result, gathered once and then written as text or as a report in HTML.

use maud::{Markup, Render, html};

use super::chart::Chart;
use super::figures::plain;
use super::heat_map::{HeatMap, Room};
use super::html::page;
use super::table::Table;

/// A report is one file that runs no script and fetches nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";
const HEAT_MAP_ROOM: Room = Room {
    names: 40,
    names_with_numbers: 20,
};

/// A title, and blocks from the top down.
pub(crate) struct Document {
    pub title: String,
    blocks: Vec<Block>,
}

enum Block {
    Heading(String),
    Paragraph(String),
    Table(Table),
    Chart(Chart),
    HeatMap { title: String, map: HeatMap },
}

impl Document {
    pub(crate) fn new(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            blocks: Vec::new(),
        }
    }

    pub(crate) fn heading(&mut self, text: impl Into<String>) -> &mut Self {
        self.add(Block::Heading(text.into()))
    }

    pub(crate) fn paragraph(&mut self, text: impl Into<String>) -> &mut Self {
        self.add(Block::Paragraph(text.into()))
    }

    pub(crate) fn table(&mut self, table: Table) -> &mut Self {
        self.add(Block::Table(table))
    }

    /// Adds those of the tables that have rows.
    pub(crate) fn tables(&mut self, tables: impl IntoIterator<Item = Table>) -> &mut Self {
        let filled = tables.into_iter().filter(|table| !table.is_empty());
        self.blocks.extend(filled.map(Block::Table));
        self
    }

    /// It shows only in HTML, and only if it has a point.
    pub(crate) fn chart(&mut self, chart: Chart) -> &mut Self {
        self.add(Block::Chart(chart))
    }

    /// It shows only in HTML.
    pub(crate) fn heat_map(&mut self, title: &str, map: HeatMap) -> &mut Self {
        let title = title.into();
        self.add(Block::HeatMap { title, map })
    }

    fn add(&mut self, block: Block) -> &mut Self {
        self.blocks.push(block);
        self
    }

    /// For a terminal. A paragraph is one line, and headings and tables are set off by empty ones.
    pub(crate) fn text(&self) -> String {
        let mut text = plain(&self.title);
        let mut after_table = false;
        let is_picture = |block: &&Block| matches!(block, Block::Chart(_) | Block::HeatMap { .. });
        let mut blocks = self
            .blocks
            .iter()
            .filter(|block| !is_picture(block))
            .peekable();
        while let Some(block) = blocks.next() {
            text += &match block {
                // It stood over pictures alone.
                Block::Heading(_) if matches!(blocks.peek(), None | Some(Block::Heading(_))) => {
                    continue;
                }
                Block::Heading(heading) => format!("\n\n== {} ==", plain(heading)),
                Block::Paragraph(line) if after_table => format!("\n\n{}", plain(line)),
                Block::Paragraph(line) => format!("\n{}", plain(line)),
                Block::Table(table) => format!("\n\n{}", table.text()),
                Block::Chart(_) | Block::HeatMap { .. } => continue,
            };
            after_table = matches!(block, Block::Table(_));
        }
        text
    }

    pub(crate) fn html(&self) -> String {
        let head = html! { meta http-equiv="Content-Security-Policy" content=(POLICY); };
        let body = html! {
            h1 { (self.title) }
            @for block in &self.blocks { (block) "\n" }
        };
        page(&self.title, include_str!("report.css"), head, body)
    }
}

impl Render for Block {
    fn render(&self) -> Markup {
        match self {
            Self::Heading(text) => html! { h2 { (text) } },
            Self::Paragraph(text) => html! { p { (text) } },
            Self::Table(table) => table.render(),
            Self::Chart(chart) => chart.render(),
            Self::HeatMap { title, map } => html! {
                figure { figcaption { b { (title) } } (map.render(HEAT_MAP_ROOM)) }
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::view::Axis;

    #[test]
    fn names_stay_text_everywhere() {
        let name = "\"><script>";
        let mut page = Document::new(name);
        page.heading(name)
            .paragraph(name)
            .table(Table::new([name, name], [[name.into(), name.into()]]).titled(name));
        page.chart(
            Chart::new(name, Axis::Time, Axis::Percent).line(name, [(0.0, 1.0), (9.0, 2.0)]),
        );
        page.heat_map(name, HeatMap::of_pairs([([name, "B"], 0.5)]));
        let html = page.html();
        assert_eq!(html.matches("<figure>").count(), 2);
        assert!(html.contains("&quot;&gt;&lt;script&gt;") && !html.contains("<script"));
    }

    #[test]
    fn text_sets_tables_apart_and_leaves_out_pictures_and_control_characters() {
        let row = ["A\u{1b}", "up", "1.5"].map(String::from);
        let table = |rows| Table::new(["Name", "State", "Price"], rows).left(&["State"]);
        let mut document = Document::new("Title");
        document
            .paragraph("First.")
            .tables([
                table(vec![]).titled("Empty"),
                table(vec![row]).titled("Prices"),
            ])
            .heat_map("Map", HeatMap::default())
            .paragraph("Second.")
            .heading("Pictures")
            .heat_map("Map", HeatMap::default())
            .heading("End")
            .paragraph("Third.");
        assert_eq!(
            document.text(),
            "Title\nFirst.\n\nPrices\nName  State  Price\nA\u{fffd}    up       1.5\n\nSecond.\n\n== End ==\nThird."
        );
    }

    #[test]
    fn a_long_series_makes_a_small_page() {
        let wave = (0..500_000).map(|n| (f64::from(n), f64::from(n).sin()));
        let chart = Chart::new("", Axis::Number, Axis::Number)
            .line("a", wave.clone())
            .scatter("b", wave);
        let html = Document::new("").chart(chart).html();
        assert!(html.contains("<polyline") && html.len() < 250_000);
    }

    #[test]
    fn odd_series_draw_without_a_panic_or_are_left_out() {
        for (points, drawn) in [
            (vec![], false),
            (vec![(0.0, f64::NAN), (f64::INFINITY, 1.0)], false),
            (vec![(5.0, 5.0)], true),
            (vec![(1e9, 0.0), (2e9, 0.0)], true),
            (vec![(0.0, 1e-300), (1e15, 1e300)], true),
        ] {
            let chart = Chart::new("", Axis::Time, Axis::Number)
                .line("", points.clone())
                .bars("", points);
            let html = Document::new("").chart(chart).html();
            assert_eq!(
                (html.contains("<svg"), html.contains("NaN")),
                (drawn, false)
            );
        }
    }
}
