//! What a solver changes in a symmetric matrix before it factors it.

use crate::linalg::vector::Vector;

/// A diagonal to add, and some unknowns to *hold*: those are taken out of the system, and solve to exactly 0.
#[derive(Clone, PartialEq)]
pub struct Shift {
    pub diagonal: Vector,
    /// Empty if none is held.
    is_held: Vec<bool>,
    /// The same, as a sorted list.
    held: Vec<usize>,
}

impl Shift {
    pub fn new(diagonal: Vector) -> Self {
        Self { diagonal, is_held: Vec::new(), held: Vec::new() }
    }

    pub fn zero(unknowns: usize) -> Self {
        Self::new(Vector::zeros(unknowns))
    }

    /// With these unknowns held as well.
    pub fn holding(mut self, unknowns: impl IntoIterator<Item = usize>) -> Self {
        for j in unknowns {
            self.is_held.resize(self.diagonal.len(), false);
            self.is_held[j] = true;
        }
        self.held = (0..self.is_held.len()).filter(|&j| self.is_held[j]).collect();
        self
    }

    /// Another diagonal, with the same unknowns held.
    pub fn with_diagonal(&self, diagonal: Vector) -> Self {
        Self { diagonal, is_held: self.is_held.clone(), held: self.held.clone() }
    }

    pub fn holds_any(&self) -> bool {
        !self.held.is_empty()
    }

    #[inline(always)]
    pub fn is_held(&self, unknown: usize) -> bool {
        self.is_held.get(unknown).is_some_and(|&held| held)
    }

    pub fn held(&self) -> impl Iterator<Item = usize> + '_ {
        self.held.iter().copied()
    }

    /// `v` with 0 for each held unknown.
    pub fn on_free(&self, mut v: Vector) -> Vector {
        self.held().for_each(|j| v[j] = 0.0);
        v
    }

    /// The shifted matrix times `v`, from the plain matrix's `product` with it.
    pub fn add_to_product(&self, product: Vector, v: &Vector) -> Vector {
        self.on_free(product + v.component_mul(&self.diagonal))
    }
}
