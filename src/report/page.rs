//! Builds a page from the top down. Every piece of text is escaped here.

use std::io;
use std::path::Path;

use html_escape::encode_safe as escape;
use plotters::style::RGBColor;

use super::Chart;

/// An HTML page in the making.
pub(crate) struct Page {
    title: String,
    body: String,
}

impl Page {
    pub(crate) fn new(title: &str) -> Self {
        let title = escape(title).into_owned();
        Self {
            body: format!("<h1>{title}</h1>\n"),
            title,
        }
    }

    pub(crate) fn heading(&mut self, text: &str) -> &mut Self {
        self.body += &format!("<h2>{}</h2>\n", escape(text));
        self
    }

    pub(crate) fn paragraph(&mut self, text: &str) -> &mut Self {
        self.body += &format!("<p>{}</p>\n", escape(text));
        self
    }

    /// The first column holds names, and the others figures.
    pub(crate) fn table(
        &mut self,
        header: &[impl AsRef<str>],
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> &mut Self {
        let header: String = header
            .iter()
            .map(|name| format!("<th>{}</th>", escape(name.as_ref())))
            .collect();
        self.body += &format!("<div class=\"table\"><table>\n<tr>{header}</tr>\n");
        for row in rows {
            let cells: String = row
                .iter()
                .map(|cell| format!("<td>{}</td>", escape(cell)))
                .collect();
            self.body += &format!("<tr>{cells}</tr>\n");
        }
        self.body += "</table></div>\n";
        self
    }

    /// A chart without a single point is left out.
    pub(crate) fn chart(&mut self, chart: Chart) -> &mut Self {
        match chart.svg() {
            Some(svg) => self.figure(chart.title(), chart.legend(), &svg),
            None => self,
        }
    }

    /// A square of values between −1 and 1, such as correlations, by row and column.
    pub(crate) fn heat_map(
        &mut self,
        title: &str,
        names: &[impl AsRef<str>],
        value: impl Fn(usize, usize) -> Option<f64>,
    ) -> &mut Self {
        let names: Vec<_> = names.iter().map(AsRef::as_ref).collect();
        let shown = names.len().min(super::heat_map::MOST_NAMES);
        let title = match names.len() - shown {
            0 => title.into(),
            _ => format!("{title} (the first {shown} of {})", names.len()),
        };
        match super::heat_map::svg(&names[..shown], &value) {
            Some(svg) => self.figure(&title, [], &svg),
            None => self,
        }
    }

    fn figure<'a>(
        &mut self,
        title: &str,
        legend: impl IntoIterator<Item = (&'a str, RGBColor)>,
        svg: &str,
    ) -> &mut Self {
        let title = escape(title);
        let key = |(name, RGBColor(r, g, b))| {
            format!(
                "<span><i style=\"background:rgb({r},{g},{b})\"></i>{}</span>",
                escape(name)
            )
        };
        let legend: String = legend.into_iter().map(key).collect();
        let svg = svg.replacen(
            "<svg",
            &format!("<svg role=\"img\" aria-label=\"{title}\""),
            1,
        );
        self.body +=
            &format!("<figure><figcaption><b>{title}</b>{legend}</figcaption>\n{svg}</figure>\n");
        self
    }

    pub(crate) fn html(&self) -> String {
        let (Self { title, body }, style) = (self, include_str!("style.css"));
        format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n{body}</body>\n</html>\n"
        )
    }

    pub(crate) fn save(&self, path: &Path) -> io::Result<()> {
        std::fs::write(path, self.html())
    }
}

#[cfg(test)]
mod tests {
    use super::super::Axis;
    use super::*;

    #[test]
    fn names_stay_text_everywhere() {
        let name = "\"><script>";
        let mut page = Page::new(name);
        page.heading(name)
            .paragraph(name)
            .table(&[name], [vec![name.into()]]);
        page.chart(
            Chart::new(name, Axis::Time, Axis::Percent).line(name, [(0.0, 1.0), (9.0, 2.0)]),
        );
        page.heat_map(name, &[name, name], |_, _| Some(0.5));
        let html = page.html();
        assert_eq!(html.matches("<svg").count(), 2);
        assert!(!html.contains("<script"));
    }

    #[test]
    fn a_long_series_makes_a_small_page() {
        let wave = (0..500_000).map(|n| (f64::from(n), f64::from(n).sin()));
        let chart = Chart::new("", Axis::Number, Axis::Number)
            .line("a", wave.clone())
            .scatter("b", wave);
        assert!(Page::new("").chart(chart).html().len() < 250_000);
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
            let html = Page::new("").chart(chart).html();
            assert_eq!(
                (html.contains("<svg"), html.contains("NaN")),
                (drawn, false)
            );
        }
    }
}
