//! Ctrl-C. During a solve the first one asks it to stop; at any other time, or pressed again, it ends the program.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};

/// The shell's code for a program ended by SIGINT.
const INTERRUPTED: i32 = 130;

static EXITS: AtomicBool = AtomicBool::new(true);

static PRESSED: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let pressed = Arc::new(AtomicBool::new(false));
    let seen = pressed.clone();
    // Without a handler Ctrl-C simply ends the program, which is no reason to refuse to solve.
    let _ = ctrlc::set_handler(move || {
        if seen.swap(true, SeqCst) && EXITS.load(SeqCst) {
            std::process::exit(INTERRUPTED);
        }
    });
    pressed
});

/// From now on Ctrl-C never ends the program, which would lose the work of a REPL.
pub fn never_exit() {
    EXITS.store(false, SeqCst);
    LazyLock::force(&PRESSED);
}

/// Runs `work` with the flag that Ctrl-C sets.
pub fn during<T>(work: impl FnOnce(&Arc<AtomicBool>) -> T) -> T {
    PRESSED.store(false, SeqCst);
    let result = work(&PRESSED);
    PRESSED.store(true, SeqCst);
    result
}
