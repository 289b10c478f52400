//! Finds the shape of an arrow in a sparse pattern: many small blocks of unknowns that meet only through
//! a border of shared ones. Points and cameras have it, and so do many groups with common unknowns.

use std::ops::Range;

use super::pattern::Pattern;

/// The border is cut into tiles of this many unknowns, a vector register's worth. No block is larger.
pub const TILE: usize = 8;
/// The border's Schur complement is dense. Beyond this size a sparse factor is the safer choice.
const WIDEST_BORDER: usize = 2000;
/// Whole tiles may take this many times the operations that the entries in them need.
const MOST_PADDING: usize = 8;

pub struct Arrow {
    /// The shared unknowns, in order.
    pub border: Vec<u32>,
    /// The unknowns of each block.
    pub members: Pattern,
    /// The tiles of the border that each block meets.
    pub tiles: Pattern,
    /// A block's panel has a row for each member: one tile for the block itself, and then those that it meets.
    /// These are the places of the panels, counted in tiles.
    starts: Vec<usize>,
    /// For each element of the panels, its place among the matrix's values, or `u32::MAX`.
    pub sources: Vec<[u32; TILE]>,
    /// The entries within the border: their row and column there, and their place among the values.
    pub corner: Vec<[u32; 3]>,
    /// The multiplications of one factorisation.
    pub operations: usize,
}

/// Labels each unknown with its block, or with `None` in the border. The least coupled unknowns go first, and
/// each joins its neighbours' blocks unless that would make one too large.
fn label_blocks(lower: &Pattern) -> Option<Vec<Option<u32>>> {
    let n = lower.rows();
    let (upper, _) = lower.transposed(n);
    let mut order: Vec<usize> = (0..n).collect();
    order.sort_by_key(|&i| lower.row(i).len() + upper.row(i).len());
    let mut labels: Vec<Option<u32>> = vec![None; n];
    let mut sizes = vec![0; n];
    let (mut met, mut in_border) = (Vec::new(), 0);
    for i in order {
        let neighbours = || lower.row(i).iter().chain(upper.row(i));
        let mut size = 1;
        met.clear();
        for label in neighbours().filter_map(|&j| root(&labels, j)) {
            if size <= TILE && !met.contains(&label) {
                met.push(label);
                size += sizes[label as usize];
            }
        }
        if size <= TILE {
            met.iter().for_each(|&label| labels[label as usize] = Some(i as u32));
            (labels[i], sizes[i]) = (Some(i as u32), size);
        } else if in_border == WIDEST_BORDER {
            return None;
        } else {
            in_border += 1;
        }
    }
    Some((0..n as u32).map(|i| root(&labels, i)).collect())
}

/// The unknown that joined a block last stands for it.
fn root(labels: &[Option<u32>], mut i: u32) -> Option<u32> {
    loop {
        match labels[i as usize]? {
            next if next == i => return Some(i),
            next => i = next,
        }
    }
}

impl Arrow {
    /// From a lower triangle. `None` unless eliminating the blocks is most of the work and fills the border in.
    pub fn find(lower: &Pattern, budget: usize) -> Option<Self> {
        let labels = label_blocks(lower)?;
        let n = labels.len();
        let border: Vec<u32> = (0..n as u32).filter(|&i| labels[i as usize].is_none()).collect();
        let labelled: Vec<_> = labels.iter().zip(0..).filter_map(|(label, i)| Some(((*label)?, i))).collect();
        let mut members = Pattern::from_pairs(n, &labelled);
        members.starts.dedup();

        // Each unknown's block, if it has one, and its place in that or in the border.
        let mut homes = vec![(None, 0); n];
        border.iter().enumerate().for_each(|(place, &i)| homes[i as usize] = (None, place));
        for block in 0..members.rows() {
            members
                .row(block)
                .iter()
                .enumerate()
                .for_each(|(place, &i)| homes[i as usize] = (Some(block), place));
        }
        let couplings = lower.pairs().filter_map(|(i, j)| match (homes[i as usize], homes[j as usize]) {
            ((Some(block), _), (None, place)) | ((None, place), (Some(block), _)) => {
                Some((block as u32, place as u32))
            }
            _ => None,
        });
        let met = Pattern::from_pairs(members.rows(), &couplings.collect::<Vec<_>>());
        let (mut tiles, mut starts) = (Pattern::default(), vec![0]);
        let (mut needed, mut padded) = (0, 0);
        for block in 0..members.rows() {
            let mut own: Vec<u32> = met.row(block).iter().map(|place| place / TILE as u32).collect();
            own.dedup();
            tiles.push_row(&own);
            let size = members.row(block).len();
            starts.push(starts[block] + size * (1 + own.len()));
            needed += size * met.row(block).len().pow(2);
            padded += size * (TILE * own.len()).pow(2);
        }
        let (width, len) = (border.len(), starts[members.rows()]);
        let pays = width > 0 && padded <= MOST_PADDING * needed && width.pow(3) / 3 <= MOST_PADDING * needed;
        if !pays || len * TILE + width * width > budget {
            return None;
        }
        let (sources, operations) = (vec![[u32::MAX; TILE]; len], padded / 2 + width.pow(3) / 6);
        let mut arrow = Self { border, members, tiles, starts, sources, corner: Vec::new(), operations };
        for ((i, j), source) in lower.pairs().zip(0..) {
            arrow.place(homes[i as usize], homes[j as usize], source);
        }
        Some(arrow)
    }

    fn place(&mut self, row: (Option<usize>, usize), column: (Option<usize>, usize), source: u32) {
        let (block, member, tile, lane) = match (row, column) {
            ((None, i), (None, j)) => return self.corner.push([i as u32, j as u32, source]),
            ((Some(block), i), (Some(_), j)) => (block, j, 0, i),
            ((Some(block), member), (None, place)) | ((None, place), (Some(block), member)) => {
                let tile = self.tiles.find(block, place / TILE) - self.tiles.range(block).start;
                (block, member, 1 + tile, place % TILE)
            }
        };
        self.sources[self.starts[block] + member * (1 + self.tiles.row(block).len()) + tile][lane] = source;
    }

    /// The tiles that hold the panels of these blocks.
    pub fn panels(&self, blocks: Range<usize>) -> Range<usize> {
        self.starts[blocks.start]..self.starts[blocks.end]
    }
}
