//! Markup that is safe by construction: `html!` escapes every argument that is not itself `Html`.

use std::borrow::Cow;

use crate::web::figures::Tone;

/// A finished piece of markup.
#[derive(Default)]
pub(super) struct Html(pub(super) String);

/// What can stand in a page, as text or in a quoted attribute.
pub(super) trait Markup {
    fn markup(&self) -> Cow<'_, str>;
}

impl Markup for Html {
    fn markup(&self) -> Cow<'_, str> {
        Cow::Borrowed(&self.0)
    }
}

impl<T: std::fmt::Display + ?Sized> Markup for T {
    fn markup(&self) -> Cow<'_, str> {
        html_escape::encode_quoted_attribute(&self.to_string())
            .into_owned()
            .into()
    }
}

impl FromIterator<Html> for Html {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        Self(parts.into_iter().map(|part| part.0).collect())
    }
}

/// `format!` for markup. Passing the template through `concat!` rules out `{name}` captures,
/// which would skip the escaping.
macro_rules! html {
    ($template:literal $(, $argument:expr)* $(,)?) => {
        $crate::web::page::html::Html(format!(
            concat!($template) $(, $crate::web::page::html::Markup::markup(&$argument))*
        ))
    };
}
pub(super) use html;

pub(super) fn class(tone: Tone) -> &'static str {
    match tone {
        Tone::Good => "good",
        Tone::Idle => "idle",
        Tone::Warn => "warn",
        Tone::Bad => "bad",
    }
}

/// A state in a word and a colour.
pub(super) fn badge((word, tone): (&str, Tone)) -> Html {
    html!("<span class='badge {}'>{}</span>", class(tone), word)
}

/// A cell whose text is set to the left.
pub(super) fn words(content: impl Markup) -> Html {
    html!("<td class='words'>{}</td>", content)
}

pub(super) fn number(content: impl Markup) -> Html {
    html!("<td>{}</td>", content)
}

/// A table whose headings are aligned as the cells of its first row are. Empty without rows.
pub(super) fn table<const N: usize>(
    head: [&str; N],
    rows: impl Iterator<Item = [Html; N]>,
) -> Html {
    let mut rows = rows.peekable();
    let Some(first) = rows.peek() else {
        return Html::default();
    };
    let headings = head.iter().zip(first).map(|(heading, cell)| {
        let class = if cell.0.starts_with("<td class='words'") {
            "words"
        } else {
            ""
        };
        html!("<th class='{}'>{}</th>", class, heading)
    });
    let headings: Html = headings.collect();
    let body: Html = rows
        .map(|row| html!("<tr>{}</tr>", Html::from_iter(row)))
        .collect();
    html!(
        "<div class='scroll'><table><thead><tr>{}</tr></thead><tbody>{}</tbody></table></div>",
        headings,
        body
    )
}

/// A titled box with a note beside the title.
pub(super) fn card(title: impl Markup, note: impl Markup, body: Html) -> Html {
    html!(
        "<section><h2>{}<small>{}</small></h2>{}</section>",
        title,
        note,
        body
    )
}
