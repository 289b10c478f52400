//! The coefficients of Radau IIA with eight stages, which has order 15 and is L-stable.

use std::sync::LazyLock;

use crate::autodiff::graph::stepped::STAGES;
use crate::linalg::blocks::{Block, Lanes, inverse, times, transposed_times};

pub struct Tableau {
    /// The stages' times, as shares of the step. The last is 1.
    pub nodes: Lanes,
    /// The rates at the stages give the increments there, over the step's length.
    pub matrix: Block,
    /// The increments give the two highest Legendre coefficients of the step's polynomial.
    pub highest: [Lanes; 2],
    /// Those of Lagrange's basis over 0 and the nodes.
    denominators: Lanes,
}

/// `P₀` to `P₈`, on `[0, 1]`.
fn legendre(share: f64) -> [f64; STAGES + 1] {
    let (x, mut all) = (2.0 * share - 1.0, [1.0; STAGES + 1]);
    all[1] = x;
    for k in 1..STAGES {
        all[k + 1] = ((2 * k + 1) as f64 * x * all[k] - k as f64 * all[k - 1]) / (k + 1) as f64;
    }
    all
}

/// The zeros of `P₈ − P₇`, by bisection between the points of a grid.
fn nodes() -> Lanes {
    const CELLS: usize = 200;
    let is_positive = |share: f64| legendre(share)[STAGES] > legendre(share)[STAGES - 1];
    let cells = (0..CELLS - 1).map(|k| [k, k + 1].map(|end| end as f64 / CELLS as f64));
    let halve = |[low, high]: [f64; 2], _| {
        let middle = f64::midpoint(low, high);
        if is_positive(middle) == is_positive(low) { [middle, high] } else { [low, middle] }
    };
    let mut zeros = cells
        .filter(|&[low, high]| is_positive(low) != is_positive(high))
        .map(|cell| (0..60).fold(cell, halve)[0]);
    std::array::from_fn(|_| zeros.next().unwrap_or(1.0))
}

pub static RADAU: LazyLock<Tableau> = LazyLock::new(|| {
    let nodes = nodes();
    let at_nodes = |column: &dyn Fn([f64; STAGES + 1], usize) -> f64| -> Block {
        std::array::from_fn(|k| nodes.map(|node| column(legendre(node), k)))
    };
    let integrals = at_nodes(&|p, k| {
        if k == 0 { (p[1] + 1.0) / 2.0 } else { (p[k + 1] - p[k - 1]) / (4 * k + 2) as f64 }
    });
    let to_coefficients = inverse(at_nodes(&|p, k| p[k + 1] - legendre(0.0)[k + 1]));
    let mut tableau = Tableau {
        nodes,
        matrix: inverse(at_nodes(&|p, k| p[k])).map(|column| times(&integrals, &column)),
        highest: [STAGES - 1, STAGES - 2]
            .map(|k| transposed_times(&to_coefficients, &std::array::from_fn(|j| f64::from(j == k)))),
        denominators: [1.0; STAGES],
    };
    tableau.denominators = std::array::from_fn(|k| tableau.weights(nodes[k])[k]);
    tableau
});

impl Tableau {
    /// The increments at the stages, with these weights, give the one at a share of the step.
    pub fn weights(&self, share: f64) -> Lanes {
        let others = |k: usize| {
            (0..STAGES).filter(|&j| j != k).fold(share, |product, j| product * (share - self.nodes[j]))
        };
        std::array::from_fn(|k| others(k) / self.denominators[k])
    }
}
