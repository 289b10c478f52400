//! A model as it was written.

use crate::diagnostic::Span;

/// A name, or the inside of a quoted text.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub keyword: Span,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Params(Vec<Definition>),
    Lets(Vec<Definition>),
    Vars(Vec<Unknown>),
    Data { name: Name, path: Name, settings: Vec<Setting> },
    Objective { maximize: bool, value: Expr, settings: Vec<Setting> },
    Rows(Box<RowStatement>),
    Constraint(Box<Constraint>),
    Options(Vec<Setting>),
    Ode(Box<Ode>),
}

/// A system of differential equations.
#[derive(Clone, Debug)]
pub struct Ode {
    pub rates: Vec<StateEquation<Vec<Name>>>,
    pub generator: Option<Generator>,
    pub initial: Vec<StateEquation<Expr>>,
}

/// `y[i]'(t) = value`, whose `time` is a name or none; or `y[i](0) = value`.
#[derive(Clone, Debug)]
pub struct StateEquation<Time> {
    pub name: Name,
    pub indices: Vec<Name>,
    pub time: Time,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub struct Definition {
    pub name: Name,
    pub axes: Vec<Range>,
    pub parameters: Vec<Name>,
    pub value: Expr,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Unknown {
    pub name: Name,
    pub axes: Vec<Range>,
    pub start: Option<Expr>,
    pub bounds: Option<[Expr; 2]>,
    /// The name with its axes.
    pub head: Span,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowsKind {
    Residual,
    Equation,
    Fit,
}

/// A `residual`, `equation` or `fit`. Its residual is `value - target`.
#[derive(Clone, Debug)]
pub struct RowStatement {
    pub kind: RowsKind,
    pub label: Option<Name>,
    pub value: Expr,
    pub target: Option<Expr>,
    pub generator: Option<Generator>,
    pub settings: Vec<Setting>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Equal,
    AtMost,
    AtLeast,
}

/// A `subject to`.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub label: Option<Name>,
    /// Two, or three with the same relation twice.
    pub sides: Vec<Expr>,
    pub relation: Relation,
    pub generator: Option<Generator>,
}

#[derive(Clone, Debug)]
pub struct Setting {
    pub name: Name,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub struct Generator {
    pub ranges: Vec<Range>,
    pub filter: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Range {
    pub index: Option<Name>,
    /// Without `last`, the vector whose distinct values the index takes.
    pub first: Expr,
    pub last: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(f64),
    Text(String),
    Array(Vec<Expr>),
    /// `x`, `d.y`, `A[i, :]`. An index of `None` is the slice `:`.
    Reference {
        name: Name,
        column: Option<Name>,
        indices: Option<Vec<Option<Expr>>>,
    },
    Call {
        name: Name,
        arguments: Vec<Expr>,
        generator: Option<Box<Generator>>,
    },
    /// `c[s](t)`: a reference, and its arguments.
    IndexedCall(Box<Expr>, Vec<Expr>),
    Negative(Box<Expr>),
    Not(Box<Expr>),
    /// Operators applied from left to right, so that a sum of any length is one level deep.
    Operations(Box<Expr>, Vec<(Operator, Expr)>),
    If(Box<[Expr; 3]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
    And,
    Or,
}

impl Statement {
    /// The names that it declares.
    pub fn declared(&self) -> Vec<&Name> {
        match &self.kind {
            StatementKind::Params(items) | StatementKind::Lets(items) => {
                items.iter().map(|item| &item.name).collect()
            }
            StatementKind::Vars(items) => items.iter().map(|item| &item.name).collect(),
            StatementKind::Data { name, .. } => vec![name],
            StatementKind::Ode(ode) => ode.rates.iter().map(|rate| &rate.name).collect(),
            _ => Vec::new(),
        }
    }
}

impl Expr {
    pub fn as_text(&self) -> Option<&str> {
        if let ExprKind::Text(text) = &self.kind { Some(text) } else { None }
    }

    /// The name, if that is all there is to it.
    pub fn as_name(&self) -> Option<&Name> {
        match &self.kind {
            ExprKind::Reference { name, column: None, indices: None } => Some(name),
            _ => None,
        }
    }
}
