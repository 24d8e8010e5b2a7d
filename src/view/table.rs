//! A table, for a terminal or a page.

use comfy_table::{CellAlignment, presets};
use maud::{Markup, Render, html};

use super::figures::plain;

/// The first column holds names and is set to the left. The others hold figures, and are set to
/// the right. A table of text can go anywhere, and one of markup only on a page.
pub(crate) struct Table<Cell = String> {
    title: Option<String>,
    columns: Vec<Column>,
    rows: Vec<Vec<Cell>>,
}

struct Column {
    heading: String,
    left: bool,
}

impl<Cell> Table<Cell> {
    pub(crate) fn new<'a>(
        head: impl IntoIterator<Item = &'a str>,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = Cell>>,
    ) -> Self {
        let columns = head.into_iter().enumerate().map(|(place, heading)| Column {
            heading: heading.into(),
            left: place == 0,
        });
        Self {
            title: None,
            columns: columns.collect(),
            rows: rows.into_iter().map(Vec::from_iter).collect(),
        }
    }

    /// In text the title is a line above the table. On a page it is the first heading.
    pub(crate) fn titled(mut self, title: impl Into<String>) -> Self {
        self.title = Some(title.into());
        self
    }

    /// Sets the columns with these headings to the left too.
    pub(crate) fn left(mut self, headings: &[&str]) -> Self {
        for column in &mut self.columns {
            column.left |= headings.contains(&column.heading.as_str());
        }
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }
}

impl Table {
    /// Without rows there are no headings either.
    pub(super) fn text(&self) -> String {
        let mut text = match &self.title {
            Some(title) => plain(title) + "\n",
            None => String::new(),
        };
        if self.is_empty() {
            return text;
        }
        let mut table = comfy_table::Table::new();
        table.load_style(presets::NOTHING);
        table.set_header(self.columns.iter().map(|column| plain(&column.heading)));
        for row in &self.rows {
            table.add_row(row.iter().map(|cell| plain(cell)));
        }
        for (drawn, column) in table.column_iter_mut().zip(&self.columns) {
            drawn.set_padding((0, 2));
            if !column.left {
                drawn.set_cell_alignment(CellAlignment::Right);
            }
        }
        text += &table.trim_fmt();
        text
    }
}

impl<Cell: Render> Render for Table<Cell> {
    fn render(&self) -> Markup {
        if self.is_empty() {
            return html! {};
        }
        let class = |column: &Column| column.left.then_some("words");
        html! {
            div.scroll { table {
                thead { tr {
                    @for (place, column) in self.columns.iter().enumerate() {
                        th class=[class(column)] {
                            @if let (0, Some(title)) = (place, &self.title) { (title) }
                            @else { (column.heading) }
                        }
                    }
                } }
                tbody {
                    @for row in &self.rows {
                        tr { @for (cell, column) in row.iter().zip(&self.columns) {
                            td class=[class(column)] { (cell) }
                        } }
                    }
                }
            } }
        }
    }
}
