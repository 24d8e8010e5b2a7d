//! Plain loops, compiled for the widest vectors that the processor has.

/// Evaluates an expression in code that is compiled once for each instruction set, of which the
/// best is chosen at run time. Only what is inlined into the expression gains, so the functions that
/// it calls need `#[inline(always)]`. Every instruction set gives the same bits.
macro_rules! vectorised {
    ($work:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), _simd => $work)
    };
}

pub(super) use vectorised;
