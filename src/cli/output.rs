//! What a command writes to the terminal.

use std::fmt::Display;
use std::io::{self, Write};

use super::failure::Failure;
use crate::input::Reading;
use crate::view::figures::plain;

/// Writes a result to standard output. A reader that stops early, such as `head`, is no failure.
pub(crate) fn print(text: impl Display) -> Result<(), Failure> {
    match writeln!(io::stdout().lock(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::Failed(format!(
            "cannot write to standard output: {error}"
        ))),
        _ => Ok(()),
    }
}

pub(crate) fn print_json(result: &impl serde::Serialize) -> Result<(), Failure> {
    print(serde_json::to_string_pretty(result).map_err(Failure::failed)?)
}

/// Tells the user something beside the result, on standard error.
pub(crate) fn note(text: impl Display) {
    // With standard error closed there is nobody to tell.
    let _ = writeln!(io::stderr(), "note: {}", plain(&text.to_string()));
}

/// Says on standard error what was read from the files.
pub(crate) fn tell(reading: &Reading) {
    let _ = writeln!(io::stderr(), "{}", plain(&reading.sentence()));
}
