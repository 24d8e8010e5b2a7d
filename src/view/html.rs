//! The frame of every page, and the small parts that pages share.

use maud::{DOCTYPE, Markup, PreEscaped, Render, html};

/// The colours, tables and heat map of every page.
const BASE_STYLE: &str = include_str!("base.css");

/// A whole page. `style` goes after the shared rules, and `head` holds any further tags.
pub(crate) fn page(title: &str, style: &'static str, head: Markup, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                (head)
                title { (title) }
                style { (PreEscaped(BASE_STYLE)) (PreEscaped(style)) }
            }
            body { (body) }
        }
    };
    page.into_string()
}

/// How a state should strike the reader.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tone {
    Good,
    Idle,
    Warn,
    Bad,
}

impl Tone {
    /// Its class in the style sheet.
    pub(crate) fn class(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Idle => "idle",
            Self::Warn => "warn",
            Self::Bad => "bad",
        }
    }

    pub(crate) fn badge(self, words: &str) -> Badge<'_> {
        Badge { words, tone: self }
    }
}

/// A state in a word or two, and on a page in a colour too.
#[derive(Clone, Copy)]
pub(crate) struct Badge<'a> {
    pub words: &'a str,
    pub tone: Tone,
}

impl Render for Badge<'_> {
    fn render(&self) -> Markup {
        html! { span class={ "badge " (self.tone.class()) } { (self.words) } }
    }
}

/// A titled box with a note beside the title.
pub(crate) fn card(title: &str, note: &str, body: impl Render) -> Markup {
    html! { section { h2 { (title) small { (note) } } (body) } }
}
