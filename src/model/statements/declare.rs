//! `param`, `let` and `option`, and the axes of any array that is declared.

use std::sync::Arc;

use super::compiler::Compiler;
use crate::autodiff::{Constants, Data, Origin};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::model::definition::Setting;
use crate::model::lower::column::{Column, Constant, Value};
use crate::model::lower::expression::Lowering;
use crate::model::lower::frame::{Frame, Link, Selection};
use crate::model::lower::lookup::recurrence_in_reduction;
use crate::model::overrides::{GivenArray, overriding};
use crate::model::resolve::array::{Array, Axis};
use crate::model::resolve::names::Resolver;
use crate::model::resolve::scope::Symbol;
use crate::model::resolve::term::{Term, TermKind, UserFunction, recurse};
use crate::syntax::ast::{self, Expr, ExprKind};
use crate::syntax::lexical::tokens;

/// A `let` up to this size is cheaper to compute where it is used than to store.
const LARGEST_INLINE_SCALAR: usize = 32;
const LARGEST_INLINE_ARRAY: usize = 300;

/// The elements of an array that is being declared, as rows with its indices in scope.
pub(super) struct Elements<'a> {
    ranges: &'a [ast::Range],
    pub axes: Vec<Axis>,
    pub rows: Selection,
}

impl Compiler<'_> {
    /// The declared axes or, without any, those of `value`. `limit` sees the number of elements first.
    pub(super) fn elements<'a>(
        &mut self,
        ranges: &'a [ast::Range],
        value: Option<&Expr>,
        span: Span,
        limit: impl Fn(&Self, f64) -> Checked<()>,
    ) -> Checked<Elements<'a>> {
        let mut axes = Vec::new();
        for range in ranges {
            let domain = self.resolve(span, |resolver| resolver.domain(range))?;
            axes.extend(self.lowering().fixed_axis(&domain, &Selection::root())?);
        }
        if let (true, Some(value)) = (ranges.is_empty(), value) {
            axes = match literal_lengths(value) {
                lengths if lengths.is_empty() => {
                    let mut term = Resolver::new(&self.model.scope).number(value)?;
                    term.length
                        .map(|length| keyed_axis(&mut term).unwrap_or(Axis::from_one(length)))
                        .into_iter()
                        .collect()
                }
                lengths => lengths.into_iter().map(Axis::from_one).collect(),
            };
        }
        if axes.len() > 32 {
            return Err(Diagnostic::at(span, "an array has at most 32 indices")
                .with_hint("number some of them jointly"));
        }
        limit(self, axes.iter().map(|axis| axis.len.max(1) as f64).product())?;
        let mut rows = Selection::root();
        for axis in &axes {
            rows = self.lowering().repeat(axis, &rows, span)?;
        }
        if let [axis] = &axes[..] {
            let element = Some(Column::counter(0, &[axis.len]));
            rows = Selection::all(Frame { element, ..rows.frame.child(Link::Same) });
        }
        Ok(Elements { ranges, axes, rows })
    }

    /// An expression for every element of an array, which it may read under the name `own`.
    fn resolve_over(&mut self, elements: &Elements, expr: &Expr, own: Option<&str>) -> Checked<Term> {
        let term = self.resolve(expr.span, |resolver| {
            resolver.recurring =
                own.map(|name| Array::new(name, elements.axes.clone(), Origin::Earlier, 0).into());
            (0..elements.axes.len()).try_for_each(|k| {
                let labels = elements.axes[k].keys.as_ref().and_then(|keys| keys.spelling.labels());
                resolver.bind(elements.ranges.get(k).and_then(|range| range.index.as_ref()), k, labels)
            })?;
            resolver.number(expr)
        })?;
        match (term.length, &elements.axes[..]) {
            (None, _) => Ok(term),
            (Some(length), [axis]) if length == axis.len => Ok(term),
            (Some(length), _) => Err(misfit(expr.span, &[length], &elements.axes)),
        }
    }

    /// A constant for every element of an array, from a formula or from nested lists.
    pub(super) fn constants(&mut self, elements: &Elements, expr: &Expr, what: &str) -> Checked<Constant> {
        let lengths = literal_lengths(expr);
        if lengths.is_empty() {
            let term = self.resolve_over(elements, expr, None)?;
            let column = self.lowering().constant(&term, &elements.rows, what)?;
            return elements.rows.frame.refuse_gaps().map(|()| column);
        }
        if !lengths.iter().eq(elements.axes.iter().map(|axis| &axis.len)) {
            return Err(misfit(expr.span, &lengths, &elements.axes));
        }
        let mut level = vec![expr];
        for &length in &lengths {
            let items = level.into_iter().map(|expr| match &expr.kind {
                ExprKind::Array(items) if items.len() == length => Ok(items),
                _ => Err(Diagnostic::at(
                    expr.span,
                    format!("this should be a list of {length}, like the first"),
                )
                .with_hint("every row of an array has the same length")),
            });
            level = items.collect::<Checked<Vec<_>>>()?.into_iter().flatten().collect();
        }
        let items: Vec<_> =
            level.into_iter().map(|item| self.scalar(item, "an item of an array")).collect::<Checked<_>>()?;
        Ok(self.lowering().gather(&items, elements.rows.counts()))
    }

    fn constant_array(&mut self, name: &str, elements: &Elements, constant: &Constant) -> Array {
        self.model.builder.memory += 8 * elements.rows.frame.rows;
        self.lowering().constant_array(name, elements.axes.clone(), constant)
    }

    pub(super) fn declare_param(&mut self, definition: &ast::Definition) -> Checked<()> {
        let ast::Definition { name, axes, parameters, value, span } = definition;
        self.model.scope.check_free(name, &self.model.source)?;
        if !parameters.is_empty() {
            return Err(Diagnostic::at(name.span, "a `param` takes no arguments")
                .with_hint("define a function with `let`, or an array with `[i in 1..n]`"));
        }
        if let Some(given) = overriding(&self.overrides.arrays, &name.text) {
            return self.declare_given_array(name, axes, given);
        }
        let elements = self.elements(axes, Some(value), *span, |_, _| Ok(()))?;
        let written = self.constants(&elements, value, "a `param`")?;
        let array = if elements.axes.is_empty() {
            let given =
                overriding(&self.overrides.params, &name.text).map(|&value| Column::Scalar(value).into());
            let (input, _) = self.model.builder.inputs.store(&given.unwrap_or(written));
            Array::new(&name.text, Vec::new(), Origin::Constants(input), 0)
        } else {
            self.constant_array(&name.text, &elements, &written)
        };
        self.model.scope.declare(name, Symbol::Param(Arc::new(array)));
        Ok(())
    }

    /// With the declared ranges, if there are any.
    fn declare_given_array(
        &mut self,
        name: &ast::Name,
        ranges: &[ast::Range],
        (shape, values): &GivenArray,
    ) -> Checked<()> {
        let axes = match ranges {
            [] => shape.iter().map(|&len| Axis::from_one(len)).collect(),
            _ => self.elements(ranges, None, name.span, |_, _| Ok(()))?.axes,
        };
        let len = shape.iter().try_fold(1, |len: usize, &own| len.checked_mul(own));
        if !shape.iter().eq(axes.iter().map(|axis| &axis.len))
            || len != Some(values.len())
            || values.is_empty()
        {
            return Err(misfit(name.span, shape, &axes)
                .with_hint("give an array of the declared shape, with at least one element"));
        }
        let array =
            Array::new(&name.text, axes, Origin::Constants(Constants::Fixed(Data(values.clone()))), 0);
        self.model.scope.declare(name, Symbol::Param(array.into()));
        Ok(())
    }

    /// Declares the params and tables that are given, and that the text names without declaring them.
    pub fn declare_overrides(&mut self) -> Checked<()> {
        let overrides = self.overrides;
        let first_use = |this: &Self, name: &String| {
            let is_open = !this.model.scope.is_declared_later(name) && this.model.scope.get(name).is_none();
            let token =
                is_open.then(|| tokens(&this.model.source.text).find(|token| token.text == name))??;
            Some(ast::Name { text: name.clone(), span: token.span })
        };
        for name in
            overrides.tables.iter().map(|(name, _)| name).chain(overrides.paths.iter().map(|(name, _)| name))
        {
            first_use(self, name).map_or(Ok(()), |name| self.declare_table(&name, &name, &[]))?;
        }
        for (name, given) in overrides.arrays.iter().rev() {
            first_use(self, name).map_or(Ok(()), |name| self.declare_given_array(&name, &[], given))?;
        }
        for (name, value) in &overrides.params {
            let Some(name) = first_use(self, name) else { continue };
            let value = Expr { kind: ExprKind::Number(*value), span: name.span };
            self.declare_param(&ast::Definition {
                span: name.span,
                name,
                axes: Vec::new(),
                parameters: Vec::new(),
                value,
            })?;
        }
        Ok(())
    }

    pub(super) fn declare_let(&mut self, definition: &ast::Definition) -> Checked<()> {
        let ast::Definition { name, axes, parameters, value, span } = definition;
        self.model.scope.check_free(name, &self.model.source)?;
        let symbol = if parameters.is_empty() {
            Symbol::Let(Arc::new(self.named_array(&name.text, axes, value, *span)?))
        } else {
            let mut resolver = Resolver {
                defining: Some(&name.text),
                parameters: parameters.len(),
                ..Resolver::new(&self.model.scope)
            };
            parameters
                .iter()
                .enumerate()
                .try_for_each(|(k, parameter)| resolver.bind(Some(parameter), k, None))?;
            let function = UserFunction {
                parameters: parameters.len(),
                body: resolver.number(value)?,
                numeric: (0..parameters.len()).filter(|k| resolver.numeric_locals.contains(k)).collect(),
                size: resolver.size,
            };
            self.model.builder.columns_read.extend(resolver.columns_read);
            resolver.warnings.into_iter().for_each(|warning| self.model.builder.warn(warning));
            self.model.scope.functions.push(Arc::new(function));
            Symbol::Function(self.model.scope.functions.len() - 1)
        };
        self.model.scope.declare(name, symbol);
        Ok(())
    }

    fn named_array(&mut self, name: &str, axes: &[ast::Range], value: &Expr, span: Span) -> Checked<Array> {
        let elements = self.elements(axes, Some(value), span, |_, _| Ok(()))?;
        if !literal_lengths(value).is_empty() {
            return self
                .constants(&elements, value, "an item of an array")
                .map(|column| self.constant_array(name, &elements, &column));
        }
        let text = &self.model.source.text[value.span.range()];
        let names_itself = !axes.is_empty() && tokens(text).any(|token| token.text == name);
        let term = self.resolve_over(&elements, value, names_itself.then_some(name))?;
        let value = Lowering { is_stepped: names_itself, ..self.lowering() }.lower(&term, &elements.rows)?;
        if elements.axes.is_empty() {
            elements.rows.frame.refuse_gaps()?;
        }
        let array = match value {
            Value::Constant(column) => self.constant_array(name, &elements, &column),
            Value::Node(id) if names_itself && self.model.builder.graph.reads_earlier(id) => {
                // A missing cell would spoil all that follows it.
                elements.rows.frame.refuse_gaps()?;
                let origin = self.model.builder.graph.recur(id, elements.rows.frame.rows);
                Array::new(
                    name,
                    elements.axes.clone(),
                    origin.ok_or_else(|| recurrence_in_reduction(name, span))?,
                    0,
                )
            }
            Value::Node(id) => {
                if elements.axes.len() == 1 {
                    self.model.scope.formulas.insert(name.into(), term.into());
                }
                let graph = &mut self.model.builder.graph;
                let rows = elements.rows.frame.rows;
                let largest =
                    if elements.axes.is_empty() { LARGEST_INLINE_SCALAR } else { LARGEST_INLINE_ARRAY };
                let whole = (graph.written_size(id) <= largest).then_some(id);
                Array { whole, ..Array::new(name, elements.axes.clone(), graph.store(id, rows), 0) }
            }
        };
        Ok(Array { gaps: elements.rows.frame.gaps.take(), ..array })
    }

    pub(super) fn add_option(&mut self, setting: &ast::Setting) -> Checked<()> {
        let is_number = |name: &ast::Name| {
            name.text == "inf"
                || matches!(self.model.scope.get(&name.text), Some(Symbol::Param(array)) if array.axes.is_empty())
        };
        let value = match (&setting.value.kind, setting.value.as_name()) {
            (ExprKind::Text(text), _) => Setting::Text(text.clone()),
            (_, Some(name)) if !is_number(name) => Setting::Text(name.text.clone()),
            _ => Setting::Number(self.number(&setting.value, "an option")?),
        };
        self.model.options.push((setting.name.clone(), value));
        Ok(())
    }
}

/// The keys of a whole array that a vector is computed from, element by element.
fn keyed_axis(term: &mut Term) -> Option<Axis> {
    match &term.kind {
        TermKind::Element(array, indices) => {
            let (_, sliced) = indices.iter().zip(&array.axes).find(|(index, _)| index.is_none())?;
            sliced.keys.is_some().then(|| sliced.clone())
        }
        _ if term.length.is_none() => None,
        _ => term.operands_mut().into_iter().find_map(|operand| recurse(|| keyed_axis(operand))),
    }
}

/// The lengths of nested lists, going by the first of each; none for any other expression.
fn literal_lengths(expr: &Expr) -> Vec<usize> {
    let items =
        |expr| if let &Expr { kind: ExprKind::Array(ref items), .. } = expr { Some(items) } else { None };
    std::iter::successors(items(expr), |list| items(&list[0])).map(Vec::len).collect()
}

fn misfit(span: Span, lengths: &[usize], axes: &[Axis]) -> Diagnostic {
    let sizes = |lengths: &[usize]| lengths.iter().map(usize::to_string).collect::<Vec<_>>().join(" by ");
    let declared = if axes.is_empty() {
        "1".into()
    } else {
        sizes(&axes.iter().map(|axis| axis.len).collect::<Vec<_>>())
    };
    Diagnostic::at(span, format!("this has {} elements, but there is room for {declared}", sizes(lengths)))
        .with_hint("make the sizes agree, or index it, as in `t[i]`")
}
