//! A quick reader for the one shape of JSON that Binance's trades have: a flat object without
//! spaces or escapes, with keys of one letter. Any other frame is left to `serde_json`.

use std::borrow::Cow;

use super::wire::Field;

/// Fewer digits than this cannot overflow.
const TOO_MANY_DIGITS: usize = 20;

/// Hands `each` every key and value. `None` if the text has another shape, or if `each` says so.
#[inline]
pub(super) fn read<'a>(
    object: &'a str,
    mut each: impl FnMut(u8, Field<'a>) -> Option<()>,
) -> Option<()> {
    let (bytes, mut at) = (object.as_bytes(), 0);
    let mut opener = b'{';
    while let Some(&[before, b'"', key, b'"', b':']) = bytes[at..].first_chunk() {
        if before != opener || !key.is_ascii_alphabetic() {
            return None;
        }
        let (field, length) = value(object.get(at + 5..)?)?;
        each(key, field)?;
        (at, opener) = (at + 5 + length, b',');
    }
    (at > 0 && bytes[at..] == *b"}").then_some(())
}

/// The value with which `text` begins, and its length.
#[inline]
fn value(text: &str) -> Option<(Field<'_>, usize)> {
    match text.as_bytes() {
        [b'"', rest @ ..] => {
            let length = (rest.iter()).position(|&b| b == b'"' || b == b'\\' || b < b' ')?;
            if rest[length] != b'"' {
                return None;
            }
            let inside = text.get(1..=length)?;
            Some((Field::Text(Cow::Borrowed(inside)), length + 2))
        }
        digits @ [b'1'..=b'9', ..] => {
            let (mut whole, mut length) = (0_u64, 0);
            while let Some(digit @ b'0'..=b'9') = digits.get(length) {
                whole = whole.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
                length += 1;
            }
            (length < TOO_MANY_DIGITS).then_some((Field::Whole(whole), length))
        }
        [b't', b'r', b'u', b'e', ..] => Some((Field::Other, 4)),
        [b'f', b'a', b'l', b's', b'e', ..] => Some((Field::Other, 5)),
        _ => None,
    }
}
