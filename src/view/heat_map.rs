//! Correlations as a square of colours.

use std::collections::HashMap;

use maud::{Markup, html};

use super::figures::fixed;

/// With more names than this, those above the columns stand upright.
const MOST_LEVEL_NAMES: usize = 4;

/// How much of a heat map fits where it is shown.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    /// Further names are left out.
    pub names: usize,
    /// With more names than this, the cells are too small for their numbers.
    pub names_with_numbers: usize,
}

/// The correlation of each pair of some names. The diagonal says nothing, and stays blank.
#[derive(Default)]
pub(crate) struct HeatMap {
    names: Vec<String>,
    /// By the places of the two names, the lower one first.
    correlations: HashMap<(usize, usize), f64>,
}

impl HeatMap {
    /// `correlation` takes the places of two names.
    pub(crate) fn of_matrix(names: &[String], correlation: impl Fn(usize, usize) -> f64) -> Self {
        let pairs = (0..names.len()).flat_map(|high| (0..high).map(move |low| (low, high)));
        Self {
            names: names.to_vec(),
            correlations: pairs
                .map(|(low, high)| ((low, high), correlation(low, high)))
                .collect(),
        }
    }

    /// The names stand in the order in which they first appear. A pair not given stays blank.
    pub(crate) fn of_pairs<'a>(pairs: impl IntoIterator<Item = ([&'a str; 2], f64)>) -> Self {
        let mut map = Self::default();
        let mut places = HashMap::new();
        for (names, correlation) in pairs {
            let [one, other] = names.map(|name| {
                *places.entry(name).or_insert_with(|| {
                    map.names.push(name.into());
                    map.names.len() - 1
                })
            });
            map.correlations.insert(ordered(one, other), correlation);
        }
        map
    }

    pub(crate) fn render(&self, room: Room) -> Markup {
        let names = &self.names[..self.names.len().min(room.names)];
        let with_numbers = names.len() <= room.names_with_numbers;
        html! {
            div.scroll {
                table.heat.dense[names.len() > MOST_LEVEL_NAMES] style={ "--names:" (names.len()) } {
                    thead { tr { th {} @for name in names { th { span { (name) } } } } }
                    tbody {
                        @for (row, name) in names.iter().enumerate() {
                            tr {
                                th { (name) }
                                @for column in 0..names.len() { (self.cell(row, column, with_numbers)) }
                            }
                        }
                    }
                }
            }
            @if names.len() < self.names.len() {
                small { "The first " (names.len()) " of " (self.names.len()) }
            }
        }
    }

    fn cell(&self, row: usize, column: usize, with_number: bool) -> Markup {
        let known = self.correlations.get(&ordered(row, column));
        let Some(&correlation) = known.filter(|correlation| correlation.is_finite()) else {
            return html! { td {} };
        };
        let class = if correlation < 0.0 { "against" } else { "with" };
        let strength = (correlation.abs() * 100.0).round();
        let figure = fixed(correlation, 2);
        let title = format!("{} and {}: {figure}", self.names[row], self.names[column]);
        html! {
            td class=(class) style=(format!("--strength:{strength}%")) title=(title) {
                @if with_number { (figure) }
            }
        }
    }
}

fn ordered(one: usize, other: usize) -> (usize, usize) {
    (one.min(other), one.max(other))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pair_shows_on_both_sides_and_a_cut_is_said() {
        let map = HeatMap::of_pairs([(["A", "B"], 0.5), (["C", "A"], -0.25)]);
        let html = |names, names_with_numbers| {
            let room = Room {
                names,
                names_with_numbers,
            };
            map.render(room).into_string()
        };
        let whole = html(3, 3);
        for title in [
            "A and B: 0.50",
            "B and A: 0.50",
            "A and C: -0.25",
            "C and A: -0.25",
        ] {
            assert!(whole.contains(title), "{title}\n{whole}");
        }
        assert_eq!(whole.matches("<td></td>").count(), 5);
        assert!(whole.contains(">0.50<") && !whole.contains("The first"));

        let cut = html(2, 1);
        assert!(
            cut.contains("The first 2 of 3") && !cut.contains("-0.25") && !cut.contains(">0.50<")
        );
    }
}
