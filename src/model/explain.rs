//! Names for unknowns, rows and faults, in the model's own words.

use std::sync::Arc;

use super::compiled::Compiled;
use super::definition::{Definition, Index, RowGroup};
use super::resolve::array::Axis;
use super::resolve::scope::Symbol;
use crate::autodiff::{Data, Failure, Fault, OdeSystem, Origin};

impl Definition {
    /// `x` or `u[2, 3]`.
    pub fn unknown_name(&self, k: usize) -> String {
        let unknown = &self.unknowns[self.unknowns.partition_point(|unknown| unknown.range.end <= k)];
        Axis::label(&unknown.axes, &unknown.name, k - unknown.range.start)
    }

    /// The statement's label or, without one, its line.
    pub fn group_name(&self, group: &RowGroup) -> String {
        group.label.clone().unwrap_or_else(|| format!("line {}", self.source.line(group.span)))
    }

    /// `heat (i = 3)` or `line 7 (i = 3)`.
    pub fn row_name(&self, row: usize) -> String {
        let group = &self.groups[self.groups.partition_point(|group| group.first + group.rows <= row)];
        indexed(self.group_name(group), &group.indices, row - group.first)
    }

    /// Likewise for a row of the constraints.
    pub fn constraint_name(&self, row: usize) -> String {
        let group = &self.constraints[self.constraints.partition_point(|group| group.range().end <= row)];
        let name = group.label.clone().unwrap_or_else(|| format!("line {}", self.source.line(group.span)));
        indexed(name, &group.indices, row - group.first)
    }
}

impl Definition {
    fn explain_integration(&self, system: &Arc<OdeSystem>, Failure { state, time, why }: &Failure) -> String {
        let states = self.scope.symbols().filter_map(|(_, symbol)| match symbol {
            Symbol::State(own) if Arc::ptr_eq(&own.system, system) => Some(&own.numbers),
            _ => None,
        });
        let name = states.flat_map(|own| (0..own.len()).map(move |k| (own, k))).nth(*state);
        let name = name.map_or(String::new(), |(own, k)| Axis::label(&own.axes, &own.name, k));
        format!("the state `{name}` {why} at time {}", *time as f32)
    }

    /// Whether a fit's model differs from row to row.
    pub fn has_varying_model(&self, group: &RowGroup) -> bool {
        self.builder.graph.varies(group.value)
    }
}

fn indexed(name: String, indices: &[Index], row: usize) -> String {
    let index = |index: &Index| match index.name.as_str() {
        "" => format!("row {}", index.text(row)),
        name => format!("{name} = {}", index.text(row)),
    };
    match indices.iter().map(index).collect::<Vec<_>>().join(", ") {
        indices if indices.is_empty() => name,
        indices => format!("{name} ({indices})"),
    }
}

impl Compiled {
    /// The operation, its line, its operands and its data row, as a clause.
    pub fn explain(&self, fault: &Fault) -> String {
        let Definition { source, scope, builder, .. } = &*self.definition;
        if let Some((system, failure)) = &fault.integration {
            return self.definition.explain_integration(system, failure);
        }
        let span = builder.spans.get(fault.node.index()).copied().unwrap_or_default();
        let operation = format!("`{}` on line {}", source.quote(span), source.line(span));
        let number = |value: &f64| {
            if *value == 0.0 || (1e-4..1e6).contains(&value.abs()) {
                format!("{}", *value as f32)
            } else {
                format!("{value:.6e}")
            }
        };
        let operands = fault.operands.iter().map(number).collect::<Vec<_>>().join(" and ");
        let mut clause = match (fault.value.is_finite(), operands.is_empty()) {
            (true, _) => format!("{operation} has no finite slope at {operands}"),
            (false, true) => format!("{operation} holds a constant that is {}", fault.value),
            (false, false) => format!("{operation} gives {} from {operands}", fault.value),
        };
        let cell = |(data, at): &(Data, usize)| {
            scope.symbols().find_map(|(name, symbol)| match symbol {
                Symbol::Table(named) if Arc::ptr_eq(&named.table.values, &data.0) && *at < data.0.len() => {
                    Some(format!("{} of {}", named.table.describe_row(at % named.table.rows), named.path))
                }
                Symbol::Param(array)
                    if matches!(&array.origin, Origin::Constants(own) if own.data(&self.inputs) == data)
                        && (array.offset..array.offset + array.len()).contains(at) =>
                {
                    Some(format!("`{}`", Axis::label(&array.axes, name, at - array.offset)))
                }
                _ => None,
            })
        };
        let row = fault.residual.filter(|_| fault.row.is_some()).map(|row| self.definition.row_name(row));
        if let Some(place) =
            fault.cells.iter().find_map(cell).or(row).or(fault.row.map(|row| format!("row {}", row + 1)))
        {
            clause += &format!(", at {place}");
        }
        clause
    }
}
