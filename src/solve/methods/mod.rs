//! The methods that a user can name. A new one is a file here, and a variant and a row in `table`.

mod broyden;
mod conjugate_gradients;
mod gauss_newton;
pub mod lbfgs;
mod momentum;
pub mod newton;
pub mod newton_cg;
mod pure_newton;
pub mod quasi_newton;
mod steepest;
mod table;

pub use table::{Method, Start};
