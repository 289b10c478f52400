//! How large a model may be. Each limit is checked before anything of that size is allocated.

use std::path::Path;
use std::sync::LazyLock;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub unknowns: usize,
    /// Of one generator, counting the generators around it.
    pub rows: usize,
    /// Operations that calls of the model's own functions may expand to.
    pub expansion: usize,
    /// In bytes.
    pub memory: usize,
}

/// Positions are stored in 31 bits, so no flag raises a count above this.
pub const MOST_ELEMENTS: usize = 2_000_000_000;

impl Default for Limits {
    fn default() -> Self {
        Self { unknowns: 50_000_000, rows: 500_000_000, expansion: 1_000_000, memory: *DEFAULT_MEMORY }
    }
}

impl Limits {
    /// The most numbers in one matrix: a solver holds a few, with their patterns and factors.
    pub fn matrix_budget(&self) -> usize {
        (self.memory / 48).min(MOST_ELEMENTS)
    }
}

/// 16 GiB, or three quarters of the machine's memory, if that is less.
static DEFAULT_MEMORY: LazyLock<usize> = LazyLock::new(|| {
    let share = (machine_memory() / 4 * 3).min(16 << 30);
    within_allowance(usize::try_from(share).unwrap_or(usize::MAX / 2))
});

#[cfg(target_os = "linux")]
fn machine_memory() -> u64 {
    let machine = rustix::system::sysinfo();
    (machine.totalram as u64).saturating_mul(machine.mem_unit.into())
}

#[cfg(not(target_os = "linux"))]
fn machine_memory() -> u64 {
    let mut machine = sysinfo::System::new();
    machine.refresh_memory();
    Some(machine.total_memory()).filter(|&bytes| bytes > 0).unwrap_or(u64::MAX)
}

/// The cap of `ulimit -v` or `ulimit -d`, which counts memory that is only reserved.
fn address_space() -> Option<u64> {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, getrlimit};
        [Resource::As, Resource::Data].into_iter().filter_map(|resource| getrlimit(resource).current).min()
    }
    #[cfg(not(unix))]
    None
}

/// The least cap of the control groups that `memberships` lists and of their ancestors, in either version.
fn control_group_cap(memberships: &str, root: &Path) -> Option<u64> {
    let of_line = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (folder, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let cap =
            |group: &Path| std::fs::read_to_string(folder.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(cap).min()
    };
    memberships.lines().filter_map(of_line).min()
}

/// `bytes`, or three quarters of any cap that the system puts on this process, if that is less.
pub fn within_allowance(bytes: usize) -> usize {
    let memberships = std::fs::read_to_string("/proc/self/cgroup").unwrap_or("0::/\n1:memory:/".into());
    let caps = [address_space(), control_group_cap(&memberships, Path::new("/sys/fs/cgroup"))];
    caps.into_iter().flatten().filter_map(|cap| usize::try_from(cap / 4 * 3).ok()).fold(bytes, usize::min)
}

/// The most threads that a cap on the address space leaves room for, if there is one.
pub fn most_threads() -> Option<usize> {
    /// A thread reserves a heap in the allocator, and twice the largest cache for matrix products. That
    /// is over half a GiB on a large server, and the model needs its room too.
    const BYTES_A_THREAD: u64 = 2 << 30;
    address_space().map(|cap| (cap / BYTES_A_THREAD).clamp(1, 1 << 16) as usize)
}

pub fn gibibytes(bytes: f64) -> String {
    match bytes / f64::from(1 << 30) {
        size if size < 1e6 => format!("{size:.1} GiB"),
        size => format!("{size:.1e} GiB"),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_tightest_control_group_counts_in_either_version() {
        let root = tempfile::tempdir().unwrap();
        for (file, cap) in [
            ("jobs/7/memory.max", "max"),
            ("jobs/memory.max", "3000"),
            ("memory/batch/memory.limit_in_bytes", "2000"),
            ("memory/memory.limit_in_bytes", "9223372036854771712"),
        ] {
            let file = root.path().join(file);
            std::fs::create_dir_all(file.parent().unwrap()).unwrap();
            std::fs::write(file, format!("{cap}\n")).unwrap();
        }
        let cap = |memberships| super::control_group_cap(memberships, root.path());
        assert_eq!(
            [cap("0::/jobs/7\n"), cap("3:cpu:/\n4:memory:/batch\n"), cap("0::/\n")],
            [Some(3000), Some(2000), None]
        );
    }
}
