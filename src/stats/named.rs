//! Enums that users choose from by name.

/// Implements `ALL`, `name`, `Display` and `FromStr` from each variant's name. `what` says in an
/// error what was being chosen, and further spellings may follow a name after `|`.
///
/// `strum` would do the same, but only by adding its own traits to the public enums.
macro_rules! named {
    ($type:ty, $what:literal, $($variant:ident = $name:literal $(| $other:literal)*),+ $(,)?) => {
        impl $type {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),+];

            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.name())
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::stats::error::SpecError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $($(if text.trim().eq_ignore_ascii_case($other) {
                    return Ok(Self::$variant);
                })*)+
                Self::Err::choose($what, text, Self::ALL, Self::name)
            }
        }
    };
}

pub(crate) use named;
