//! `equation`, `residual` and `fit` statements, each to a group of residuals.

use std::sync::Arc;

use super::compiler::{Compiler, refuse_repeat};
use super::loss::Loss;
use crate::autodiff::{Binary, Constants, Data};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::model::definition::{Display, Index, Kind, RowGroup, RowTerms};
use crate::model::lower::column::{Column, Constant, Value};
use crate::model::lower::expression::Lowering;
use crate::model::lower::frame::{Frame, Selection};
use crate::model::resolve::array::Gap;
use crate::model::resolve::keys::Spelling;
use crate::model::resolve::names::{Resolver, common_length};
use crate::model::resolve::term::Generator;
use crate::syntax::ast::{self, Expr, RowsKind, Statement};
use crate::wording::counted;

/// What follows `with`.
#[derive(Default)]
struct RowSettings<'a> {
    sigma: Option<&'a Expr>,
    loss: Option<Loss>,
    reweight: Option<bool>,
    x: Option<&'a Expr>,
    labels: [Option<String>; 2],
    logarithmic: [Option<bool>; 2],
}

const SETTINGS: [&str; 8] = ["sigma", "loss", "reweight", "x", "x_label", "y_label", "x_scale", "y_scale"];

/// Whether a setting's value is the first of its two words.
fn is_first_of(words: [&str; 2], ast::Setting { name, value }: &ast::Setting) -> Checked<bool> {
    let word = value.as_text().filter(|word| words.contains(word)).ok_or_else(|| {
        Diagnostic::at(value.span, format!("this is no value for `{}`", name.text))
            .with_hint(format!("write \"{}\" or \"{}\"", words[0], words[1]))
    })?;
    Ok(word == words[0])
}

impl Compiler<'_> {
    pub(super) fn add_rows(&mut self, statement: &Statement, written: &ast::RowStatement) -> Checked<()> {
        let span = statement.span;
        let is_equation = written.kind == RowsKind::Equation;
        self.become_kind(if is_equation { Kind::System } else { Kind::LeastSquares }, statement.keyword)?;
        let settings = self.row_settings(&written.settings)?;
        let terms = Arc::new(self.resolve(span, |resolver| row_terms(resolver, written, &settings))?);
        let (mut rows, dropped) = self.rows_of(&terms, span)?;
        let mut group = self.lower_rows(&terms, written, &settings, &rows, span)?;
        let gaps = rows.frame.gaps.take();
        if let Some(gap) = dropped.as_ref().map(|(gap, _)| gap).or(gaps.values().next()) {
            if is_equation {
                return Err(gap.error());
            }
            let left_out = gaps.len() + dropped.as_ref().map_or(0, |&(_, count)| count);
            let verb = if left_out == 1 { "is" } else { "are" };
            self.model.builder.warn(format!(
                "{} {verb} left out of the statement on line {} for missing cells; {}",
                counted(left_out, "row"),
                self.model.source.line(span),
                gap.error().message
            ));
            rows = Selection::all(rows.frame.filtered(|row| !gaps.contains_key(&row)));
            group = self.lower_rows(&terms, written, &settings, &rows, span)?;
            group.left_out = gaps.into_keys().collect();
        }
        terms.display.x.iter().try_for_each(|x| self.lowering().constant(x, &rows, "`x`").map(drop))?;
        self.model.builder.memory += 16 * group.rows;
        self.model.builder.afford_rows((group.first + group.rows) as f64, span)?;
        self.model.groups.push(group);
        Ok(())
    }

    /// The statement's rows; and how many its generator dropped because `where` read a missing cell, with the first.
    pub(in crate::model) fn rows_of(
        &mut self,
        terms: &RowTerms,
        span: Span,
    ) -> Checked<(Selection, Option<(Gap, usize)>)> {
        let mut rows = self.lowering().expand(&terms.generator, &Selection::root())?;
        let root = Frame::root();
        let dropped = rows.frame.path(&root).into_iter().find_map(|(frame, _)| {
            let gaps = frame.gaps.borrow();
            gaps.values().next().map(|gap| (gap.clone(), gaps.len() * terms.length.unwrap_or(1)))
        });
        if let Some(length) = terms.length {
            self.model.builder.afford_rows(rows.frame.rows as f64 * length as f64, span)?;
            self.warn_of_repeated_rows(&terms.generator, length, span)?;
            rows = Selection::all(rows.frame.over_elements(length));
        }
        if let Some(mask) = &terms.mask {
            // Rows whose cell is missing stay for now, marked, to be counted with the others that are left out.
            let keep = self.lowering().fixed(mask, &rows, "a `where`")?.to_vec(rows.frame.rows);
            let gaps = rows.frame.gaps.take();
            rows = Selection::all(rows.frame.filtered(|row| keep[row] != 0.0 || gaps.contains_key(&row)));
            self.lowering().fixed(mask, &rows, "a `where`")?;
        }
        Ok((rows, dropped))
    }

    /// A whole column beside a `for` over its table's rows is legal, but nearly always a lost index.
    fn warn_of_repeated_rows(&mut self, generator: &Generator, length: usize, span: Span) -> Checked<()> {
        let [(index, domain)] = &generator.ranges[..] else { return Ok(()) };
        let range = self.lowering().fixed_axis(domain, &Selection::root())?;
        let table = self.model.scope.tables().find(|named| named.table.rows == length && length > 1);
        if let Some(named) = table.filter(|_| range.is_some_and(|range| range.last() == length as i64)) {
            self.model.builder.warn(format!(
                "line {} has a whole vector of {length} inside `for {index}`, so it makes {length} rows for every `{index}`; \
                 index each column, as in `{}.y[{index}]`, or use `where` without `for`",
                self.model.source.line(span), named.name
            ));
        }
        Ok(())
    }

    fn row_settings<'a>(&mut self, settings: &'a [ast::Setting]) -> Checked<RowSettings<'a>> {
        let mut given = RowSettings::default();
        for (k, setting @ ast::Setting { name, value }) in settings.iter().enumerate() {
            let axis = usize::from(name.text.starts_with('y'));
            match name.text.as_str() {
                "sigma" => given.sigma = Some(value),
                "loss" => given.loss = Some(self.loss(value)?),
                "reweight" => given.reweight = Some(is_first_of(["yes", "no"], setting)?),
                "x" => given.x = Some(value),
                "x_scale" | "y_scale" => {
                    given.logarithmic[axis] = Some(is_first_of(["log", "linear"], setting)?)
                }
                "x_label" | "y_label" => {
                    let error = || {
                        Diagnostic::at(value.span, "a label is a text").with_hint("put it in double quotes")
                    };
                    given.labels[axis] = Some(value.as_text().ok_or_else(error)?.into());
                }
                other => {
                    let error = Diagnostic::at(name.span, format!("there is no setting `{other}`"));
                    let hint = match other {
                        "weight" | "weights" => {
                            "give each row's standard deviation as `sigma`, which divides its residual"
                        }
                        "absolute_sigma" => "write `option absolute_sigma = true`, on a line of its own",
                        _ => {
                            "the settings are `sigma`, `loss`, `reweight`, `x`, `x_label`, `y_label`, `x_scale` and `y_scale`"
                        }
                    };
                    return Err(error.suggesting(other, SETTINGS, hint));
                }
            }
            refuse_repeat(&settings[..k], name)?;
        }
        Ok(given)
    }

    fn lower_rows(
        &mut self,
        terms: &Arc<RowTerms>,
        written: &ast::RowStatement,
        settings: &RowSettings,
        rows: &Selection,
        span: Span,
    ) -> Checked<RowGroup> {
        let first = self.model.row_count();
        let is_fit = written.kind == RowsKind::Fit;
        let mut lowering = self.lowering();
        let counts = rows.counts();
        let value = lowering.lower(&terms.value, rows)?;
        let target = terms.target.as_ref().map_or(Ok(0.0.into()), |target| lowering.lower(target, rows))?;
        let sides = [&value, &target].map(|side| Value::Node(lowering.node(side)));
        let mut residual = lowering.binary(Binary::Subtract, &sides[0], &sides[1], counts);
        let (mut sigma, mut reweighted, loss) = (Value::from(1.0), None, settings.loss.as_ref());
        if let Some(term) = &terms.sigma {
            sigma = lowering.lower(term, rows)?;
            sigma
                .as_constant()
                .map_or(Ok(()), |sigma| check_sigma(&mut lowering, sigma, &rows.frame, term.span))?;
            match (&sigma, settings.reweight) {
                (Value::Node(node), Some(true)) => {
                    let input = lowering.builder.inputs.add(Data(Arc::new(vec![1.0; rows.frame.rows.max(1)])));
                    reweighted = Some((input, *node));
                    sigma = lowering.builder.inputs.read(&Constants::Input(input), rows.frame.each_row()).into();
                }
                (Value::Node(_), None) if is_fit => lowering.builder.warn(format!(
                    "the `sigma` on line {} depends on unknowns, so the fit is biased towards making it large; \
                     add `reweight = \"yes\"` to hold it fixed within each step",
                    lowering.source.line(span)
                )),
                _ => {}
            }
            residual = lowering.binary(Binary::Divide, &residual, &sigma, counts);
        }
        let observed = target.as_constant().zip(sigma.as_constant()).filter(|_| is_fit);
        let observed =
            observed.map(|(target, sigma)| [target, sigma].map(|side| lowering.builder.inputs.keep(side)));
        let [value, target] = sides;
        let robust = loss.map_or(residual.clone(), |loss| loss.apply(&mut lowering, &residual, counts));
        let [value, target, residual, robust] =
            [value, target, residual, robust].map(|value| lowering.node(&value));
        lowering.made_by(span)?;
        Ok(RowGroup {
            is_fit,
            loss: loss.map(|loss| (loss.rho, lowering.builder.inputs.keep(&loss.scale))),
            reweighted,
            label: written.label.as_ref().map(|label| label.text.clone()),
            rows: rows.frame.rows,
            terms: terms.clone(),
            indices: indices(&mut lowering, &terms.generator, rows),
            span,
            first,
            value,
            target,
            residual,
            robust,
            left_out: Vec::new(),
            observed,
        })
    }
}

fn check_sigma(lowering: &mut Lowering, sigma: &Constant, frame: &Frame, span: Span) -> Checked<()> {
    let (rows, gaps) = (frame.rows, frame.gaps.borrow());
    // With gaps, the statement is lowered again without their rows.
    if gaps.is_empty() {
        lowering
            .builder
            .inputs
            .require(sigma, move |sigma| sigma.to_vec(rows).iter().all(|&sigma| sigma > 0.0));
    }
    let is_bad = |&(row, sigma): &(usize, f64)| (sigma <= 0.0 || sigma.is_nan()) && !gaps.contains_key(&row);
    match sigma.column.to_vec(rows).into_iter().enumerate().find(is_bad) {
        Some((row, sigma)) => {
            Err(Diagnostic::at(span, format!("`sigma` must be positive, but is {sigma} on row {}", row + 1))
                .with_hint("leave such rows out with `where`, or give it a floor with `max`"))
        }
        None => Ok(()),
    }
}

pub(super) fn indices(lowering: &mut Lowering, generator: &Generator, rows: &Selection) -> Vec<Index> {
    let (frame, mut indices) = (&rows.frame, Vec::new());
    for (local, (name, domain)) in generator.ranges.iter().enumerate() {
        if let Some(Value::Constant(index)) =
            frame.binder(local).map(|(binder, value)| lowering.spread(value, binder, frame))
        {
            indices.push(Index { name: name.clone(), values: index.column, spelling: domain.spelling() });
        }
    }
    let from_one = |element| Column::binary(Binary::Add, element, &Column::Scalar(1.0), rows.counts());
    indices.extend(frame.element.iter().map(|element| Index {
        name: String::new(),
        values: from_one(element),
        spelling: Spelling::Number,
    }));
    indices
}

pub(super) fn mask_or_generator<'a>(
    resolver: &mut Resolver,
    written: Option<&'a ast::Generator>,
) -> Checked<(Option<&'a Expr>, Generator)> {
    Ok(match written {
        Some(ast::Generator { ranges, filter }) if ranges.is_empty() => {
            (filter.as_ref(), Generator::default())
        }
        Some(generator) => (None, resolver.generator(generator)?),
        None => (None, Generator::default()),
    })
}

fn row_terms(
    resolver: &mut Resolver,
    written: &ast::RowStatement,
    settings: &RowSettings,
) -> Checked<RowTerms> {
    let (mask, generator) = mask_or_generator(resolver, written.generator.as_ref())?;
    let mut optional = |expr: Option<&Expr>| expr.map(|expr| resolver.number(expr)).transpose();
    // In the order written, so that the first mistake is the one reported.
    let observed = optional(written.target.as_ref().filter(|_| written.kind == RowsKind::Fit))?;
    let value = resolver.number(&written.value)?;
    let mut optional = |expr: Option<&Expr>| expr.map(|expr| resolver.number(expr)).transpose();
    let target = if observed.is_some() { observed } else { optional(written.target.as_ref())? };
    let sigma = optional(settings.sigma)?;
    let x = settings.x.map(|x| resolver.number_or_text(x)).transpose()?;
    let mask = mask.map(|mask| resolver.condition(mask)).transpose()?;
    let length = common_length([&value].into_iter().chain(&target).chain(&sigma).chain(&mask))?;
    if let Some(x) = x.as_ref().filter(|x| x.length.is_some() && x.length != length) {
        return Err(Diagnostic::at(x.span, "`x` must have a value for each row")
            .with_hint("index it as the data is indexed"));
    }
    let display = Display { x, labels: settings.labels.clone(), logarithmic: settings.logarithmic };
    Ok(RowTerms { generator, value, target, sigma, mask, length, display })
}
