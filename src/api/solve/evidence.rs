//! How sure a converged result is, and the proof where one can be afforded.

use super::problem::ModelProblem;
use crate::api::options::Plan;
use crate::autodiff::{Enclosure, Evaluator};
use crate::interval::Interval;
use crate::solve::{CriticalPoint, Enclosed, Ending, Stop, prove, prove_constrained};

/// What stands behind [`Status::Converged`](crate::Status::Converged). `docs/accuracy.md` says more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Evidence {
    /// Interval arithmetic shows that a box around the point holds exactly one root, or one strict local optimum.
    Proved,
    /// The same conditions hold in floating point.
    Checked,
    /// The point is degenerate or on a kink, and nothing nearby was found to be better.
    Probed,
}

impl Evidence {
    /// As in JSON, such as `proved`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Proved => "proved",
            Self::Checked => "checked",
            Self::Probed => "probed",
        }
    }
}

/// A proof is tried unasked if it takes some milliseconds, over all the runs of a batch, or a small share of the solve.
const UNNOTICED_COST: f64 = 1e8;
const UNNOTICED_SHARE: f64 = 0.1;
/// A proof holds about this many dense matrices at once.
const MATRICES_HELD: usize = 8;

/// Roughly the operations of a proof.
fn cost(program: &Evaluator) -> f64 {
    /// An operation on intervals beside a vectorised one, times the sweeps that a proof takes.
    const SWEEPS: f64 = 1500.0;
    const PRODUCTS: f64 = 10.0;
    let (rows, n) = (program.rows() as f64, program.unknowns() as f64);
    SWEEPS * program.gradient_cost() + PRODUCTS * (rows + n) * n * (n + 20.0)
}

/// The evidence for an ending that converged, and the half-widths of a proved box. A proof overrules
/// a floating-point test that found the point degenerate.
pub fn weigh(
    problem: &ModelProblem,
    plan: &Plan,
    ending: &mut Ending,
    warnings: &mut Vec<String>,
) -> Option<(Evidence, Option<Vec<f64>>)> {
    if ending.stop != Stop::Converged {
        return None;
    }
    let program = problem
        .constraints
        .as_ref()
        .map_or(problem.program(), |constraints| constraints.programs.lagrangian());
    let n = program.unknowns();
    let solve_cost = problem.evaluations().iter().sum::<usize>() as f64 * program.gradient_cost();
    let enclose_with = |region: &[Interval], row_weights: &[Interval], to_second_order: bool| {
        let enclosure = Enclosure::new(program, region, row_weights);
        Enclosed {
            is_smooth: enclosure.is_smooth(),
            gradient: enclosure.gradient().to_vec(),
            residuals: enclosure.rows(),
            jacobian: enclosure.jacobian(),
            hessian_less_gauss_newton: if to_second_order {
                enclosure.hessian_less_gauss_newton()
            } else {
                Vec::new()
            },
        }
    };
    let proof = if program.program.is_stepped() {
        Err("differential equations and recurrences are only checked")
    } else if plan.defers_proof && ending.kind == CriticalPoint::Minimum {
        Err("it was put off")
    } else if !plan.prove
        && cost(program) > (UNNOTICED_COST / plan.runs.max(1) as f64).max(UNNOTICED_SHARE * solve_cost)
    {
        Err("it was not asked for")
    } else if (program.rows() + n).saturating_mul(n * MATRICES_HELD) > program.budget() {
        Err("its dense matrices would not fit in memory")
    } else if let Some(constraints) = &problem.constraints {
        let enclose = |region: &[Interval], multipliers: &[Interval]| {
            enclose_with(
                region,
                &[&vec![Interval::ZERO; problem.program().rows()], multipliers].concat(),
                true,
            )
        };
        match ending.multipliers.as_ref().filter(|_| problem.as_problem().equations().is_none()) {
            Some(multipliers) => {
                prove_constrained(problem.as_problem(), constraints, &enclose, &ending.point, multipliers)
            }
            None => Err("a system with constraints is only checked"),
        }
    } else {
        prove(
            problem.as_problem(),
            &|region, to_second_order| enclose_with(region, &[], to_second_order),
            &ending.point,
        )
    };
    Some(match proof {
        Ok(half_widths) => {
            ending.kind = CriticalPoint::Minimum;
            (Evidence::Proved, Some(half_widths.data.into()))
        }
        Err(why) => {
            warnings.extend(plan.prove.then(|| format!("there is no proof, because {why}")));
            (
                if ending.kind == CriticalPoint::Degenerate { Evidence::Probed } else { Evidence::Checked },
                None,
            )
        }
    })
}

/// How many significant digits a box fixes in every unknown. Those whose box holds 0 have none to fix.
pub fn proved_digits(x: &[f64], half_widths: &[f64]) -> Option<usize> {
    let shares =
        x.iter().zip(half_widths).filter(|(x, width)| x.abs() > **width).map(|(x, width)| width / x.abs());
    shares.reduce(f64::max).map(|share| (-share.log10()).clamp(0.0, f64::from(f64::DIGITS)) as usize)
}
