//! An expression with its names resolved.

use std::sync::Arc;

use super::array::Array;
use super::keys::Spelling;
use crate::autodiff::OdeSystem;
use crate::autodiff::functions::Function;
use crate::diagnostic::Span;
use crate::syntax::ast::Operator;

#[derive(Clone)]
pub struct Term {
    pub kind: TermKind,
    pub span: Span,
    /// The number of elements, if it is element-wise over vectors.
    pub length: Option<usize>,
}

#[derive(Clone)]
pub enum TermKind {
    Number(f64),
    /// An index or a function's parameter, counted from the outermost in scope.
    Local(usize),
    /// An index of `None` is the position of the current element.
    Element(Arc<Array>, Vec<Option<Term>>),
    Literal(Vec<Term>),
    Negative(Box<Term>),
    Not(Box<Term>),
    /// Applied from left to right.
    Operations(Box<Term>, Vec<(Operator, Term)>),
    If(Box<[Term; 3]>),
    Builtin(&'static Function, Vec<Term>),
    Voigt(Box<[Term; 3]>),
    /// At the first, through the points of two constant vectors.
    Interpolate(Box<Term>, Box<[Term; 2]>),
    /// `min` or `max` of several arguments.
    Extreme(Reduction, Vec<Term>),
    /// A position in `Scope::functions`.
    Call(usize, Vec<Term>),
    Reduce(Box<Reduce>),
    /// A solution of differential equations: the state's number, and the time.
    State(Arc<OdeSystem>, Box<[Term; 2]>),
}

impl Term {
    pub fn indices_mut(&mut self) -> &mut [Option<Term>] {
        match &mut self.kind {
            TermKind::Element(_, indices) => indices,
            TermKind::State(_, parts) => parts[0].indices_mut(),
            _ => &mut [],
        }
    }
    /// The terms that this one computes with. Indices and the ends of ranges are not among them.
    pub fn operands_mut(&mut self) -> Vec<&mut Term> {
        match &mut self.kind {
            TermKind::Number(_) | TermKind::Local(_) | TermKind::Element(..) | TermKind::Literal(_) => {
                Vec::new()
            }
            TermKind::Negative(operand) | TermKind::Not(operand) | TermKind::Interpolate(operand, _) => {
                vec![operand]
            }
            TermKind::Operations(first, rest) => {
                [&mut **first].into_iter().chain(rest.iter_mut().map(|(_, term)| term)).collect()
            }
            TermKind::If(parts) | TermKind::Voigt(parts) => parts.iter_mut().collect(),
            TermKind::Builtin(_, arguments)
            | TermKind::Extreme(_, arguments)
            | TermKind::Call(_, arguments) => arguments.iter_mut().collect(),
            TermKind::Reduce(reduce) => vec![&mut reduce.body],
            TermKind::State(_, parts) => vec![&mut parts[1]],
        }
    }
}

#[derive(Clone)]
pub struct Reduce {
    pub reduction: Reduction,
    /// `None` runs over the elements of the body.
    pub generator: Option<Generator>,
    pub body: Term,
    /// The locals from outside that it reads. It is computed once for all rows that share them.
    pub free: Vec<usize>,
    /// The operations in the body, with calls expanded.
    pub size: usize,
}

#[derive(Clone, Default)]
pub struct Generator {
    /// Each index's name, and its values.
    pub ranges: Vec<(String, Domain)>,
    pub filter: Option<Term>,
}

#[derive(Clone)]
pub enum Domain {
    /// The whole numbers from the first to the last.
    Range(Term, Term),
    /// The distinct values of a vector.
    Values(Term, Spelling),
}

impl Domain {
    pub fn span(&self) -> Span {
        match self {
            Self::Range(first, last) => first.span.to(last.span),
            Self::Values(vector, _) => vector.span,
        }
    }

    pub fn spelling(&self) -> Spelling {
        if let Self::Values(_, spelling) = self { spelling.clone() } else { Spelling::Number }
    }
}

#[derive(Clone)]
pub struct UserFunction {
    pub parameters: usize,
    /// Those that it computes with. The others may be text.
    pub numeric: Vec<usize>,
    pub body: Term,
    pub size: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reduction {
    Sum,
    Prod,
    Mean,
    Min,
    Max,
    Norm,
    LogSumExp,
    Deviation,
    Median,
}

impl Reduction {
    /// With each one's name and help.
    pub const ALL: [(Self, &'static str, &'static str); 9] = [
        (Self::Sum, "sum", "the sum; 0 if empty"),
        (Self::Prod, "prod", "the product; 1 if empty"),
        (Self::Mean, "mean", "the mean"),
        (Self::Min, "min", "the least element, or the least of several arguments"),
        (Self::Max, "max", "the greatest element, or the greatest of several arguments"),
        (Self::Norm, "norm", "the square root of the sum of squares"),
        (Self::LogSumExp, "logsumexp", "log(sum(exp(v))), without overflow"),
        (Self::Deviation, "sd", "the sample standard deviation, with n - 1"),
        (Self::Median, "median", "the median of constants"),
    ];
}

/// Calls that are no function of one or two numbers: name, help and an example.
pub const ARRAY_FUNCTIONS: [(&str, &str, &str); 7] = [
    (
        "voigt",
        "voigt(x, sigma, gamma) is a Gaussian convolved with a Lorentzian, of area 1",
        "voigt(0, 1, 0.5)",
    ),
    (
        "interp",
        "interp(x, xs, ys) joins constant points by lines, and is level beyond them",
        "interp(1.5, [1, 2], [10, 20])",
    ),
    ("date", "a date's number of days since 1970-01-01, as in a table", "date(\"2024-01-31\")"),
    ("dot", "dot(a, b) is sum(a*b)", "dot([1, 2], [3, 4])"),
    ("len", "the number of elements of a vector", "len([1, 2, 3])"),
    ("rows", "the number of rows of a table or a matrix", "rows(d)"),
    ("cols", "the number of columns of a table or a matrix", "cols(d)"),
];

/// The name of every function that a model can call without declaring it.
pub fn builtin_names() -> impl Iterator<Item = &'static str> {
    let scalar = Function::public().map(|function| function.name);
    scalar.chain(Reduction::ALL.map(|(_, name, _)| name)).chain(ARRAY_FUNCTIONS.map(|(name, ..)| name))
}

/// Runs one level of a walk over a term, on a new stack if this one is nearly full.
pub fn recurse<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 4 << 20, work)
}
