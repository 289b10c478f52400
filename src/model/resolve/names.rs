//! Expressions to terms: what each name means, which parts are conditions, and how long vectors are.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::array::{Array, Axis, NamedTable};
use super::keys::Spelling;
use super::scope::{Scope, Symbol};
use super::states::Within;
use super::term::{Domain, Generator, Term, TermKind, builtin_names, recurse};
use super::text;
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::syntax::ast::{self, Expr, ExprKind, Name, Operator};
use crate::table::Labels;
use crate::wording::counted;

pub struct Resolver<'a> {
    pub scope: &'a Scope,
    /// What is doubted of the columns that have been read.
    pub warnings: Vec<String>,
    /// Each by its table's name and its position.
    pub columns_read: Vec<(String, usize)>,
    /// Those that are read by position, and so perhaps in any column.
    pub tables_read: FxHashSet<String>,
    pub locals: Vec<String>,
    /// How many of the locals are a function's parameters, those that are text, and those used as numbers.
    pub parameters: usize,
    pub text_locals: FxHashMap<usize, Arc<Labels>>,
    pub numeric_locals: FxHashSet<usize>,
    /// Every use of a local so far.
    pub reads: Vec<usize>,
    /// Operations so far, with calls expanded, and how many of them came from calls.
    pub size: usize,
    pub expanded: usize,
    /// The function being defined.
    pub defining: Option<&'a str>,
    /// The array being defined, which may read its earlier elements.
    pub recurring: Option<Arc<Array>>,
    pub within: Option<&'a Within>,
}

/// The length that vectors share when they meet.
pub fn common_length<'t>(terms: impl IntoIterator<Item = &'t Term>) -> Checked<Option<usize>> {
    terms.into_iter().try_fold(None, joined)
}

fn joined(known: Option<usize>, term: &Term) -> Checked<Option<usize>> {
    match (known, term.length) {
        (Some(a), Some(b)) if a != b => Err(Diagnostic::at(
            term.span,
            format!("this vector has {}, but meets one that has {a}", counted(b, "element")),
        )
        .with_hint("vectors pair up by position; index them with a generator to pair them otherwise")),
        _ => Ok(known.or(term.length)),
    }
}

pub fn is_condition(term: &Term) -> bool {
    match &term.kind {
        TermKind::Not(_) => true,
        TermKind::Operations(first, rest) => {
            rest.last().map_or_else(|| is_condition(first), |&(operator, _)| !is_arithmetic(operator))
        }
        _ => false,
    }
}

fn is_arithmetic(operator: Operator) -> bool {
    use Operator::*;
    matches!(operator, Add | Subtract | Multiply | Divide | Remainder | Power)
}

fn expect(condition: bool, wanted: bool, span: Span) -> Checked<()> {
    match (condition, wanted) {
        (true, false) => Err(Diagnostic::at(span, "a comparison is a condition, not a number").with_hint(
            "write `(if ... then 1 else 0)`; a bound is `var x in [0, inf]`, and `where` picks rows",
        )),
        (false, true) => Err(Diagnostic::at(span, "a condition belongs here, not a number")
            .with_hint("compare it, as in `x != 0`")),
        _ => Ok(()),
    }
}

impl<'a> Resolver<'a> {
    pub fn new(scope: &'a Scope) -> Self {
        Self {
            scope,
            warnings: Vec::new(),
            columns_read: Vec::new(),
            tables_read: FxHashSet::default(),
            locals: Vec::new(),
            parameters: 0,
            text_locals: FxHashMap::default(),
            numeric_locals: FxHashSet::default(),
            reads: Vec::new(),
            size: 0,
            expanded: 0,
            defining: None,
            recurring: None,
            within: None,
        }
    }

    pub fn number(&mut self, expr: &Expr) -> Checked<Term> {
        let term = self.number_or_text(expr)?;
        self.expect_no_text(&term).map(|()| term)
    }

    pub fn number_or_text(&mut self, expr: &Expr) -> Checked<Term> {
        self.term(expr).and_then(|term| expect(is_condition(&term), false, term.span).map(|()| term))
    }

    pub fn condition(&mut self, expr: &Expr) -> Checked<Term> {
        self.term(expr).and_then(|term| expect(is_condition(&term), true, term.span).map(|()| term))
    }

    /// A number that is not element-wise; `what` names its role.
    pub fn scalar(&mut self, expr: &Expr, what: &str) -> Checked<Term> {
        self.number(expr).and_then(|term| only_scalar(term, what))
    }

    /// For what is worked out once, and so may not depend on the indices around it.
    pub fn without_locals<T>(&mut self, work: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        use std::mem::take;
        let outer = (take(&mut self.locals), take(&mut self.text_locals), take(&mut self.parameters));
        let result = work(self);
        (self.locals, self.text_locals, self.parameters) = outer;
        result
    }

    pub fn domain(&mut self, range: &ast::Range) -> Checked<Domain> {
        if let Some(last) = &range.last {
            let mut end = |end| self.scalar(end, "the end of a range");
            return Ok(Domain::Range(end(&range.first)?, end(last)?));
        }
        let vector = self.without_locals(|this| this.number_or_text(&range.first))?;
        let column = if let TermKind::Element(array, _) = &vector.kind { array.column() } else { None };
        let spelling =
            Spelling::new(self.labels_of(&vector), column.map(|column| column.form).unwrap_or_default());
        match vector.length {
            Some(_) => Ok(Domain::Values(vector, spelling)),
            None => Err(Diagnostic::at(
                vector.span,
                "indices come from a range or a column, but this is a single value",
            )
            .with_hint("write a range such as `1..n`, or a column such as `d.group`")),
        }
    }

    /// Leaves the generator's indices in scope.
    pub fn generator(&mut self, generator: &ast::Generator) -> Checked<Generator> {
        let mut ranges = Vec::new();
        for range in &generator.ranges {
            let domain = self.domain(range)?;
            self.bind(range.index.as_ref(), ranges.len(), domain.spelling().labels())?;
            ranges.push((range.index.as_ref().map_or(String::new(), |index| index.text.clone()), domain));
        }
        let filter = generator
            .filter
            .as_ref()
            .map(|filter| {
                let hint = "index the vector, as in `x[i]`; or, in a statement on whole vectors, leave out the `for`";
                only_scalar(self.condition(filter)?, "a `where`").map_err(|error| error.with_hint(hint))
            })
            .transpose()?;
        Ok(Generator { ranges, filter })
    }

    /// Adds a local, which must differ from the last `siblings` ones. With `labels` it is text.
    pub fn bind(&mut self, name: Option<&Name>, siblings: usize, labels: Option<Arc<Labels>>) -> Checked<()> {
        /// Each index is a level of recursion when it is read.
        const MOST_LOCALS: usize = 2000;
        self.text_locals.remove(&self.locals.len());
        self.text_locals.extend(labels.map(|labels| (self.locals.len(), labels)));
        match name {
            Some(name) if self.locals[self.locals.len() - siblings..].contains(&name.text) => {
                return Err(Diagnostic::at(name.span, format!("`{}` is named twice here", name.text))
                    .with_hint("choose another name"));
            }
            Some(name) if self.locals.len() >= MOST_LOCALS => {
                return Err(Diagnostic::at(
                    name.span,
                    format!("more than {MOST_LOCALS} indices and parameters are in scope"),
                )
                .with_hint("pass the values in an array"));
            }
            _ => self.locals.push(name.map_or(String::new(), |name| name.text.clone())),
        }
        Ok(())
    }

    /// A number, a text or a condition.
    pub fn term(&mut self, expr: &Expr) -> Checked<Term> {
        self.size = self.size.saturating_add(1);
        let (kind, length) = recurse(|| self.kind(expr))?;
        Ok(Term { kind, span: expr.span, length })
    }

    fn kind(&mut self, expr: &Expr) -> Checked<(TermKind, Option<usize>)> {
        let unary = |make: fn(Box<Term>) -> TermKind, term: Term| {
            let length = term.length;
            (make(Box::new(term)), length)
        };
        Ok(match &expr.kind {
            ExprKind::Number(value) => (TermKind::Number(*value), None),
            ExprKind::Text(text) => text::literal(&[text], false)?,
            ExprKind::Array(items) if items.iter().all(|item| item.as_text().is_some()) => {
                text::literal(&items.iter().filter_map(Expr::as_text).collect::<Vec<_>>(), true)?
            }
            ExprKind::Array(items) => {
                let items = items
                    .iter()
                    .map(|item| self.scalar(item, "an item of this array"))
                    .collect::<Checked<Vec<_>>>()?;
                let length = Some(items.len());
                (TermKind::Literal(items), length)
            }
            ExprKind::Negative(operand) => unary(TermKind::Negative, self.number(operand)?),
            ExprKind::Not(operand) => unary(TermKind::Not, self.condition(operand)?),
            ExprKind::If(parts) => {
                let parts = [self.condition(&parts[0])?, self.number(&parts[1])?, self.number(&parts[2])?];
                let length = common_length(&parts)?;
                (TermKind::If(Box::new(parts)), length)
            }
            ExprKind::Operations(first, rest) => self.chain(first, rest)?,
            ExprKind::Call { name, arguments, generator } => {
                self.call(name, arguments, generator.as_deref(), expr.span)?
            }
            ExprKind::IndexedCall(called, arguments) => self.indexed_call(called, arguments, expr.span)?,
            ExprKind::Reference { name, column, indices } => {
                self.reference(name, column.as_ref(), indices.as_deref(), expr.span)?
            }
        })
    }

    fn chain(&mut self, first: &Expr, rest: &[(Operator, Expr)]) -> Checked<(TermKind, Option<usize>)> {
        let first = self.term(first)?;
        let mut span = first.span;
        let mut condition = is_condition(&first);
        let mut length = first.length;
        let mut terms = Vec::new();
        for (operator, operand) in rest {
            let logical = matches!(operator, Operator::And | Operator::Or);
            if condition && !logical && !is_arithmetic(*operator) {
                return Err(Diagnostic::at(span.to(operand.span), "comparisons do not chain")
                    .with_hint("write `a < b and b < c`"));
            }
            expect(condition, logical, span)?;
            let term = if logical { self.condition(operand)? } else { self.number_or_text(operand)? };
            if terms.is_empty() && matches!(operator, Operator::Equal | Operator::Unequal) {
                self.check_equality([&first, &term])?;
            } else {
                [&first, &term][usize::from(!terms.is_empty())..]
                    .iter()
                    .try_for_each(|side| self.expect_no_text(side))?;
            }
            if terms.is_empty() {
                text::refuse_bare_date([&first, &term])?;
            }
            (span, condition, length) =
                (span.to(term.span), !is_arithmetic(*operator), joined(length, &term)?);
            terms.push((*operator, term));
        }
        Ok((TermKind::Operations(Box::new(first), terms), length))
    }

    fn reference(
        &mut self,
        name: &Name,
        column: Option<&Name>,
        indices: Option<&[Option<Expr>]>,
        span: Span,
    ) -> Checked<(TermKind, Option<usize>)> {
        let text = name.text.as_str();
        let plain = |kind| match (column, indices) {
            (None, None) => Ok((kind, None)),
            _ => Err(Diagnostic::at(span, format!("`{text}` is a single number"))
                .with_hint(format!("write `{text}` alone"))),
        };
        if let Some(local) = self.locals.iter().rposition(|local| local == text) {
            self.reads.push(local);
            return plain(TermKind::Local(local));
        }
        if let Some(own) = column.is_none().then(|| self.within_ode(name, indices, span)).flatten() {
            return own;
        }
        let own = self.recurring.clone().filter(|own| own.name == text).map(Symbol::Let);
        let array = match (self.scope.get(text).cloned().or(own), column) {
            (Some(Symbol::State(state)), _) => {
                let indices = if state.numbers.axes.is_empty() { "" } else { "[i]" };
                return Err(Diagnostic::at(span, format!("the state `{text}` needs a time"))
                    .with_hint(format!("write `{text}{indices}(t)`")));
            }
            (Some(Symbol::Table(table)), Some(column)) => self.column(&table, column)?,
            (Some(Symbol::Table(table)), None) => {
                let doubts = table.table.columns.iter().flat_map(|column| &column.doubt).take(1);
                for doubt in doubts.chain(&table.table.doubt_of_positions) {
                    self.warnings.push(format!("{}: {doubt}", table.path));
                }
                if self.tables_read.insert(table.name.clone()) {
                    self.columns_read.extend((0..table.table.columns.len()).map(|k| (table.name.clone(), k)));
                }
                Arc::new(table.array(None))
            }
            (Some(Symbol::Param(array) | Symbol::Unknown(array) | Symbol::Let(array)), None) => array,
            (Some(Symbol::Function(_)), _) => return Err(uncalled(name)),
            (Some(_), Some(_)) => {
                return Err(Diagnostic::at(span, format!("`{text}` is not a table, so it has no columns"))
                    .with_hint("to multiply, write `*`"));
            }
            (None, _) => {
                return plain(TermKind::Number(builtin_constant(text).ok_or_else(|| self.undeclared(name))?));
            }
        };
        self.element(array, indices, span)
    }

    fn column(&mut self, table: &Arc<NamedTable>, name: &Name) -> Checked<Arc<Array>> {
        let blame = |error: &Diagnostic| NamedTable::blame(&table.path, error, name.span);
        let (k, warning) = table.table.find(&name.text).map_err(|error| blame(&error))?;
        let column = &table.table.columns[k];
        let array = match (table.table.labels(k), &column.refusal) {
            (Some(labels), _) => {
                table.text((k, &name.text), labels.map_err(|error| blame(&error))?, name.span)
            }
            (None, Some(refusal)) => return Err(blame(refusal)),
            (None, None) => table.array(Some((k, &name.text))),
        };
        self.columns_read.push((table.name.clone(), k));
        warning
            .iter()
            .chain(&column.doubt)
            .for_each(|warning| self.warnings.push(format!("{}: {warning}", table.path)));
        Ok(Arc::new(array))
    }

    pub(super) fn element(
        &mut self,
        array: Arc<Array>,
        indices: Option<&[Option<Expr>]>,
        span: Span,
    ) -> Checked<(TermKind, Option<usize>)> {
        let (name, rank) = (&array.name, array.axes.len());
        let indices = indices.unwrap_or(if rank == 1 { &[None] } else { &[] });
        if indices.len() != rank {
            let example = ["i", "j", "k", "l", "m"].into_iter().take(rank).collect::<Vec<_>>().join(", ");
            let (message, hint) = match (rank, &array.table) {
                (0, _) => (
                    format!("`{name}` is a single number"),
                    format!("write `{name}` alone, or declare it as `{name}[1..n]`"),
                ),
                (2, Some(_)) if indices.iter().flatten().any(|index| index.as_text().is_some()) => (
                    format!("`{name}` is a table"),
                    format!("a column is `{name}.x`, or `{name}.\"Time (s)\"`"),
                ),
                (2, Some(_)) => (
                    format!("`{name}` is a table"),
                    format!("take a column, `{name}.x`, a cell, `{name}[i, j]`, or a row, `{name}[i, :]`"),
                ),
                (1, _) => {
                    (format!("`{name}` takes one index, not {}", indices.len()), format!("write `{name}[i]`"))
                }
                _ => (
                    format!("`{name}` takes {rank} indices, not {}", indices.len()),
                    format!("write `{name}[{example}]`; one index may be `:`"),
                ),
            };
            return Err(Diagnostic::at(span, message).with_hint(hint));
        }
        let mut sliced =
            indices.iter().zip(&array.axes).filter(|(index, _)| index.is_none()).map(|(_, axis)| axis.len);
        let slice = sliced.next();
        if sliced.next().is_some() {
            return Err(Diagnostic::at(span, "a slice has only one `:`")
                .with_hint("run over the other index with a generator"));
        }
        let index = |(index, axis): (&Option<Expr>, &Axis)| {
            index.as_ref().map(|index| self.index(index, axis)).transpose()
        };
        let indices = indices.iter().zip(&array.axes).map(index).collect::<Checked<Vec<_>>>()?;
        let length = indices.iter().flatten().try_fold(slice, joined)?;
        Ok((TermKind::Element(array, indices), length))
    }

    fn index(&mut self, expr: &Expr, axis: &Axis) -> Checked<Term> {
        match &axis.keys {
            Some(keys) if keys.is_text() || expr.as_text().is_some() => self.number_or_text(expr),
            _ => self.number(expr),
        }
    }

    pub fn undeclared(&self, name: &Name) -> Diagnostic {
        let text = name.text.as_str();
        let error = Diagnostic::at(name.span, format!("`{text}` is not declared"));
        let table = self.scope.tables().find(|table| table.table.find(text).is_ok());
        match (text, table) {
            _ if self.scope.is_declared_later(text) => {
                Diagnostic::at(name.span, format!("`{text}` is used before it is declared"))
                    .with_hint("move its declaration above this")
            }
            (_, Some(table)) => error.with_hint(format!("the column is `{}.{text}`", table.name)),
            ("None" | "Inf" | "Infinity", _) => error.with_hint("infinity, and so no bound, is `inf`"),
            ("np" | "math" | "numpy" | "jnp" | "scipy" | "torch", _) => {
                error.with_hint(format!("leave out `{text}.`"))
            }
            ("Pi" | "PI", _) => error.with_hint("write `pi`"),
            ("True" | "TRUE" | "true" | "False" | "FALSE" | "false", _) => {
                error.with_hint("a table's truths read as 1 and 0")
            }
            ("e", _) => error.with_hint("write `exp(1)` for Euler's number, and `exp(x)` for `e^x`"),
            _ if builtin_names().any(|builtin| builtin == text) => uncalled(name),
            _ => {
                let names =
                    self.scope.symbols().map(|(name, _)| name).chain(self.locals.iter().map(String::as_str));
                error.suggesting(
                    text,
                    names.chain(["pi", "inf"]),
                    format!("declare it first: `var {text}` or `param {text} = ...`"),
                )
            }
        }
    }
}

/// The value of a name that needs no declaration.
pub fn builtin_constant(name: &str) -> Option<f64> {
    match name {
        "pi" | "π" => Some(std::f64::consts::PI),
        "inf" | "∞" => Some(f64::INFINITY),
        _ => None,
    }
}

fn uncalled(name: &Name) -> Diagnostic {
    Diagnostic::at(name.span, format!("`{}` is a function", name.text))
        .with_hint(format!("call it: `{}(...)`", name.text))
}

pub fn only_scalar(term: Term, what: &str) -> Checked<Term> {
    match term.length {
        None => Ok(term),
        Some(length) => Err(Diagnostic::at(
            term.span,
            format!("{what} must be a single value, but this is a vector of {length}"),
        )
        .with_hint("index the vector, as in `x[i]`, or reduce it, as in `sum(x)`")),
    }
}
