//! The rows that an expression is computed over. Each range of a generator, each `where` and each
//! element-wise loop makes a new frame whose rows descend from those of its parent.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use super::column::{Column, Value};
use crate::autodiff::{Grid, Place};
use crate::diagnostic::Diagnostic;
use crate::model::resolve::array::{Gap, Gaps};

/// How a frame's rows descend from its parent's.
#[derive(Clone)]
pub enum Link {
    /// The same rows, with other names in scope.
    Same,
    /// Each becomes this many.
    Repeat(usize),
    /// The parent's row for each row, never decreasing.
    Map(Arc<Vec<u32>>),
}

impl Link {
    pub fn place(&self, place: &Place) -> Place {
        match (self, place) {
            (Self::Same, _) => place.clone(),
            (Self::Repeat(count), Place::Grid(grid)) => Place::Grid(Grid {
                base: grid.base,
                axes: grid.axes.iter().copied().chain([(*count, 0)]).collect(),
            }),
            (Self::Repeat(count), Place::List(list)) => {
                Place::List(Arc::new(list.iter().flat_map(|&at| std::iter::repeat_n(at, *count)).collect()))
            }
            (Self::Map(parents), _) => {
                let list = place.to_list();
                Place::List(Arc::new(parents.iter().map(|&parent| list[parent as usize]).collect()))
            }
        }
    }

    pub fn column(&self, column: &Column) -> Column {
        match (self, column) {
            (Self::Same, _) | (_, Column::Scalar(_)) => column.clone(),
            (Self::Repeat(count), Column::Integers(grid)) => Column::Integers(Grid {
                base: grid.base,
                axes: grid.axes.iter().copied().chain([(*count, 0)]).collect(),
            }),
            (Self::Map(parents), Column::Integers(grid)) => {
                Column::Stored(column.to_data(grid.rows()).0, Place::List(parents.clone()))
            }
            (_, Column::Stored(data, place)) => Column::Stored(data.clone(), self.place(place)),
        }
    }

    pub fn parent_row(&self, row: usize) -> usize {
        match self {
            Self::Same => row,
            Self::Repeat(count) => row / count,
            Self::Map(parents) => parents[row] as usize,
        }
    }
}

pub struct Frame {
    /// The rows as nested counters, outermost first.
    pub counts: Vec<usize>,
    pub rows: usize,
    pub parent: Option<(Rc<Frame>, Link)>,
    /// The locals that this frame adds, and how many are in scope with them.
    pub locals: Vec<Value>,
    pub depth: usize,
    /// The position of the current element of vectors, from 0.
    pub element: Option<Column>,
    /// Shared by frames that have the same rows.
    pub gaps: Rc<RefCell<Gaps>>,
}

impl Frame {
    /// One row, with these locals in scope.
    pub fn single(locals: Vec<Value>) -> Self {
        Self {
            counts: Vec::new(),
            rows: 1,
            parent: None,
            depth: locals.len(),
            locals,
            element: None,
            gaps: Rc::default(),
        }
    }

    pub fn root() -> Rc<Self> {
        Rc::new(Self::single(Vec::new()))
    }

    pub fn child(self: &Rc<Self>, link: Link) -> Self {
        let (counts, gaps) = match &link {
            Link::Same => (self.counts.clone(), self.gaps.clone()),
            Link::Repeat(count) => (self.counts.iter().copied().chain([*count]).collect(), Rc::default()),
            Link::Map(parents) => (vec![parents.len()], Rc::default()),
        };
        let element = self.element.as_ref().filter(|_| matches!(link, Link::Same)).cloned();
        Self {
            rows: counts.iter().product(),
            counts,
            parent: Some((self.clone(), link)),
            locals: Vec::new(),
            depth: self.depth,
            element,
            gaps,
        }
    }

    pub fn binding(self, local: Value) -> Self {
        Self { locals: vec![local], depth: self.depth + 1, ..self }
    }

    /// Each row repeated for the elements of a vector.
    pub fn over_elements(self: &Rc<Self>, length: usize) -> Self {
        let frame = self.child(Link::Repeat(length));
        Self { element: Some(Column::counter(0, &frame.counts)), ..frame }
    }

    /// The rows that `keep` accepts.
    pub fn filtered(self: &Rc<Self>, keep: impl Fn(usize) -> bool) -> Self {
        let link =
            Link::Map(Arc::new((0..self.rows).filter(|&row| keep(row)).map(|row| row as u32).collect()));
        Self { element: self.element.as_ref().map(|element| link.column(element)), ..self.child(link) }
    }

    pub fn each_row(&self) -> Place {
        Place::Grid(Grid::counting(0, &self.counts))
    }

    /// This frame and its ancestors below `ancestor`, innermost first, each with the link to its parent.
    pub fn path<'a>(&'a self, ancestor: &'a Frame) -> Vec<(&'a Frame, &'a Link)> {
        let (mut path, mut frame) = (Vec::new(), self);
        while let Some((parent, link)) = frame.parent.as_ref().filter(|_| !std::ptr::eq(frame, ancestor)) {
            path.push((frame, link));
            frame = parent;
        }
        path
    }

    /// For each row, the row of `ancestor` that it descends from.
    pub fn owners(&self, ancestor: &Frame) -> Place {
        self.path(ancestor).iter().rev().fold(ancestor.each_row(), |place, (_, link)| link.place(&place))
    }

    /// The frame that binds a local, and its value there.
    pub fn binder(&self, local: usize) -> Option<(&Frame, &Value)> {
        let mut frame = self;
        while local < frame.depth - frame.locals.len() {
            frame = &frame.parent.as_ref()?.0;
        }
        Some((frame, frame.locals.get(local + frame.locals.len() - frame.depth)?))
    }

    pub fn mark(&self, row: usize, gap: &Gap) {
        self.gaps.borrow_mut().entry(row).or_insert_with(|| gap.clone());
    }

    /// Marks the rows of `ancestor` whose descendants on the way here rest on a missing cell.
    pub fn pass_gaps_to(&self, ancestor: &Frame) {
        for (frame, link) in self.path(ancestor).into_iter().filter(|(_, link)| !matches!(link, Link::Same)) {
            let Some((parent, _)) = &frame.parent else { continue };
            frame.gaps.borrow().iter().for_each(|(&row, gap)| parent.mark(link.parent_row(row), gap));
        }
    }

    /// For a use that cannot leave rows out.
    pub fn refuse_gaps(&self) -> Result<(), Diagnostic> {
        self.gaps.borrow().values().next().map_or(Ok(()), |gap| Err(gap.error()))
    }
}

/// A frame, and which of its rows count: the others lie in a branch that is not taken.
#[derive(Clone)]
pub struct Selection {
    pub frame: Rc<Frame>,
    pub active: Option<Rc<Vec<bool>>>,
}

impl Selection {
    pub fn all(frame: impl Into<Rc<Frame>>) -> Self {
        Self { frame: frame.into(), active: None }
    }

    pub fn root() -> Self {
        Self::all(Frame::root())
    }

    pub fn counts(&self) -> &[usize] {
        &self.frame.counts
    }

    pub fn is_active(&self, row: usize) -> bool {
        self.active.as_ref().is_none_or(|active| active[row])
    }

    /// The rows of a child frame that descend from active rows.
    pub fn descend(&self, child: Frame) -> Self {
        let active = match (&self.active, &child.parent) {
            (Some(active), Some((_, link @ (Link::Repeat(_) | Link::Map(_))))) => {
                Some(Rc::new((0..child.rows).map(|row| active[link.parent_row(row)]).collect()))
            }
            _ => self.active.clone(),
        };
        Self { frame: Rc::new(child), active }
    }

    /// The active rows on which `condition` is `wanted`; `None` if there are none.
    pub fn branch(&self, condition: &Column, wanted: bool) -> Option<Self> {
        if let Column::Scalar(condition) = condition {
            return ((*condition != 0.0) == wanted).then(|| self.clone());
        }
        let (data, first) = condition.to_data(self.frame.rows);
        let taken = data.0[first..][..self.frame.rows]
            .iter()
            .enumerate()
            .map(|(row, &truth)| (truth != 0.0) == wanted && self.is_active(row));
        let active: Vec<bool> = taken.collect();
        active.contains(&true).then(|| Self {
            frame: self.frame.clone(),
            active: active.contains(&false).then(|| Rc::new(active)),
        })
    }
}
