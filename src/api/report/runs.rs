//! Several results for one model.

use crate::Solution;

/// A result, with the name to show for it.
pub type Run<'a> = (&'a str, &'a Solution);

/// The run that stands for a comparison: the first that converged, if any did.
pub fn best<'r, 'a>(runs: &'r [Run<'a>]) -> Option<&'r Run<'a>> {
    runs.iter().find(|(_, run)| run.converged()).or(runs.first())
}
