use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

/// Tiny and large blocks from mimalloc, and the rest from the system.
///
/// The system spends a quarter of a small fit on tiny blocks. It also hands each large vector back to the kernel
/// and faults it in again, which took half as long again on 200,000 unknowns. mimalloc keeps them, on huge pages;
/// but it clears such a page for every middling size, which doubled a solve of some milliseconds.
struct BySize;

/// Above these sizes, glibc maps each block afresh.
const MIDDLING: std::ops::Range<usize> = 1 << 10..128 << 10;

/// Up to here mimalloc has pages for each size and thread. Larger blocks share one pool.
const SMALLEST_POOLED: usize = 513 << 10;

/// Who makes a block, and as what.
fn route(layout: Layout) -> (&'static dyn GlobalAlloc, Layout) {
    if layout.size() < MIDDLING.end {
        return (if MIDDLING.contains(&layout.size()) { &System } else { &MiMalloc }, layout);
    }
    let padded = Layout::from_size_align(layout.size().max(SMALLEST_POOLED), layout.align());
    (&MiMalloc, padded.unwrap_or(layout))
}

// SAFETY: `route` never shrinks a layout or changes its alignment, and depends on the layout alone.
// Callers must give the layout that a block last had, so each block goes back to the allocator that
// made it, with the layout that it was made with. A block that changes allocator is copied between
// two live blocks, within the size of both; `realloc`'s caller vouches that the new size is valid.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (owner, layout) = route(layout);
        unsafe { owner.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let (owner, layout) = route(layout);
        unsafe { owner.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (owner, layout) = route(layout);
        unsafe { owner.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        unsafe {
            let new = Layout::from_size_align_unchecked(size, old.align());
            if MIDDLING.contains(&size) == MIDDLING.contains(&old.size()) {
                let (owner, made_as) = route(old);
                return owner.realloc(block, made_as, route(new).1.size());
            }
            let moved = self.alloc(new);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(old.size()));
                self.dealloc(block, old);
            }
            moved
        }
    }
}

#[global_allocator]
static ALLOCATOR: BySize = BySize;

fn main() -> std::process::ExitCode {
    raphson::run_command_line()
}
