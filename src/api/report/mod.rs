//! Models and results as text, JSON, CSV, plots and HTML. Each function returns what it makes, and
//! prints nothing. The wording and layout of text may change between releases; the keys of JSON do not.

mod charts;
mod csv;
mod html;
pub mod json;
mod layout;
pub(crate) mod number;
pub mod plot;
mod runs;
mod text;

pub use charts::figures::Path;
pub use csv::{batch_csv, batch_table, csv, table};
pub use html::{batch_figure, batch_html, figure, html};
pub use layout::{BAD, BOLD, DIM, Style};
pub use runs::Run;
pub use text::batch::batch;
pub use text::inspect::{gradient, hessian, value};
pub use text::preview::preview;
pub use text::solution::{comparison, solution};
pub use text::summary::{check, evaluation, jacobian, names, sizes};
pub use text::trace::{last_step, observed_order, progress, trace_row};
