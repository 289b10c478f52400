//! A run can be stopped inside a single long step.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use raphson::{Options, Status};

use crate::support::model;

/// Indefinite, so that the first Newton step iterates at length and then factors.
const HELMHOLTZ: &str = "param n = 40 var u[1..n, 1..n, 1..n]
    let at(i, j, k) = if min(i, j, k) < 1 or max(i, j, k) > n then 0 else u[i, j, k]
    equation at(i-1, j, k) + at(i+1, j, k) + at(i, j-1, k) + at(i, j+1, k) + at(i, j, k-1) + at(i, j, k+1)
        = 5.5*u[i, j, k] + 1 for i in 1..n, j in 1..n, k in 1..n";

#[test]
fn an_interrupt_within_the_first_step_ends_the_run_there() {
    let flag = Arc::new(AtomicBool::new(false));
    let press_soon = |_: &_, _: &_| {
        let flag = flag.clone();
        std::thread::spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(50));
            flag.store(true, Ordering::Relaxed);
        });
        ControlFlow::Continue(())
    };
    let solution =
        model(HELMHOLTZ).solve_with(&Options::default().interrupt(flag.clone()), press_soon).unwrap();
    // The system is linear, so a step that ran to its end would have solved it.
    assert_eq!(solution.status, Status::Interrupted);
    assert!(solution.max_residual.unwrap() > 0.1);
}
