//! How files mark trades whose price may be off the market.

use super::header::Kind;
use super::lines::Lines;
use super::names;
use super::sheet::Sheet;
use super::time::whole_number;

/// Lean's bits for cash, next-day, seller's-option, derived, out-of-sequence, stock-option,
/// average-price, price-variation, official-close, prior-reference and official-open trades.
const LEAN_OFF_MARKET: u64 = 1 << 1
    | 1 << 2
    | 1 << 3
    | 1 << 9
    | 1 << 14
    | 1 << 18
    | 1 << 20
    | 1 << 22
    | 1 << 24
    | 1 << 25
    | 1 << 26;
/// The same conditions in the letters of the US consolidated tape.
const TAPE_OFF_MARKET: &[u8] = b"BCHMNPQRVWZ47";

#[derive(Clone, Copy)]
pub(super) enum Conditions {
    Lean,
    Tape {
        letters: usize,
        correction: Option<usize>,
    },
}

impl Conditions {
    pub(super) fn of(sheet: &Sheet) -> Option<Self> {
        if sheet.lean.is_some() {
            return Some(Self::Lean);
        }
        let first = |usual| names::matching(&sheet.names, usual).first().copied();
        // Other sources write words or numbered codes under the same name.
        let foreign = |cell: &[u8]| cell.len() > 4 || cell.iter().any(u8::is_ascii_lowercase);
        let sample = &sheet.sample;
        let letters = first(names::CONDITION)
            .filter(|&c| sample.kind(c) != Kind::Number && !sample.mostly(c, foreign))?;
        Some(Self::Tape {
            letters,
            correction: first(names::CORRECTION),
        })
    }

    pub(super) fn exclude(self, line: &Lines) -> bool {
        match self {
            Self::Lean => {
                let bits = str::from_utf8(line.cell(4))
                    .ok()
                    .and_then(|hex| u64::from_str_radix(hex, 16).ok());
                bits.unwrap_or(0) & LEAN_OFF_MARKET != 0 || line.cell(5) == b"1"
            }
            Self::Tape {
                letters,
                correction,
            } => {
                // Codes above 2 are cancellations and errors.
                line.cell(letters)
                    .iter()
                    .any(|letter| TAPE_OFF_MARKET.contains(letter))
                    || correction.and_then(|column| whole_number(line.cell(column))) > Some(2)
            }
        }
    }
}
