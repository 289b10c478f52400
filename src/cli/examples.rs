//! The models of `examples/` that need no other file, built into the binary.

use super::console::flags::unknown;
use crate::api::Error;

macro_rules! examples {
    ($($folder:literal $name:literal),* $(,)?) => {
        [$(($name, include_str!(concat!("../../examples/", $folder, $name, ".opt")))),*]
    };
}

pub const EXAMPLES: [(&str, &str); 20] = examples![
    "" "enzyme",
    "" "standard_curve",
    "" "arrhenius",
    "" "epidemic",
    "" "equilibrium",
    "" "diode",
    "" "robot_arm",
    "" "boundary_value",
    "" "himmelblau",
    "" "weibull",
    "" "rosenbrock",
    "" "can",
    "" "portfolio",
    "" "braking",
    "classroom/" "one_step",
    "classroom/" "affine_invariance",
    "classroom/" "cycling",
    "classroom/" "logistic",
    "classroom/" "analytic_centre",
    "classroom/" "secant",
];

/// The model of this name or, with none, the list of all with their first lines.
pub fn show(name: Option<&str>) -> Result<String, Error> {
    let Some(name) = name.map(|name| name.trim_end_matches(".opt")) else {
        let line = |(name, text): (&str, &str)| {
            format!("{name:19}{}\n", text.lines().next().unwrap_or("").trim_start_matches("# "))
        };
        return Ok(
            EXAMPLES.map(line).concat() + "\nSolve one with `raphson examples enzyme | raphson solve -`.\n"
        );
    };
    let unknown =
        || unknown("example", name, EXAMPLES.map(|(name, _)| name), "`raphson examples` lists them");
    EXAMPLES.iter().find(|(known, _)| *known == name).map(|(_, text)| text.to_string()).ok_or_else(unknown)
}
