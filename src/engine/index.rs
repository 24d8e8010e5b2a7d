//! Places in the engine's lists. They change with the settings, so nothing outside keeps one.

use std::ops::{Index, IndexMut};

/// An instrument, by its place among those of all feeds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct InstrumentIndex(usize);

impl InstrumentIndex {
    pub const fn new(place: usize) -> Self {
        Self(place)
    }

    /// Its row and column in the covariance model.
    pub const fn place(self) -> usize {
        self.0
    }
}

impl<T> Index<InstrumentIndex> for Vec<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: InstrumentIndex) -> &T {
        &self[index.0]
    }
}

impl<T> IndexMut<InstrumentIndex> for Vec<T> {
    #[inline]
    fn index_mut(&mut self, index: InstrumentIndex) -> &mut T {
        &mut self[index.0]
    }
}

/// An option, by its place among those of all feeds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct OptionIndex(usize);

impl OptionIndex {
    pub const fn new(place: usize) -> Self {
        Self(place)
    }

    pub const fn place(self) -> usize {
        self.0
    }
}

impl<T> Index<OptionIndex> for Vec<T> {
    type Output = T;

    fn index(&self, index: OptionIndex) -> &T {
        &self[index.0]
    }
}

impl<T> IndexMut<OptionIndex> for Vec<T> {
    fn index_mut(&mut self, index: OptionIndex) -> &mut T {
        &mut self[index.0]
    }
}

/// Two instruments whose correlation is of interest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct InstrumentPair {
    pub symbol: InstrumentIndex,
    pub other: InstrumentIndex,
}

/// A portfolio, by its place in the settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PortfolioIndex(usize);

impl PortfolioIndex {
    pub const fn new(place: usize) -> Self {
        Self(place)
    }

    pub const fn place(self) -> usize {
        self.0
    }
}
