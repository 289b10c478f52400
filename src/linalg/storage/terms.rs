//! Adds terms to the values of a symmetric matrix.

use super::structure::{Layout, Structure};

/// The places that a sequence of terms went to in a sparse matrix, which spare the same sequence its searches.
#[derive(Default)]
pub struct Places {
    known: Vec<u32>,
    next: usize,
    /// How many may be kept.
    room: usize,
}

/// Adds terms to the lower triangle of a matrix, or to the stretch of its values from `origin` on.
pub struct Terms<'a> {
    structure: &'a Structure,
    values: &'a mut [f64],
    origin: usize,
    places: Places,
}

impl<'a> Terms<'a> {
    pub fn new(structure: &'a Structure, values: &'a mut [f64], origin: usize) -> Self {
        Self { structure, values, origin, places: Places::default() }
    }

    /// For the very sequence of terms that `into_places` was called after.
    pub fn repeating(self, places: Places) -> Self {
        Self { places, ..self }
    }

    /// A sequence is noted only on its second coming, as many come but once.
    pub fn into_places(self) -> Places {
        const MOST_AN_ENTRY: usize = 8;
        Places { next: 0, room: MOST_AN_ENTRY * self.values.len(), ..self.places }
    }

    #[inline(always)]
    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        let place = match (self.places.known.get(self.places.next), &self.structure.layout) {
            (Some(&known), _) => {
                self.places.next += 1;
                known as usize
            }
            (None, Layout::Sparse(_)) => self.search(i, j),
            (None, _) => self.structure.position(i, j),
        };
        debug_assert_eq!(place, self.structure.position(i, j));
        self.values[place - self.origin] += value;
    }

    #[inline(never)]
    fn search(&mut self, i: usize, j: usize) -> usize {
        let (place, Places { known, next, room }) = (self.structure.position(i, j), &mut self.places);
        if known.len() < *room {
            known.push(place as u32);
            *next += 1;
        }
        place
    }

    /// Adds `values[k]` at `(i + k·di, j + k·dj)`, all in the core and on or below the diagonal.
    #[inline]
    pub fn add_run(&mut self, [(i, di), (j, dj)]: [(usize, isize); 2], values: &[f64]) {
        let stride = match self.structure.layout {
            _ if (di, dj) == (0, 0) => 0,
            Layout::Dense => dj * self.structure.n as isize + di,
            Layout::Band(width) => di * (width as isize + 2) - dj,
            Layout::Sparse(_) => {
                let step = |from: usize, by: isize, k: usize| from.wrapping_add_signed(k as isize * by);
                return values
                    .iter()
                    .enumerate()
                    .for_each(|(k, &value)| self.add(step(i, di, k), step(j, dj, k), value));
            }
        };
        crate::simd::add_strided(self.values, self.structure.position(i, j) - self.origin, stride, values);
    }
}
