//! Names in CSV that a spreadsheet would run as formulas.

use std::borrow::Cow;

fn is_formula(text: &str) -> bool {
    text.trim_start().starts_with(['=', '+', '-', '@'])
}

/// `name`, after an apostrophe if it needs one to stay text.
pub(crate) fn guarded(name: &str) -> Cow<'_, str> {
    if is_formula(name) {
        format!("'{name}").into()
    } else {
        name.into()
    }
}

/// The name that [`guarded`] was given.
pub(crate) fn unguarded(cell: &str) -> &str {
    match cell.strip_prefix('\'') {
        Some(name) if is_formula(name) => name,
        _ => cell,
    }
}
