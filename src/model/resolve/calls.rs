//! Resolves calls: of the model's own functions, of built-in ones, and of reductions.

use super::names::{Resolver, common_length};
use super::scope::Symbol;
use super::term::{Reduce, Reduction, Term, TermKind, builtin_names};
use crate::autodiff::functions::Function;
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::syntax::ast::{Expr, Generator, Name, Operator};
use crate::syntax::habits;
use crate::wording::counted;

type Resolved = Checked<(TermKind, Option<usize>)>;

impl Resolver<'_> {
    pub fn call(
        &mut self,
        name: &Name,
        arguments: &[Expr],
        generator: Option<&Generator>,
        span: Span,
    ) -> Resolved {
        let text = name.text.as_str();
        let arity = |wanted: usize| match generator {
            Some(_) => Err(Diagnostic::at(span, format!("`{text}` takes no generator"))
                .with_hint(format!("write `sum({text}(...) for ...)`"))),
            None if arguments.len() == wanted => Ok(()),
            None => Err(Diagnostic::at(
                span,
                format!("`{text}` takes {}, not {}", counted(wanted, "argument"), arguments.len()),
            )
            .with_hint(format!("write `{text}({})`", ["a", "b", "c", "..."][..wanted.min(4)].join(", ")))),
        };
        if let Some(state) = generator.is_none().then(|| self.state_at(name, None, arguments, span)).flatten()
        {
            return state;
        }
        if let Some(&Symbol::Function(k)) = self.scope.get(text) {
            let function = self.scope.functions[k].clone();
            arity(function.parameters)?;
            self.size = self.size.saturating_add(function.size);
            self.expanded = self.expanded.saturating_add(function.size);
            let argument = |(k, argument)| match function.numeric.contains(&k) {
                true => self.number(argument),
                false => self.number_or_text(argument),
            };
            let arguments = arguments.iter().enumerate().map(argument).collect::<Checked<Vec<_>>>()?;
            let length = common_length([&function.body].into_iter().chain(&arguments))?;
            return Ok((TermKind::Call(k, arguments), length));
        }
        if self.defining == Some(text) {
            return Err(Diagnostic::at(name.span, format!("`{text}` calls itself")).with_hint(
                "an array may read its earlier elements: `let h[i in 1..n] = if i == 1 then 1 else 2*h[i-1]`",
            ));
        }
        if let Some(function) = Function::public().find(|function| function.name == text) {
            arity(function.arity())?;
            let arguments = self.arguments(arguments)?;
            return common_length(&arguments).map(|length| (TermKind::Builtin(function, arguments), length));
        }
        match (Reduction::ALL.iter().find(|entry| entry.1 == text), text) {
            (Some(&(reduction @ (Reduction::Min | Reduction::Max), ..)), _)
                if arguments.len() > 1 && generator.is_none() =>
            {
                let arguments = self.arguments(arguments)?;
                common_length(&arguments).map(|length| (TermKind::Extreme(reduction, arguments), length))
            }
            (Some(&(reduction, ..)), _) if arguments.len() == 1 => {
                self.reduce(reduction, name, arguments, generator)
            }
            (Some(_), _) => {
                Err(Diagnostic::at(span, format!("`{text}` takes one vector, or one term with a generator"))
                    .with_hint(format!("write `{text}(v)` or `{text}(x[i] for i in 1..n)`")))
            }
            (None, "voigt") => {
                arity(3)?;
                let parts =
                    [self.number(&arguments[0])?, self.number(&arguments[1])?, self.number(&arguments[2])?];
                common_length(&parts).map(|length| (TermKind::Voigt(Box::new(parts)), length))
            }
            (None, "interp") => arity(3).and_then(|()| self.interpolation(arguments)),
            (None, "date") => {
                arity(1).and_then(|()| Ok((TermKind::Number(super::text::date(&arguments[0])?), None)))
            }
            (None, "dot") => arity(2).and_then(|()| self.reduce(Reduction::Sum, name, arguments, None)),
            (None, "len" | "rows" | "cols") => arity(1).and_then(|()| self.extent(text, &arguments[0])),
            _ => Err(self.not_a_function(name)),
        }
    }

    fn arguments(&mut self, arguments: &[Expr]) -> Checked<Vec<Term>> {
        arguments.iter().map(|argument| self.number(argument)).collect()
    }

    fn interpolation(&mut self, arguments: &[Expr]) -> Resolved {
        let at = self.number(&arguments[0])?;
        let points =
            self.without_locals(|this| Ok([this.number(&arguments[1])?, this.number(&arguments[2])?]))?;
        if let Some(single) = points.iter().find(|term| term.length.is_none()) {
            return Err(Diagnostic::at(single.span, "`interp` needs a whole vector here")
                .with_hint("write `interp(x, d.time, d.level)`"));
        }
        let length = common_length(&points).map(|_| at.length)?;
        Ok((TermKind::Interpolate(Box::new(at), Box::new(points)), length))
    }

    /// The body is the product of `factors`.
    fn reduce(
        &mut self,
        reduction: Reduction,
        name: &Name,
        factors: &[Expr],
        generator: Option<&Generator>,
    ) -> Resolved {
        let depth = self.locals.len();
        let reads = self.reads.len();
        let size = self.size;
        let generator = generator.map(|generator| self.generator(generator)).transpose()?;
        let body = match (&generator, factors) {
            (Some(_), _) => self.scalar(&factors[0], "the body of a reduction with a generator")?,
            (None, [a, b]) => {
                let (a, b) = (self.number(a)?, self.number(b)?);
                let span = a.span.to(b.span);
                let length = common_length([&a, &b])?;
                Term { kind: TermKind::Operations(Box::new(a), vec![(Operator::Multiply, b)]), span, length }
            }
            (None, _) => self.number(&factors[0])?,
        };
        if generator.is_none() && body.length.is_none() {
            return Err(Diagnostic::at(
                body.span,
                format!("`{}` needs a vector or a generator, but this is a single value", name.text),
            )
            .with_hint("add `for i in 1..n`, or drop the index to use the whole vector"));
        }
        self.locals.truncate(depth);
        let mut free: Vec<usize> = self.reads.drain(reads..).filter(|&local| local < depth).collect();
        free.sort_unstable();
        free.dedup();
        self.reads.extend(&free);
        Ok((
            TermKind::Reduce(Box::new(Reduce { reduction, generator, body, free, size: self.size - size })),
            None,
        ))
    }

    fn extent(&mut self, function: &str, argument: &Expr) -> Resolved {
        let global = argument
            .as_name()
            .filter(|name| !self.locals.contains(&name.text))
            .and_then(|name| self.scope.get(&name.text));
        let shape = match global {
            Some(Symbol::Table(named)) => vec![named.table.rows, named.table.columns.len()],
            Some(Symbol::Param(array) | Symbol::Unknown(array) | Symbol::Let(array)) => {
                array.axes.iter().map(|axis| axis.len).collect()
            }
            _ => self.number_or_text(argument)?.length.into_iter().collect(),
        };
        match (function, &shape[..]) {
            ("len", &[count]) | ("rows", &[count, _]) | ("cols", &[_, count]) => {
                Ok((TermKind::Number(count as f64), None))
            }
            _ => Err(Diagnostic::at(argument.span, format!("`{function}` cannot measure this"))
                .with_hint("`len` takes a vector; `rows` and `cols` take a table or a matrix")),
        }
    }

    fn not_a_function(&self, name: &Name) -> Diagnostic {
        let text = name.text.as_str();
        let error = Diagnostic::at(name.span, format!("`{text}` is not a function"));
        let known = self.locals.iter().any(|local| local == text) || ["pi", "π"].contains(&text);
        match (self.scope.get(text), text) {
            (Some(Symbol::Param(array) | Symbol::Unknown(array) | Symbol::Let(array)), _)
                if !array.axes.is_empty() =>
            {
                error.with_hint(format!("index it with square brackets: `{text}[i]`"))
            }
            (symbol, _) if symbol.is_some() || known => {
                error.with_hint(format!("there is no implicit product: write `{text}*(...)`"))
            }
            _ if self.scope.is_declared_later(text) => self.undeclared(name),
            _ if habits::for_function(text).is_some() => {
                error.with_hint(habits::for_function(text).unwrap_or_default())
            }
            _ => {
                let own = self
                    .scope
                    .symbols()
                    .filter(|(_, symbol)| matches!(symbol, Symbol::Function(_)))
                    .map(|(name, _)| name);
                let names: Vec<&str> = own.chain(builtin_names().map(|name| -> &str { name })).collect();
                error.suggesting(
                    &text.replace("arc", "a"),
                    names,
                    format!("define it first: `let {text}(t) = ...`"),
                )
            }
        }
    }
}
